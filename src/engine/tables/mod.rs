//! The AHOP and MEFPA tables of one version of the graph, within a memory budget.
//!
//! [`Tables::rebased`] moves on to a newer graph and drops what that outdates. [`Tables::plan`] ranks the
//! destinations, and [`Tables::build_next`] builds them one at a time, so that the caller, who has
//! the clock, decides when to stop and when to publish.

mod building;

pub use building::{Plan, Progress};

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::Snapshot;
use super::classes::{Class, Wishes};
use super::demand::Demand;
use super::drift::Drift;
use crate::algorithms::mefpa::Basis;
use crate::algorithms::{ahop, mefpa};
use crate::graph::{Chunked, Edge, Graph, View};
use crate::model::NodeIx;

/// A class's table is built anew once one link in this many has fallen below its floor.
const WORN_OUT: usize = 100;

#[derive(Clone, Default)]
pub struct Tables {
    base: Graph,
    version: u64,
    basis: Arc<Basis>,
    entries: Chunked<Entry>,
    demand: Demand,
    wishes: Wishes,
    /// The tables for bandwidth classes, the oldest first.
    classes: VecDeque<ClassTable>,
    budget: usize,
    bytes: usize,
    /// How many destinations have both tables.
    count: usize,
    /// The most that one destination has been seen to need.
    largest_entry: usize,
}

#[derive(Clone, Copy)]
struct ClassTable {
    destination: NodeIx,
    class: Class,
    /// How many more links are too narrow for the class than when the table was built.
    narrowed: usize,
}

/// One destination's tables. A change may outdate one and not the other.
#[derive(Clone, Default)]
struct Entry {
    mefpa: Option<Arc<mefpa::Table>>,
    ahop: Option<Arc<ahop::Table>>,
    /// With their floors, in rising order.
    by_class: Vec<(u64, Arc<mefpa::Table>)>,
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
            wishes: old.wishes.or_new(),
            budget: settings.table_bytes,
            ..Self::default()
        };
        for (node, _) in graph.nodes() {
            if let Some(entry) = old.entry(node) {
                // Or tables would be built for more destinations than fit, only to be dropped.
                if old.base.node_slots() == graph.node_slots() {
                    tables.largest_entry = tables.largest_entry.max(entry.own_bytes());
                }
                let mefpa = entry.mefpa.clone().filter(|_| !drift.outdates_mefpa);
                let ahop = entry.ahop.clone().filter(|_| !drift.outdates_ahop);
                tables.set(node, Entry { mefpa, ahop, by_class: Vec::new() });
            }
        }
        if !drift.outdates_mefpa {
            tables.keep_classes_of(old);
        }
        tables
    }

    /// Those whose bounds still hold, and are still sharp.
    fn keep_classes_of(&mut self, old: &Self) {
        let base = self.base.clone();
        let mut crossings = HashMap::new();
        for &kept in &old.classes {
            let floor = kept.class.floor();
            let (risen, fallen) =
                crossings.entry(floor).or_insert_with(|| crossings_of(floor, &old.base, &base));
            let narrowed = (kept.narrowed + *fallen).saturating_sub(risen.len());
            if let Some((_, table)) = (old.entry(kept.destination))
                .and_then(|entry| entry.by_class.iter().find(|it| it.0 == floor))
                && narrowed <= base.link_count() / WORN_OUT
                && risen.iter().all(|edge| table.allows_for(&View::whole(&base), edge))
            {
                self.add_class(ClassTable { narrowed, ..kept }, table.clone());
            }
        }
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

    pub fn wishes(&self) -> &Wishes {
        &self.wishes
    }

    /// The table with the highest floor that `bandwidth` reaches, and that floor.
    pub(super) fn mefpa_for(
        &self,
        destination: NodeIx,
        bandwidth: u64,
    ) -> Option<(u64, &mefpa::Table)> {
        let entry = self.entry(destination)?;
        let by_class = entry.by_class.iter().rfind(|it| it.0 <= bandwidth);
        by_class
            .map(|(floor, table)| (*floor, &**table))
            .or_else(|| Some((0, entry.mefpa.as_deref()?)))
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

    fn add_class(&mut self, listing: ClassTable, table: Arc<mefpa::Table>) {
        let ClassTable { destination: node, class, .. } = listing;
        self.classes.push_back(listing);
        self.edit(node, |entry| {
            let at = entry.by_class.partition_point(|it| it.0 < class.floor());
            entry.by_class.insert(at, (class.floor(), table));
        });
    }

    fn edit(&mut self, destination: NodeIx, change: impl FnOnce(&mut Entry)) {
        let mut entry = self.entry(destination).cloned().unwrap_or_default();
        change(&mut entry);
        self.set(destination, entry);
    }

    fn set(&mut self, destination: NodeIx, entry: Entry) {
        self.bytes += entry.bytes();
        self.count += usize::from(entry.is_whole());
        self.largest_entry = self.largest_entry.max(entry.own_bytes());
        let old = self.entries.replace(destination.index(), entry);
        self.bytes -= old.bytes();
        self.count -= usize::from(old.is_whole());
    }
}

/// The links that have risen to a floor of bandwidth, and how many have fallen below it.
fn crossings_of<'a>(floor: u64, old: &Graph, new: &'a Graph) -> (Vec<&'a Edge>, usize) {
    let was_above = |edge: &Edge| old.edge(edge.link).is_some_and(|it| it.residual >= floor);
    let changed = new.edges_differing_from(old).filter_map(|link| new.edge(link));
    let crossed = changed.filter(|edge| was_above(edge) != (edge.residual >= floor));
    let (fallen, risen): (Vec<_>, Vec<_>) = crossed.partition(|edge| was_above(edge));
    (risen, fallen.len())
}

impl Entry {
    fn is_whole(&self) -> bool {
        self.mefpa.is_some() && self.ahop.is_some()
    }

    fn bytes(&self) -> usize {
        self.own_bytes() + self.by_class.iter().map(|(_, table)| table.bytes()).sum::<usize>()
    }

    /// Without the tables for classes.
    fn own_bytes(&self) -> usize {
        self.mefpa.as_deref().map_or(0, mefpa::Table::bytes)
            + self.ahop.as_deref().map_or(0, ahop::Table::bytes)
    }
}
