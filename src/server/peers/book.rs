//! Every part that other domains may be holding for this server, whether its reservation still wants it or not.
//!
//! It is not stored. After a restart it is rebuilt from the ledger, and the rest is left to lapse.

use std::collections::{BTreeMap, HashSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::lock;
use crate::model::{Name, Part};
use crate::server::unix_ms;
use crate::state::State;

pub struct Book {
    /// By reservation. One may have none.
    entries: Mutex<BTreeMap<Name, Vec<Entry>>>,
    claimed: Mutex<HashSet<Name>>,
    next_token: AtomicU64,
}

#[derive(Clone)]
pub struct Entry {
    pub domain: Name,
    pub token: u64,
    /// When it was last known to be held.
    pub heard_at: Instant,
}

/// The sole right to change one reservation's parts.
pub struct Claim<'a> {
    book: &'a Book,
    pub id: Name,
}

impl Book {
    pub fn of(state: &State) -> Self {
        let crossing =
            state.ledger().starting_at(0).map(|it| it.1).filter(|it| it.terms.onward.is_some());
        let entry = |part: &Part| Entry {
            domain: part.domain.clone(),
            token: part.token,
            heard_at: Instant::now(),
        };
        let entries = BTreeMap::from_iter(
            crossing.map(|it| (it.id.clone(), Vec::from_iter(it.terms.parts().iter().map(entry)))),
        );
        // Above those of any earlier run, unless that made a million a second.
        let next_token =
            entries.values().flatten().map(|it| it.token + 1).fold(1000 * unix_ms(), u64::max);
        Self {
            entries: Mutex::new(entries),
            claimed: Mutex::default(),
            next_token: next_token.into(),
        }
    }

    /// None while another has it.
    pub fn claim(&self, id: &Name) -> Option<Claim<'_>> {
        let is_free = lock(&self.claimed).insert(id.clone());
        is_free.then(|| Claim { book: self, id: id.clone() })
    }

    pub fn ids(&self) -> Vec<Name> {
        lock(&self.entries).keys().cloned().collect()
    }
}

impl Claim<'_> {
    pub fn entries(&self) -> Vec<Entry> {
        lock(&self.book.entries).get(&self.id).cloned().unwrap_or_default()
    }

    pub fn edit(&self, change: impl FnOnce(&mut Vec<Entry>)) {
        change(lock(&self.book.entries).entry(self.id.clone()).or_default());
    }

    /// Before the hold is sent, since that may be made even if no reply comes. Gives its token.
    pub fn add(&self, domain: &Name) -> u64 {
        let token = self.book.next_token.fetch_add(1, Relaxed);
        self.edit(|entries| {
            entries.push(Entry { domain: domain.clone(), token, heard_at: Instant::now() })
        });
        token
    }

    /// So that it is looked after even if it needs no part elsewhere.
    pub fn enlist(&self) {
        self.edit(|_| ());
    }

    pub fn forget(&self) {
        lock(&self.book.entries).remove(&self.id);
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        lock(&self.book.claimed).remove(&self.id);
    }
}
