//! A graph as one query sees it: which links it may use, and what each weighs.

use super::{Edge, Graph};
use crate::model::Metric;

#[derive(Clone, Copy)]
pub struct View<'a> {
    pub graph: &'a Graph,
    /// The residual bandwidth that a link needs.
    pub bandwidth: u64,
    /// Whether links of unknown delay are left out.
    pub needs_delay: bool,
    /// Each link's [`Metric::Interference`].
    pub interference: &'a [u64],
}

impl<'a> View<'a> {
    /// Every link that is up.
    pub fn whole(graph: &'a Graph) -> Self {
        Self { graph, bandwidth: 0, needs_delay: false, interference: &[] }
    }

    #[inline]
    pub fn admits(&self, edge: &Edge) -> bool {
        edge.residual >= self.bandwidth && (edge.has_delay || !self.needs_delay)
    }

    /// True only if no link that is up is left out.
    pub fn admits_all(&self) -> bool {
        self.bandwidth == 0 && (!self.needs_delay || self.graph.gaps().unknown_delay == 0)
    }

    #[inline]
    pub fn weight(&self, metric: Metric, edge: &Edge) -> u64 {
        match metric {
            Metric::Cost => edge.cost.into(),
            Metric::Delay => edge.delay.into(),
            Metric::Jitter => edge.jitter.into(),
            Metric::Loss => edge.loss,
            Metric::Hops => 1,
            Metric::Extra(slot) => self.graph.extras().of(edge.link)[usize::from(slot)].into(),
            Metric::Load => self.load(edge),
            Metric::Interference => self.interference[edge.link.index()],
            Metric::Narrowness => u64::MAX - edge.residual,
        }
    }

    /// `1 / residual`, in the finest fixed point in which no path can overflow. The narrowest link
    /// that the query admits sets the scale, and a full link weighs at least twice that.
    fn load(&self, edge: &Edge) -> u64 {
        let full = u64::MAX / 2 / self.graph.node_count() as u64;
        if edge.residual == 0 {
            return full;
        }
        let share = self.bandwidth.max(self.graph.widths.floor()) as f64 / edge.residual as f64;
        (((full / 2) as f64 * share.min(1.0)) as u64).max(1)
    }
}
