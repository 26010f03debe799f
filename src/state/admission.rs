//! Finds a reservation's paths and books them: on free bandwidth if it can, else by preemption.

use super::{Ledger, State, Step, victims};
use crate::engine::Placement;
use crate::graph::Graph;
use crate::model::{
    Event, EventKind, Fault, FaultKind, LinkIx, Query, Refusal, Reservation, Terms, Verdict,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    /// A client is waiting, and is told why if there is no path.
    Admit,
    /// It has lost a path. Any leg that can stay as it was does.
    Restore,
    /// It has a path, and moves only to a better one, at nobody's expense.
    Improve,
}

/// What a reservation had booked until just now.
#[derive(Default)]
pub struct Former {
    pub legs: Vec<Vec<LinkIx>>,
    bandwidth_bps: u64,
}

pub struct Seated {
    pub reservation: Reservation,
    pub verdict: Verdict,
    victims: Vec<Displaced>,
}

pub enum Denial {
    NoPath(Verdict, Refusal),
    Fault(Fault),
}

/// A reservation that needs a path again.
pub struct Displaced {
    pub reservation: Reservation,
    pub former: Former,
    /// Whether an event has already said that it lost its path.
    pub is_announced: bool,
}

struct Leg {
    chain: Vec<LinkIx>,
    verdict: Verdict,
    victims: Vec<Reservation>,
}

impl From<Fault> for Denial {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl Former {
    fn links(&self) -> impl Iterator<Item = LinkIx> {
        self.legs.iter().flatten().copied()
    }

    /// What it has just given back to a link, which an advertisement may not show yet.
    fn returned_to(&self, link: LinkIx) -> u64 {
        if self.links().any(|it| it == link) { self.bandwidth_bps } else { 0 }
    }
}

impl Step<'_> {
    pub(super) fn put(&mut self, reservation: Reservation) {
        self.state.ledger.put(reservation, &mut self.state.planner);
    }

    pub(super) fn emit(&mut self, kind: EventKind, reservation: Reservation) {
        self.outcome.events.push(Event { kind, reservation });
    }

    /// Goes back to a clone from earlier in this command.
    pub(super) fn roll_back(&mut self, earlier: State) {
        let attempt = std::mem::replace(self.state, earlier);
        self.state.planner.learn_from(attempt.planner);
    }

    /// Gives back all that a reservation has booked, and leaves it unrouted.
    pub(super) fn unseat(&mut self, reservation: &Reservation) -> (Reservation, Former) {
        let mut unseated = reservation.clone();
        let legs = std::mem::take(&mut unseated.legs);
        self.put(unseated.clone());
        (unseated, Former { legs, bandwidth_bps: reservation.terms.bandwidth_bps() })
    }

    /// Books every leg of a reservation that has none, or changes nothing.
    pub(super) fn seat(
        &mut self,
        reservation: Reservation,
        former: &Former,
        intent: Intent,
    ) -> Result<Seated, Denial> {
        let terms = reservation.terms.clone();
        let mut seated = Seated { reservation, verdict: Verdict::Optimal, victims: Vec::new() };
        let there = self.find_leg(&terms, 0, former, intent)?;
        let before = terms.bidirectional.then(|| self.state.clone());
        self.book_leg(&mut seated, there);
        let Some(before) = before else { return Ok(seated) };

        let denial = match self.find_leg(&terms, 1, former, intent) {
            Ok(back) => {
                self.book_leg(&mut seated, back);
                return Ok(seated);
            }
            Err(denial) => denial,
        };
        self.roll_back(before);
        if intent != Intent::Admit {
            return Err(denial);
        }
        // The client is owed a true verdict, and only a search without the first leg in the way can
        // prove that there is no way back.
        let (verdict, mut refusal) = match self.find_leg(&terms, 1, former, intent) {
            Err(Denial::NoPath(verdict, refusal)) => (verdict, refusal),
            Err(fault) => return Err(fault),
            Ok(_) => {
                let message = "the path there takes bandwidth that it needs".into();
                (Verdict::Unknown, Refusal { message, ..Refusal::default() })
            }
        };
        refusal.message.insert_str(0, "on the way back, ");
        Err(Denial::NoPath(verdict, refusal))
    }

    /// Emits the events of a seating, and returns its victims.
    pub(super) fn announce(&mut self, seated: Seated, kind: Option<EventKind>) -> Vec<Displaced> {
        for victim in &seated.victims {
            self.emit(EventKind::Preempted, victim.reservation.clone());
        }
        if let Some(kind) = kind {
            self.emit(kind, seated.reservation);
        }
        seated.victims
    }

