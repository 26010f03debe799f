//! Moves reservations off links that can no longer carry them.
//!
//! Only the links that an update changed are looked at, and only the reservations across those.

use std::collections::{BTreeMap, BTreeSet};

use super::admission::{Displaced, Intent};
use super::{Step, victims};
use crate::algorithms::Interrupt;
use crate::graph::Graph;
use crate::model::{EventKind, LinkIx, Reservation};

impl Step<'_> {
    /// `before` is the graph on which the reservations were last whole.
    pub(super) fn repair(&mut self, before: &Graph) {
        if self.state.ledger.count() == 0 {
            return;
        }
        let changed: Vec<LinkIx> = self.state.graph().links_differing_from(before).collect();
        self.note_room_on(&changed, before);
        // Those that were waiting compete for the new room on equal terms.
        let mut displaced = self.next_waiters();
        displaced.extend(self.displace(self.broken_by(&changed, before), before));
        displaced.extend(self.evict_excess(changed, before));
        self.reseat(displaced);
    }

    pub(super) fn audit(&mut self) {
        let graph = self.state.graph().clone();
        let all = self.state.ledger.starting_at(0).map(|(_, reservation)| reservation);
        let broken = all.filter(|it| (0..it.legs.len()).any(|leg| !self.meets_bounds(it, leg)));
        let mut displaced = self.displace(broken.cloned().collect(), &graph);
        displaced.extend(self.evict_excess(graph.links().map(|(link, _)| link).collect(), &graph));
        self.reseat(displaced);
    }

    /// Places them by priority, and in turn any that they preempt. That ends, because each victim
    /// is less important than the reservation that it gave way to.
    pub(super) fn reseat(&mut self, displaced: Vec<Displaced>) {
        // They are owed a full search, whatever has become of the command's own caller.
        self.scratch.interrupt = Interrupt::default();
        let keyed = |displaced: Displaced| (displaced.reservation.precedence(), displaced);
        let mut queue: BTreeMap<_, _> = displaced.into_iter().map(keyed).collect();
        while let Some((_, Displaced { reservation, former, is_announced })) = queue.pop_first() {
            match self.seat(reservation.clone(), &former, Intent::Restore) {
                Ok(seated) => {
                    let has_moved = seated.reservation.legs != former.legs;
                    let victims = self.announce(seated, has_moved.then_some(EventKind::Rerouted));
                    queue.extend(victims.into_iter().map(keyed));
                }
                Err(_) if is_announced => {}
                Err(_) => self.emit(EventKind::Unrouted, reservation),
            }
        }
    }

    fn note_room_on(&mut self, changed: &[LinkIx], before: &Graph) {
        let (graph, unrouted) = (self.state.planner.graph(), &mut self.state.ledger.unrouted);
        for &link in changed {
            let Some(new) = graph.link(link).filter(|new| !new.down) else { continue };
            if !before.link(link).is_some_and(|old| {
                new.carries_on(old)
                    && !new.is_better_in_some_metric_than(old)
                    && new.has_tags_of(old)
            }) {
                unrouted.note_any_room();
            } else if graph.residual_with(link, 0, 0) > before.residual_with(link, 0, 0) {
                unrouted.note_room_above(before.residual_with(link, 0, 0));
            }
        }
    }

    /// Those that cross a link that is gone, or that no longer meet their bounds.
    fn broken_by(&self, changed: &[LinkIx], before: &Graph) -> Vec<Reservation> {
        let (planner, ledger) = (&self.state.planner, &self.state.ledger);
        let (mut broken, mut in_doubt) = (BTreeSet::new(), BTreeSet::new());
        for &link in changed {
            let versions = planner.graph().link(link).zip(before.link(link));
            match versions.filter(|(new, old)| new.carries_on(old)) {
                None => broken.extend(ledger.seats(link).map(|seat| seat.slot)),
                Some((new, old))
                    if !old.is_better_in_some_metric_than(new) && new.has_tags_of(old) => {}
                Some(_) => {
                    in_doubt.extend(ledger.seats(link).map(|seat| (seat.slot, seat.leg.into())))
                }
            }
        }
        let is_out_of_bounds =
            |&(slot, leg): &_| ledger.at(slot).is_some_and(|it| !self.meets_bounds(it, leg));
        broken.extend(in_doubt.into_iter().filter(is_out_of_bounds).map(|(slot, _)| slot));
        broken.into_iter().filter_map(|slot| ledger.at(slot).cloned()).collect()
    }

    fn meets_bounds(&self, reservation: &Reservation, leg: usize) -> bool {
        self.state.planner.fits(&reservation.terms.leg_query(leg, false), 0, &reservation.legs[leg])
    }

    /// Takes just enough off each link that has shrunk below its bookings.
    fn evict_excess(&mut self, links: Vec<LinkIx>, before: &Graph) -> Vec<Displaced> {
        let excesses = links.into_iter().map(|link| (link, self.state.graph().excess(link)));
        let needs = excesses.filter(|&(_, excess)| excess > 0).collect();
        self.displace(victims::choose(&self.state.ledger, needs, 0), before)
    }

    fn displace(&mut self, reservations: Vec<Reservation>, before: &Graph) -> Vec<Displaced> {
        let displace = |reservation: &Reservation| {
            let (reservation, mut former) = self.unseat(reservation);
            for link in former.legs.iter_mut().flatten() {
                *link = successor(*link, before, self.state.graph()).unwrap_or(LinkIx::NONE);
            }
            Displaced { reservation, former, is_announced: false }
        };
        reservations.iter().map(displace).collect()
    }
}

/// The slot in which a link carries on. It may be another, if the link was removed and added again.
fn successor(link: LinkIx, before: &Graph, now: &Graph) -> Option<LinkIx> {
    let old = before.link(link)?;
    now.find_link(&old.id).filter(|&slot| now.link(slot).is_some_and(|new| new.carries_on(old)))
}
