//! Topology files. The format is told from the content, never from the file's name.

mod json;
mod repetita;
#[cfg(test)]
mod tests;
pub mod text;

use std::path::Path;

use anyhow::{Context, Result, bail};
use sha2::{Digest, Sha256};

use crate::model::Topology;
use crate::model::units::DelayUnit;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// For formats that do not state one.
    pub delay_unit: Option<DelayUnit>,
}

#[derive(Debug)]
pub struct Reading {
    pub topology: Topology,
    /// What the reader assumed or changed, for the user to check.
    pub notes: Vec<String>,
}

/// Also gives a digest, which changes if the file or the way of reading it does.
pub fn read(path: &Path, options: Options) -> Result<(Reading, Vec<u8>)> {
    let text = text::read(path)?;
    let reading = parse(&text, options).with_context(|| path.display().to_string())?;
    let delay_unit = options.delay_unit.map_or(1, DelayUnit::microseconds);
    Ok((
        reading,
        Sha256::new().chain_update(text).chain_update(delay_unit.to_be_bytes()).finalize().to_vec(),
    ))
}

fn parse(text: &str, options: Options) -> Result<Reading> {
    let reading = match text.split_whitespace().next() {
        None => bail!("the file is empty"),
        Some(word) if word.starts_with('{') => json::parse(text, options)?,
        Some(word) if word.eq_ignore_ascii_case("NODES") => repetita::parse(text, options)?,
        Some(_) => bail!(
            "not a topology that qosroute reads: JSON begins with `{{`, and Repetita with `NODES`"
        ),
    };
    if reading.topology.nodes.is_empty() && reading.topology.links.is_empty() {
        bail!("the file has no nodes and no links");
    }
    Ok(reading)
}
