//! `qosroute restore`.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::{etcd, output, report};
use crate::engine::Settings;
use crate::store::etcd::EtcdSettings;
use crate::store::{Embedded, backup};

#[derive(clap::Args)]
pub struct Args {
    /// A file that `qosroute backup` wrote
    file: PathBuf,

    /// The data folder to make the store in. No server may be using it
    #[arg(long, value_name = "DIR", required_unless_present = "etcd", conflicts_with = "etcd")]
    data_dir: Option<PathBuf>,

    /// Replace the state that is there. A group's members may go on running
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    etcd: EtcdSettings,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let read = || backup::read(&fs::read(&args.file)?, Settings::DEFAULT);
    let state = read().with_context(|| format!("cannot read {}", args.file.display()))?;
    let state = match &args.data_dir {
        Some(folder) => Embedded::restore(folder, state.clone(), args.force).map(|()| state)?,
        None => etcd::with_log(&args.etcd, async |log| log.install(state, args.force).await)?
            .context("etcd has a state under the prefix already; --force replaces it")?,
    };
    output::print(&format!("restored {}\n", report::state(&state)))?;
    Ok(ExitCode::SUCCESS)
}
