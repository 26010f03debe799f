//! The native format: the API's `Topology` message as protobuf JSON.

use std::collections::{BTreeSet, HashSet};

use anyhow::{Result, anyhow};
use serde_json::error::Category;

use super::{Options, Reading};
use crate::model::{Name, Topology};
use crate::wire::topology::decode_topology;

/// How pbjson's errors about a number begin. They speak of its insides, and not of the input.
const NUMBER_ERRORS: [&str; 5] =
    ["data did not match", "invalid digit", "invalid float", "number too large", "cannot parse"];

pub fn parse(text: &str, options: Options) -> Result<Reading> {
    let text = with_plain_integers(text);
    let mut json = serde_json::Deserializer::from_str(&text);
    let topology = decode_topology(serde_path_to_error::deserialize(&mut json).map_err(describe)?);
    json.end()?;
    let unused =
        options.delay_unit.map(|_| "--delay-unit does not apply: delay_us is microseconds");
    let notes = unused.map(String::from).into_iter().chain(unlisted_nodes(&topology)).collect();
    Ok(Reading { topology, notes })
}

/// Where a file lists nodes, one that only a link names is likely to be a typo.
fn unlisted_nodes(topology: &Topology) -> Option<String> {
    let listed: HashSet<&Name> = topology.nodes.iter().map(|node| &node.id).collect();
    let ends = topology.links.iter().flat_map(|link| [&link.source, &link.target]);
    let unlisted: BTreeSet<&Name> =
        ends.filter(|id| !listed.is_empty() && !listed.contains(id)).collect();
    Some(format!(
        "created nodes that only links name, such as {:?}: {}",
        unlisted.first()?,
        unlisted.len()
    ))
}

fn describe(error: serde_path_to_error::Error<serde_json::Error>) -> anyhow::Error {
    let (field, inner) = (error.path(), error.inner());
    let (line, message) = (inner.line(), inner.to_string());
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    if NUMBER_ERRORS.iter().any(|start| cause.starts_with(start)) {
        anyhow!("line {line}: {field}: expected a plain number that fits the field, with no unit")
    } else if inner.classify() == Category::Data {
        anyhow!("line {line}: {field}: {cause}")
    } else {
        anyhow!("line {line}, column {}: {cause}", inner.column())
    }
}

/// Protobuf JSON lets an integer be written as `1e11` or `100.0`, and pbjson does not. So this
/// rewrites each such number, leaving every line where it was.
fn with_plain_integers(text: &str) -> String {
    /// Past this, a float may not be the integer that was written.
    const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
    let mut plain = String::with_capacity(text.len());
    let (mut in_string, mut escaped) = (false, false);
    let ends_token = |c: char| !c.is_ascii_alphanumeric() && !"+-.".contains(c);
    for piece in text.split_inclusive(ends_token) {
        let token = piece.strip_suffix(ends_token).unwrap_or(piece);
        let end = &piece[token.len()..];
        let is_float = !in_string && token.contains(['.', 'e', 'E']);
        match is_float.then(|| serde_json::from_str::<f64>(token)) {
            Some(Ok(number)) if number.fract() == 0.0 && number.abs() < EXACT => {
                plain.extend([&(number as i64).to_string(), end]);
            }
            _ => plain += piece,
        }
        escaped &= token.is_empty();
        in_string ^= end == "\"" && !escaped;
        escaped = end == "\\" && !escaped;
    }
    plain
}
