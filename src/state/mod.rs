//! The writer's state machine: the link-state database, and the rules by which updates change it.
//!
//! An update is applied to a copy of the graph, which takes the place of the old one only if the
//! whole batch was good. So a refused update changes nothing, not even its origin's sequence.

#[cfg(test)]
mod tests;
mod update;

use imbl::HashMap;

use crate::graph::Graph;
use crate::model::{Fault, Name, Stamp, Update, check_name};

/// Room for every router of the largest topology to be an origin.
const MAX_ORIGINS: usize = 1_000_000;

#[derive(Clone, Default)]
pub struct State {
    graph: Graph,
    version: u64,
    last_stamps: HashMap<Name, Stamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Applied {
    pub version: u64,
    /// The origin had sent this batch or a later one before, so it was ignored.
    pub stale: bool,
}

impl State {
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// Zero when empty and new; each applied update adds one.
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn apply(&mut self, mut update: Update) -> Result<Applied, Fault> {
        let origin = update.origin.take();
        if let Some((name, stamp)) = &origin {
            check_name("origin", name)?;
            match self.last_stamps.get(name) {
                Some(last) if stamp <= last => {
                    return Ok(Applied { version: self.version, stale: true });
                }
                None if self.last_stamps.len() >= MAX_ORIGINS => {
                    let cause = format!("the server already knows its limit of {MAX_ORIGINS}");
                    return Err(Fault::exhausted("origin", cause));
                }
                _ => {}
            }
        }
        self.graph = update::apply(&self.graph, update)?;
        self.last_stamps.extend(origin);
        self.version += 1;
        Ok(Applied { version: self.version, stale: false })
    }
}
