//! Dijkstra's algorithm, over any ordered key.
//!
//! The caller drives it: it takes each settled node in turn and offers keys to the neighbours. So
//! one implementation serves either direction, any weight, and any rule for stopping.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Graph, Stamped};
use crate::model::{LinkIx, NodeIx};

pub struct Dijkstra<K> {
    marks: Stamped<Option<Mark<K>>>,
    heap: BinaryHeap<Reverse<(K, NodeIx)>>,
}

#[derive(Clone, Copy)]
struct Mark<K> {
    key: K,
    via: LinkIx,
    settled: bool,
}

impl<K: Ord> Default for Dijkstra<K> {
    fn default() -> Self {
        Self { marks: Stamped::default(), heap: BinaryHeap::new() }
    }
}

impl<K: Ord + Copy> Dijkstra<K> {
    pub fn start(&mut self, graph: &Graph, root: NodeIx, key: K) {
        self.marks.reset(graph.node_slots());
        self.heap.clear();
        self.offer(root, key, LinkIx::NONE);
    }

    /// Settles the waiting node with the least key.
    #[inline]
    pub fn settle_next(&mut self) -> Option<(NodeIx, K)> {
        while let Some(Reverse((key, node))) = self.heap.pop() {
            if let Some(mark) = self.marks.get(node).filter(|mark| !mark.settled) {
                self.marks.set(node, Some(Mark { settled: true, ..mark }));
                return Some((node, key));
            }
        }
        None
    }

    /// Gives `node` this key unless it is settled or has a better one. The lower link wins a tie.
    #[inline]
    pub fn offer(&mut self, node: NodeIx, key: K, via: LinkIx) {
        if self.marks.get(node).is_none_or(|old| !old.settled && (key, via) < (old.key, old.via)) {
            self.marks.set(node, Some(Mark { key, via, settled: false }));
            self.heap.push(Reverse((key, node)));
        }
    }

    /// The link by which `node` was reached; [`LinkIx::NONE`] for the root and the unreached.
    #[inline]
    pub fn via(&self, node: NodeIx) -> LinkIx {
        self.marks.get(node).map_or(LinkIx::NONE, |mark| mark.via)
    }

    /// After a search along outgoing links: the links from the root to `node`.
    pub fn chain_to(&self, graph: &Graph, mut node: NodeIx) -> Vec<LinkIx> {
        let mut chain = Vec::new();
        while let Some(edge) = graph.edge(self.via(node)) {
            chain.push(edge.link);
            node = edge.tail;
        }
        chain.reverse();
        chain
    }
}
