//! One destination's least-energy trees.

use std::sync::Arc;

use super::Basis;
use crate::algorithms::Scratch;
use crate::graph::View;
use crate::model::{LinkIx, Metric, NodeIx};

/// The energy of a node with no path. Real energies stay below it.
pub(super) const UNREACHABLE: u64 = u64::MAX;

/// Each array has a row for every node, with a column for every vector.
pub struct Table {
    basis: Arc<Basis>,
    energies: Box<[u64]>,
    next: Box<[LinkIx]>,
}

impl Table {
    pub fn build(
        view: View<'_>,
        basis: Arc<Basis>,
        destination: NodeIx,
        scratch: &mut Scratch,
    ) -> Self {
        let mut table = Self::blank(basis, view.graph.node_slots());
        (0..table.width()).for_each(|column| table.grow_tree(view, column, destination, scratch));
        table
    }

    /// Asks `go_on` before each tree, and gives up if it says no.
    pub fn build_while(
        view: View<'_>,
        basis: Arc<Basis>,
        destination: NodeIx,
        scratch: &mut Scratch,
        mut go_on: impl FnMut() -> bool,
    ) -> Option<Self> {
        let mut table = Self::blank(basis, view.graph.node_slots());
        for column in 0..table.width() {
            go_on().then(|| table.grow_tree(view, column, destination, scratch))?;
        }
        Some(table)
    }

    fn blank(basis: Arc<Basis>, nodes: usize) -> Self {
        let cells = nodes * basis.vectors().len();
        let (energies, next) = (vec![UNREACHABLE; cells], vec![LinkIx::NONE; cells]);
        Self { basis, energies: energies.into(), next: next.into() }
    }

    fn grow_tree(
        &mut self,
        mut view: View<'_>,
        column: usize,
        root: NodeIx,
        scratch: &mut Scratch,
    ) {
        let (width, vector) = (self.width(), &self.basis.vectors()[column]);
        // Only problems that involve delay take bounds from such a tree, and they too avoid the
        // links whose delay is unknown.
        view.needs_delay |= vector.terms().iter().any(|&(metric, _)| metric == Metric::Delay);

        let search = &mut scratch.shortest;
        search.start(view.graph, root, (0, 0));
        while let Some((node, (energy, tie_break))) = search.settle_next() {
            self.energies[node.index() * width + column] = energy;
            self.next[node.index() * width + column] = search.via(node);
            for edge in view.graph.incoming(node).iter().filter(|edge| view.admits(edge)) {
                let energy = energy.saturating_add(vector.energy(&view, edge)).min(UNREACHABLE - 1);
                search.offer(edge.tail, (energy, tie_break + edge.tie_break()), edge.link);
            }
        }
    }

    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    /// The size of a table, known before it is built.
    pub fn bytes_for(basis: &Basis, nodes: usize) -> usize {
        size_of::<Self>() + nodes * basis.vectors().len() * (size_of::<u64>() + size_of::<LinkIx>())
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.energies) + size_of_val(&*self.next)
    }

    /// The least energy from `node` to the destination. A node newer than the table has no path.
    #[inline]
    pub(super) fn energy(&self, node: NodeIx, column: usize) -> u64 {
        self.energies.get(node.index() * self.width() + column).copied().unwrap_or(UNREACHABLE)
    }

    #[inline]
    pub fn next(&self, node: NodeIx, column: usize) -> Option<LinkIx> {
        self.next.get(node.index() * self.width() + column).copied()
    }

    #[inline]
    fn width(&self) -> usize {
        self.basis.vectors().len()
    }
}
