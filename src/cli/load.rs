//! Loads a topology file through the same state machine as an update.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use super::output;
use crate::algorithms::Scratch;
use crate::engine::Settings;
use crate::formats::{self, Options, Reading};
use crate::model::units::DelayUnit;
use crate::server::config::Config;
use crate::server::unix_ms;
use crate::state::{Command, State};

/// How a command that needs no server reads its `--topology`.
#[derive(clap::Args)]
pub struct FileArgs {
    /// The unit of a Repetita file's delays [default: us]
    #[arg(long, value_name = "UNIT", requires = "topology")]
    delay_unit: Option<DelayUnit>,

    /// With --topology: work as a server with these settings would [env: QOSROUTE_CONFIG]
    #[arg(long, value_name = "FILE", requires = "topology")]
    config: Option<PathBuf>,
}

/// Loads a file into a new state, and prints the reader's notes.
pub fn for_one_command(file: &Path, args: &FileArgs) -> Result<(Settings, State)> {
    let config = Config::load(args.config.as_deref(), env::vars_os(), None)?;
    let mut state = State::new(config.engine());
    let notes =
        load(&mut state, file, Options { delay_unit: args.delay_unit.or(config.delay_unit) })?;
    notes.iter().flatten().for_each(|note| output::note(note));
    Ok((config.engine(), state))
}

/// Returns what the reader had to assume; or nothing, if this is the file that was last loaded.
pub fn load(state: &mut State, file: &Path, options: Options) -> Result<Option<Vec<String>>> {
    let (Reading { topology, notes }, digest) = formats::read(file, options)?;
    let outcome =
        state.execute(Command::Load { topology, digest }, unix_ms(), &mut Scratch::default());
    // A file is an update's `upsert` field, and does not know that name.
    let outcome = outcome.map_err(|it| {
        anyhow!("{}: {}", file.display(), it.message.trim_start_matches("upsert."))
    })?;
    Ok((!outcome.stale).then_some(notes))
}
