//! The path algorithms. Each takes a [`Problem`] and returns a [`Finding`], which says both what
//! it found and whether that is proved.

pub mod ahop;
pub mod exact;
mod fronts;
pub mod h_mcop;
mod interrupt;
pub mod mdwcra;
pub mod mefpa;
pub mod mira;
mod problem;
#[cfg(test)]
mod tests;

pub use interrupt::Interrupt;
pub use problem::{Criterion, Finding, Problem, Route};

use crate::graph::{Dijkstra, Rank};

/// Working memory, kept between searches so that they need not allocate or clear it.
#[derive(Default)]
pub struct Scratch {
    shortest: Dijkstra<Rank>,
    look_ahead: Dijkstra<h_mcop::Preference>,
    labels: exact::Labels,
    /// That of the work in hand.
    pub interrupt: Interrupt,
}
