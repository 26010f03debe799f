//! One destination's least-energy trees.

use std::sync::Arc;

use super::{Basis, Corridor, Vector};
use crate::algorithms::Scratch;
use crate::graph::{Edge, Rank, View};
use crate::model::{LinkIx, Metric, NodeIx};

/// The energy of a node with no path. Real energies stay below it.
pub(super) const UNREACHABLE: u64 = u64::MAX;

pub struct Table {
    basis: Arc<Basis>,
    /// The most vectors.
    width: usize,
    nodes: usize,
    /// A row for each node, since a search reads all of a node's together.
    energies: Box<[u64]>,
    /// A tree after another, since a path follows one.
    next: Box<[LinkIx]>,
}

impl Table {
    pub fn build(
        view: View<'_>,
        basis: Arc<Basis>,
        destination: NodeIx,
        scratch: &mut Scratch,
    ) -> Self {
        let mut table = Self::blank(basis.vectors().len(), basis, view);
        (0..table.width).for_each(|column| {
            table.grow_tree(view, &Corridor::default(), column, (None, destination), scratch)
        });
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
        let mut table = Self::blank(basis.vectors().len(), basis, view);
        for column in 0..table.width {
            go_on().then(|| {
                table.grow_tree(view, &Corridor::default(), column, (None, destination), scratch)
            })?;
        }
        Some(table)
    }

    /// A table that is to get its trees one at a time, up to `room` of them.
    pub(super) fn with_room(room: usize, view: View<'_>) -> Self {
        Self::blank(room, Arc::default(), view)
    }

    /// Grows a tree only as far as `source`, and returns its column.
    pub(super) fn add_tree(
        &mut self,
        view: View<'_>,
        corridor: &Corridor,
        vector: Vector,
        (source, destination): (NodeIx, NodeIx),
        scratch: &mut Scratch,
    ) -> usize {
        let column = Arc::make_mut(&mut self.basis).push(vector);
        self.grow_tree(view, corridor, column, (Some(source), destination), scratch);
        column
    }

    fn blank(width: usize, basis: Arc<Basis>, view: View<'_>) -> Self {
        let (nodes, cells) = (view.graph.node_slots(), width * view.graph.node_slots());
        Self {
            basis,
            width,
            nodes,
            energies: vec![0; cells].into(),
            next: vec![LinkIx(0); cells].into(),
        }
    }

    /// The nodes that a tree stops short of get the energy at which it stopped. That is a lower bound.
    fn grow_tree(
        &mut self,
        mut view: View<'_>,
        corridor: &Corridor,
        column: usize,
        (last, root): (Option<NodeIx>, NodeIx),
        scratch: &mut Scratch,
    ) {
        let vector = &self.basis.vectors()[column];
        // Only problems that involve delay take bounds from such a tree, and they too avoid the
        // links whose delay is unknown.
        view.needs_delay |= vector.terms().iter().any(|&(metric, _)| metric == Metric::Delay);

        let (search, mut beyond) = (&mut scratch.shortest, UNREACHABLE);
        search.start(view.graph, root, Rank::default());
        while let Some((node, Rank { weight, tie_break })) = search.settle_next() {
            if Some(node) == last {
                beyond = weight;
                break;
            }
            for edge in view
                .graph
                .incoming(node)
                .iter()
                .filter(|edge| view.admits(edge) && corridor.has(edge))
            {
                let weight = weight.saturating_add(vector.energy(&view, edge)).min(UNREACHABLE - 1);
                search.offer(
                    edge.tail,
                    Rank { weight, tie_break: tie_break + edge.tie_break() },
                    edge.link,
                );
            }
        }
        let rows =
            self.energies.chunks_exact_mut(self.width).zip(&mut self.next[column * self.nodes..]);
        for (node, (energies, next)) in (0..).map(NodeIx).zip(rows) {
            let settled = search.settled(node).map(|(rank, via)| (rank.weight, via));
            (energies[column], *next) = settled.unwrap_or((beyond, LinkIx::NONE));
        }
    }

    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    /// By how much a link undercuts one tree. None if it leads in from a node that the tree takes to be
    /// cut off.
    #[inline]
    pub(super) fn shortfall(&self, view: &View<'_>, edge: &Edge, column: usize) -> Option<u64> {
        match (self.energy(edge.tail, column), self.energy(edge.head, column)) {
            (_, UNREACHABLE) => Some(0),
            (UNREACHABLE, _) => None,
            (tail, head) => {
                let energy = self.basis.vectors()[column].energy(view, edge);
                Some(tail.saturating_sub(head.saturating_add(energy)))
            }
        }
    }

    /// Whether its bounds hold for paths over this link too.
    pub fn allows_for(&self, view: &View<'_>, edge: &Edge) -> bool {
        (0..self.basis.vectors().len()).all(|column| self.shortfall(view, edge, column) == Some(0))
    }

    /// The size of a table, known before it is built.
    pub fn bytes_for(basis: &Basis, nodes: usize) -> usize {
        size_of::<Self>() + nodes * basis.vectors().len() * (size_of::<u64>() + size_of::<LinkIx>())
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.energies) + size_of_val(&*self.next)
    }

    /// The least energies from `node` to the destination. A node newer than the table has none.
    #[inline]
    pub(super) fn energies(&self, node: NodeIx) -> &[u64] {
        self.energies
            .get(node.index() * self.width..(node.index() + 1) * self.width)
            .unwrap_or_default()
    }

    #[inline]
    pub(super) fn energy(&self, node: NodeIx, column: usize) -> u64 {
        self.energies(node).get(column).copied().unwrap_or(UNREACHABLE)
    }

    #[inline]
    pub fn next(&self, node: NodeIx, column: usize) -> Option<LinkIx> {
        self.next[column * self.nodes..][..self.nodes].get(node.index()).copied()
    }
}
