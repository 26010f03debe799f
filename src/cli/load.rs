//! Loads a topology file through the same state machine as an update.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use super::output;
use crate::algorithms::Scratch;
use crate::engine::Settings;
use crate::formats::{self, Options, Reading, count, text};
use crate::model::{Node, Topology, Update};
use crate::server::config::Config;
use crate::server::unix_ms;
use crate::state::{Command, State};

/// How a command that needs no server reads its `--topology`.
#[derive(clap::Args)]
pub struct FileArgs {
    /// With --topology: work as a server with these settings would [env: QOSROUTE_CONFIG]
    #[arg(long, value_name = "FILE", requires = "topology")]
    config: Option<PathBuf>,

    #[command(flatten)]
    pub options: Options,
}

/// Loads a file into a new state, and prints its summary.
pub fn for_one_command(file: &Path, args: &FileArgs) -> Result<(Settings, State)> {
    let config = Config::load(args.config.as_deref(), env::vars_os(), None)?;
    let mut state = State::new(config.engine());
    apply(&mut state, file, read(file, &args.options.or(config.reading()), &[])?, None)?;
    Ok((config.engine(), state))
}

/// Reads a file, and prints its summary.
pub fn read(file: &Path, options: &Options, known: &[Node]) -> Result<Topology> {
    let (Reading { format, topology, components, notes }, _) =
        formats::read_topology(file, options, known)?;
    let (size, components) = (size(&topology), count(components, "component"));
    output::remark(&format!("read {} as {format}: {size}, {components}", text::name(file)));
    notes.iter().for_each(|note| output::note(note));
    Ok(topology)
}

pub fn size(topology: &Topology) -> String {
    format!("{}, {}", count(topology.nodes.len(), "node"), count(topology.links.len(), "link"))
}

/// Says whether it was applied: it is not, if its digest is that of the file last loaded.
pub fn apply(
    state: &mut State,
    file: &Path,
    topology: Topology,
    digest: Option<Vec<u8>>,
) -> Result<bool> {
    let command = match digest {
        Some(digest) => Command::Load { topology, digest },
        None => Command::Update(Update::replacing_with(topology)),
    };
    let outcome = state.execute(command, unix_ms(), &mut Scratch::default());
    Ok(!outcome.map_err(|fault| in_file(file, &fault.message))?.stale)
}

/// A file is an update's `upsert` field, and does not know that name.
pub fn in_file(file: &Path, fault: &str) -> anyhow::Error {
    anyhow!("{}: {}", text::name(file), fault.trim_start_matches("upsert."))
}