    fn book_leg(&mut self, seated: &mut Seated, leg: Leg) {
        for victim in &leg.victims {
            let (reservation, mut former) = self.unseat(victim);
            // What it had on those links is now the new leg's.
            let taken = former.legs.iter_mut().flatten().filter(|link| leg.chain.contains(link));
            taken.for_each(|link| *link = LinkIx::NONE);
            seated.victims.push(Displaced { reservation, former, is_announced: true });
        }
        if leg.verdict != Verdict::Optimal {
            seated.verdict = leg.verdict;
        }
        seated.reservation.legs.push(leg.chain);
        self.put(seated.reservation.clone());
    }

    /// Changes nothing.
    fn find_leg(
        &mut self,
        terms: &Terms,
        leg: usize,
        former: &Former,
        intent: Intent,
    ) -> Result<Leg, Denial> {
        let found = self.search_for_leg(terms, leg, former, intent);
        // What an interrupted search has found may be far from the best.
        if self.scratch.interrupt.is_raised() {
            return Err(Fault::new(FaultKind::Abandoned, "search", "its caller has gone").into());
        }
        found
    }

    fn search_for_leg(
        &mut self,
        terms: &Terms,
        leg: usize,
        former: &Former,
        intent: Intent,
    ) -> Result<Leg, Denial> {
        let State { planner, ledger, .. } = &mut *self.state;
        let (query, scratch) =
            (terms.leg_query(leg, planner.graph().pairs().len() > 0), &mut *self.scratch);
        let incumbent = former.legs.get(leg).map_or(&[][..], Vec::as_slice);

        let graph = planner.graph();
        let mut residuals: Vec<(LinkIx, u64)> = (former.links())
            .map(|link| (link, graph.residual_with(link, 0, former.returned_to(link))))
            .filter(|&(link, residual)| {
                graph.edge(link).is_some_and(|edge| edge.residual < residual)
            })
            .collect();
        let mut placement = planner.assuming(&residuals, |planner| {
            if intent == Intent::Restore && planner.fits(&query, query.bandwidth_bps, incumbent) {
                return Ok(Placement {
                    verdict: Verdict::Feasible,
                    chain: Some(incumbent.to_vec()),
                });
            }
            planner.place(&query, incumbent, scratch)
        })?;
        if let Some(chain) = placement.chain {
            return Ok(Leg { chain, verdict: placement.verdict, victims: Vec::new() });
        }

        let may_preempt = intent != Intent::Improve && query.bandwidth_bps > 0;
        let priorities = terms.setup_priority + 1..=Terms::LOWEST_PRIORITY;
        // Disturb the most important that it may, and then ever less important ones while there is
        // still a path. If the first search fails, it is the only one.
        let mut gentlest = None;
        for hold_priority in priorities.filter(|&it| may_preempt && ledger.has_holders(it)) {
            let (freed, shortfalls) =
                room_by_preempting(planner.graph(), ledger, &query, former, hold_priority);
            if freed.is_empty() {
                break;
            }
            placement =
                planner.assuming(&freed, |it| it.place_lightly(&query, &shortfalls, scratch))?;
            let Some(chain) = placement.chain else {
                residuals.extend(freed);
                break;
            };
            gentlest = Some((chain, hold_priority));
        }
        if let Some((chain, hold_priority)) = gentlest {
            let needs =
                chain.iter().map(|&link| (link, shortfall(planner.graph(), &query, former, link)));
            let victims = victims::choose(ledger, needs.collect(), hold_priority);
            return Ok(Leg { chain, verdict: Verdict::Feasible, victims });
        }

        let refusal = match intent {
            Intent::Admit => {
                planner.assuming(&residuals, |it| it.refuse(&query, placement.verdict, scratch))?
            }
            Intent::Restore | Intent::Improve => Refusal::default(),
        };
        Err(Denial::NoPath(placement.verdict, refusal))
    }
}

/// The residuals that narrow links would have if all from `hold_priority` on gave way, and each link
/// slot's shortfall.
fn room_by_preempting(
    graph: &Graph,
    ledger: &Ledger,
    query: &Query,
    former: &Former,
    hold_priority: u8,
) -> (Vec<(LinkIx, u64)>, Vec<f64>) {
    let (mut residuals, mut shortfalls) = (Vec::new(), vec![0.0; graph.link_slots()]);
    for edge in graph.edges().filter(|edge| edge.residual < query.bandwidth_bps) {
        let (link, preemptable) = (edge.link, ledger.booked_from(edge.link, hold_priority));
        shortfalls[link.index()] = shortfall(graph, query, former, link) as f64;
        let residual = graph.residual_with(link, preemptable, former.returned_to(link));
        residuals.extend((residual > edge.residual).then_some((link, residual)));
    }
    (residuals, shortfalls)
}

/// How much must be taken from others for a link to carry the query.
fn shortfall(graph: &Graph, query: &Query, former: &Former, link: LinkIx) -> u64 {
    query.bandwidth_bps.saturating_sub(graph.residual_with(link, 0, former.returned_to(link)))
}
