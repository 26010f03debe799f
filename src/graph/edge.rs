//! The numbers of a link that searches read.

use crate::model::{Link, LinkIx, NodeIx, loss_weight};

/// The default value is a slot with no link in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Edge {
    pub link: LinkIx,
    pub tail: NodeIx,
    pub head: NodeIx,
    pub cost: u32,
    /// Zero if unknown.
    pub delay: u32,
    pub jitter: u32,
    pub loss: u64,
    /// Zero if unknown.
    pub residual: u64,
    pub has_delay: bool,
    pub(super) up: bool,
    pub(super) present: bool,
}

impl Edge {
    pub(super) fn new(
        slot: LinkIx,
        (tail, head): (NodeIx, NodeIx),
        link: &Link,
        residual: u64,
    ) -> Self {
        Self {
            link: slot,
            tail,
            head,
            cost: link.cost,
            delay: link.delay_us.unwrap_or(0),
            jitter: link.jitter_us,
            loss: loss_weight(link.loss),
            residual,
            has_delay: link.delay_us.is_some(),
            up: !link.down,
            present: true,
        }
    }

    /// Summed along a path, this orders paths that are otherwise equal: by hops, then by delay.
    #[inline]
    pub fn tie_break(&self) -> u64 {
        (1 << 42) + u64::from(self.delay)
    }
}
