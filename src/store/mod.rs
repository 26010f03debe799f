//! Keeps the state on disk.
//!
//! [`record`] defines the stored form. The [`Embedded`] store and a [`backup`] file hold the same
//! records, under the same format version.

pub mod backup;
mod embedded;
mod record;
#[cfg(test)]
mod tests;

pub use embedded::Embedded;

use anyhow::Result;

use crate::state::{Key, State};

pub trait Store: Send {
    /// Makes the stored state equal `state`, which differs at `changed` from the last that was
    /// committed. All or nothing, and durable once it returns.
    fn commit(&mut self, state: &State, changed: &[Key]) -> Result<()>;
}
