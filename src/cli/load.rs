//! Loads a topology file through the same state machine as an update.

use std::path::Path;

use anyhow::{Result, anyhow};

use crate::formats::{self, Options, Reading};
use crate::model::Update;
use crate::state::State;

/// Returns the state, and what the reader had to assume.
pub fn load(file: &Path, options: Options) -> Result<(State, Vec<String>)> {
    let Reading { topology, mut notes } = formats::read(file, options)?;
    let listed = topology.nodes.len();
    let mut state = State::default();
    state.apply(Update::replacing_with(topology)).map_err(|fault| {
        // A file is the update's `upsert` field, and does not know that name.
        anyhow!("{}: {}", file.display(), fault.message.trim_start_matches("upsert."))
    })?;
    // Where a file lists nodes, one that only a link names is likely to be a typo.
    if let Some((_, first)) = state.graph().nodes().nth(listed).filter(|_| listed > 0) {
        let count = state.graph().node_count() - listed;
        notes.push(format!("created nodes that only links name, such as {:?}: {count}", first.id));
    }
    Ok((state, notes))
}
