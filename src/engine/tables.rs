//! The AHOP and MEFPA tables of one version of the graph, within a memory budget.
//!
//! [`Tables::rebased`] moves on to a newer graph and drops what that outdates. A [`Plan`] ranks the
//! destinations, and [`Tables::build_next`] builds them one at a time, so that the caller, who has
//! the clock, decides when to stop and when to publish.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use super::Snapshot;
use super::demand::Demand;
use super::drift::Drift;
use crate::algorithms::mefpa::Basis;
use crate::algorithms::{Scratch, ahop, mefpa};
use crate::graph::{Chunked, Graph, View};
use crate::model::NodeIx;

#[derive(Clone, Default)]
pub struct Tables {
    base: Graph,
    version: u64,
    basis: Arc<Basis>,
    entries: Chunked<Entry>,
    demand: Demand,
    budget: usize,
    bytes: usize,
    /// How many destinations have both tables.
    count: usize,
    /// The most that one destination has been seen to need.
    largest_entry: usize,
}

/// One destination's tables. A change may outdate one and not the other.
#[derive(Clone, Default)]
struct Entry {
    mefpa: Option<Arc<mefpa::Table>>,
    ahop: Option<Arc<ahop::Table>>,
}

/// The destinations, from the one that most needs tables to the one that least does.
pub struct Plan {
    ranking: Vec<NodeIx>,
    next: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Built,
    Interrupted,
    /// Every destination that fits the budget has its tables.
    Finished,
}

impl Tables {
    /// Tables for the snapshot's graph, which keep whatever is still exact.
    pub fn rebased(snapshot: &Snapshot) -> Self {
        let (old, graph, settings) = (snapshot.tables(), snapshot.graph(), snapshot.settings());
        let drift = Drift::between(&old.base, graph);
        let basis = if drift.outdates_mefpa || old.basis.vectors().is_empty() {
            Arc::new(Basis::for_network(&View::whole(graph), settings.mefpa))
        } else {
            old.basis.clone()
        };
        let mut tables = Self {
            base: graph.clone(),
            version: snapshot.version(),
            largest_entry: mefpa::Table::bytes_for(&basis, graph.node_slots()),
            basis,
            demand: old.demand.resized(graph.node_slots()),
            budget: settings.table_bytes,
            ..Self::default()
        };
        for (node, _) in graph.nodes() {
            if let Some(entry) = old.entry(node) {
                let mefpa = entry.mefpa.clone().filter(|_| !drift.outdates_mefpa);
                let ahop = entry.ahop.clone().filter(|_| !drift.outdates_ahop);
                tables.set(node, Entry { mefpa, ahop });
            }
        }
        tables
    }

    /// Declared egresses come first, then the most asked for.
    pub fn plan(&self, live: &Graph) -> Plan {
        let egresses: HashSet<NodeIx> = live.pairs().map(|(_, egress)| egress).collect();
        let mut ranking: Vec<NodeIx> = self.base.nodes().map(|(node, _)| node).collect();
        ranking.sort_by_cached_key(|&node| {
            let demand = u32::from(self.demand.of(node));
            // A table is given up only for a much busier destination, so that two do not take turns.
            let claim = if self.mefpa(node).is_some() { 2 * demand + 1 } else { demand };
            (!egresses.contains(&node), Reverse(claim))
        });
        Plan { ranking, next: 0 }
    }

    /// Builds the first destination of the plan that lacks tables, and makes room by dropping the
    /// last. Asks `go_on` before each pass over the graph.
    pub fn build_next(
        &mut self,
        plan: &mut Plan,
        scratch: &mut Scratch,
        mut go_on: impl FnMut() -> bool,
    ) -> Progress {
        let fitting = plan.ranking.len().min(self.budget / self.largest_entry.max(1));
        let lacks_tables =
            |&rank: &usize| !self.entry(plan.ranking[rank]).is_some_and(Entry::is_whole);
        let Some(rank) = (plan.next..fitting).find(lacks_tables) else {
            return Progress::Finished;
        };
        plan.next = rank;

        let (node, view) = (plan.ranking[rank], View::whole(&self.base));
        let mut entry = self.entry(node).cloned().unwrap_or_default();
        entry.mefpa = entry.mefpa.or_else(|| {
            let basis = self.basis.clone();
            mefpa::Table::build_while(view, basis, node, scratch, &mut go_on).map(Arc::new)
        });
        if entry.mefpa.is_some() && entry.ahop.is_none() {
            let mut had_time = true;
            let table = ahop::Table::build_while(view, node, || {
                had_time = go_on();
                had_time
            });
            entry.ahop = had_time.then(|| Arc::new(table));
        }
        let progress = if entry.is_whole() { Progress::Built } else { Progress::Interrupted };
        self.set(node, entry);
        while self.bytes > self.budget
            && let Some(last) = plan.ranking.pop()
        {
            self.set(last, Entry::default());
        }
        progress
    }

    /// Builds one destination's tables whatever its rank, if they fit.
    pub fn build_for(&mut self, destination: NodeIx, scratch: &mut Scratch) {
        self.build_next(&mut Plan { ranking: vec![destination], next: 0 }, scratch, || true);
    }

    /// The graph that the tables are exact for.
    pub fn base(&self) -> &Graph {
        &self.base
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn demand(&self) -> &Demand {
        &self.demand
    }

    pub(super) fn mefpa(&self, destination: NodeIx) -> Option<&mefpa::Table> {
        self.entry(destination)?.mefpa.as_deref()
    }

    pub(super) fn ahop(&self, destination: NodeIx) -> Option<&ahop::Table> {
        self.entry(destination)?.ahop.as_deref()
    }

    fn entry(&self, destination: NodeIx) -> Option<&Entry> {
        self.entries.get(destination.index())
    }

    fn set(&mut self, destination: NodeIx, entry: Entry) {
        self.bytes += entry.bytes();
        self.count += usize::from(entry.is_whole());
        self.largest_entry = self.largest_entry.max(entry.bytes());
        let old = self.entries.replace(destination.index(), entry);
        self.bytes -= old.bytes();
        self.count -= usize::from(old.is_whole());
    }
}

impl Entry {
    fn is_whole(&self) -> bool {
        self.mefpa.is_some() && self.ahop.is_some()
    }

    fn bytes(&self) -> usize {
        self.mefpa.as_deref().map_or(0, mefpa::Table::bytes)
            + self.ahop.as_deref().map_or(0, ahop::Table::bytes)
    }
}
