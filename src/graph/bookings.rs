//! The bandwidth that the server has booked on each link, and the residual that this leaves.

use super::{Edge, Graph};
use crate::model::{Accounting, LinkIx};

impl Graph {
    pub fn accounting(&self) -> Accounting {
        self.accounting
    }

    /// It belongs to the slot: whoever removes a link must also take back what is booked on it.
    pub fn reserved(&self, link: LinkIx) -> u64 {
        self.reserved.value(link.index())
    }

    pub fn set_reserved(&mut self, link: LinkIx, bps: u64) {
        if self.reserved.update(link.index(), bps) {
            self.reset_residual(link);
        }
    }

    /// By how much more is booked on a link than it can now bear.
    pub fn excess(&self, link: LinkIx) -> u64 {
        let bookable = self.link(link).map_or(0, |link| link.bookable_bps(self.accounting));
        self.reserved(link).saturating_sub(bookable)
    }

    /// The share of a link's capacity that is not free. None unless it is up and has some.
    pub fn load(&self, link: LinkIx) -> Option<f64> {
        let capacity = self.link(link)?.capacity_bps.filter(|&bps| bps > 0)?;
        Some((capacity - self.edge(link)?.residual) as f64 / capacity as f64)
    }

    /// The residual bandwidth if `freed` more were taken off the link's bookings, where `returned`
    /// has just been.
    pub fn residual_with(&self, link: LinkIx, freed: u64, returned: u64) -> u64 {
        let (reserved, returned) = (self.reserved(link) - freed, returned.saturating_add(freed));
        self.link(link)
            .and_then(|it| it.residual_bps(self.accounting, reserved, returned))
            .unwrap_or(0)
    }

    /// Has searches see this residual, until it is reset.
    pub fn assume_residual(&mut self, link: LinkIx, residual: u64) {
        let old = self.edges.value(link.index());
        let new = Edge { residual, ..old };
        if old.present && self.edges.update(link.index(), new) {
            self.widths.replace(&old, &new);
            self.outgoing.overwrite(&new, |edge| edge.tail);
            self.incoming.overwrite(&new, |edge| edge.head);
        }
    }

    pub fn reset_residual(&mut self, link: LinkIx) {
        self.assume_residual(link, self.residual_with(link, 0, 0));
    }
}
