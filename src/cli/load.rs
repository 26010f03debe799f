//! Loads a topology file through the same state machine as an update.

use std::path::Path;

use anyhow::{Result, anyhow};

use crate::formats::{self, Options, Reading};
use crate::model::Update;
use crate::state::State;

/// Returns the state, and what the reader had to assume.
pub fn load(file: &Path, options: Options) -> Result<(State, Vec<String>)> {
    let Reading { topology, notes } = formats::read(file, options)?;
    let mut state = State::default();
    state.apply(Update::replacing_with(topology)).map_err(|fault| {
        // A file is the update's `upsert` field, and does not know that name.
        anyhow!("{}: {}", file.display(), fault.message.trim_start_matches("upsert."))
    })?;
    Ok((state, notes))
}
