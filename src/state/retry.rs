//! Tries the unrouted reservations again when room returns.
//!
//! A pass goes through them by priority, a few with each command, so that many that fit nowhere
//! cannot stall the writer. Room that returns during a pass calls for another after it.

use std::ops::Bound;

use imbl::OrdSet;

use super::Step;
use super::admission::{Former, Intent};
use crate::model::{EventKind, Reservation};

const SEARCHES_PER_COMMAND: usize = 32;
const GLANCES_PER_COMMAND: usize = 4096;

/// Precedence, then slot.
type Waiter = ((u8, u64), u32);

#[derive(Clone, Default)]
pub struct Unrouted {
    waiters: OrdSet<Waiter>,
    pass: Option<Pass>,
    /// The least bandwidth that the next pass is for, if one is called for.
    next_pass: Option<u64>,
}

#[derive(Clone, Copy)]
struct Pass {
    /// Those that need less had room before, so something else keeps them out.
    least_bandwidth: u64,
    after: Bound<Waiter>,
}

impl Unrouted {
    pub fn count(&self) -> usize {
        self.waiters.len()
    }

    pub fn insert(&mut self, slot: u32, reservation: &Reservation) {
        self.waiters.insert((reservation.precedence(), slot));
    }

    pub fn remove(&mut self, slot: u32, reservation: &Reservation) {
        self.waiters.remove(&(reservation.precedence(), slot));
    }

    /// A link that had only this residual has gained some.
    pub fn note_room_above(&mut self, residual: u64) {
        self.call_for_pass(residual.saturating_add(1));
    }

    /// Something has changed that could help any of them.
    pub fn note_any_room(&mut self) {
        self.call_for_pass(0);
    }

    pub fn is_due(&self) -> bool {
        !self.waiters.is_empty() && (self.pass.is_some() || self.next_pass.is_some())
    }

    fn call_for_pass(&mut self, least_bandwidth: u64) {
        self.next_pass = Some(self.next_pass.map_or(least_bandwidth, |it| it.min(least_bandwidth)));
    }

    /// The next one's slot, and the least bandwidth that is worth a search.
    fn next(&mut self) -> Option<(u32, u64)> {
        loop {
            let begin = |least_bandwidth| Pass { least_bandwidth, after: Bound::Unbounded };
            let pass = self.pass.take().or_else(|| self.next_pass.take().map(begin))?;
            if let Some(&waiter) = self.waiters.range((pass.after, Bound::Unbounded)).next() {
                self.pass = Some(Pass { after: Bound::Excluded(waiter), ..pass });
                return Some((waiter.1, pass.least_bandwidth));
            }
        }
    }
}

impl Step<'_> {
    pub(super) fn retry_unrouted(&mut self) {
        let mut searches = 0..SEARCHES_PER_COMMAND;
        for _ in 0..GLANCES_PER_COMMAND {
            let Some((slot, least_bandwidth)) = self.state.ledger.unrouted.next() else { return };
            let waiter =
                self.state.ledger.at(slot).filter(|it| it.terms.bandwidth_bps() >= least_bandwidth);
            let Some(waiter) = waiter.cloned() else { continue };
            if let Ok(seated) = self.seat(waiter, &Former::default(), Intent::Restore) {
                let victims = self.announce(seated, Some(EventKind::Rerouted));
                self.reseat(victims);
            }
            searches.next();
            if searches.is_empty() {
                return;
            }
        }
    }
}
