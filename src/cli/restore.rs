//! `qosroute restore`.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::{output, report};
use crate::engine::Settings;
use crate::store::{Embedded, backup};

#[derive(clap::Args)]
pub struct Args {
    /// A file that `qosroute backup` wrote
    file: PathBuf,

    /// The data folder to make the store in. No server may be using it
    #[arg(long, value_name = "DIR")]
    data_dir: PathBuf,

    /// Replace the store that is there
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let read = || backup::read(&fs::read(&args.file)?, Settings::DEFAULT);
    let state = read().with_context(|| format!("cannot read {}", args.file.display()))?;
    let summary = report::state(&state);
    Embedded::restore(&args.data_dir, state, args.force)?;
    output::print(&format!("restored {summary}\n"))?;
    Ok(ExitCode::SUCCESS)
}
