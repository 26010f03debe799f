//! How the live graph differs from the one that the tables were built on.
//!
//! A link that fails, fills or slows leaves the tables' bounds true. One that appears, widens or
//! gets cheaper does not, and is recorded here.

use crate::graph::{Edge, Graph};
use crate::model::LinkIx;

/// Each query weighs every cheapened link against the table. Past this many, fresh bounds are the
/// better buy.
const MAX_CHEAPENED: usize = 256;

#[derive(Clone, Debug, Default)]
pub struct Drift {
    /// Something that MEFPA's tables depend on has changed.
    pub outdates_mefpa: bool,
    /// Something that AHOP's tables depend on has changed.
    pub outdates_ahop: bool,
    /// A link has appeared or gained bandwidth, so AHOP's tables prove nothing.
    pub widened: bool,
    /// Sorted. It stops growing one past the limit.
    cheapened: Vec<LinkIx>,
}

impl Drift {
    pub fn between(base: &Graph, live: &Graph) -> Self {
        let mut drift = Self::default();
        drift.advance(base, base, live);
        drift
    }

    /// Moves the drift from `base` on from `previous` to `live`, at the cost of only that step.
    pub fn advance(&mut self, base: &Graph, previous: &Graph, live: &Graph) {
        for link in live.edges_differing_from(previous) {
            match (base.edge(link), live.edge(link)) {
                (None, None) => {}
                (Some(old), Some(new)) if (old.tail, old.head) == (new.tail, new.head) => {
                    self.outdates_ahop |= new.residual != old.residual;
                    self.widened |= new.residual > old.residual;
                    for (old, new) in additive_values(base, old).zip(additive_values(live, new)) {
                        self.outdates_mefpa |= new != old;
                        if new < old {
                            self.note_cheapened(link);
                        }
                    }
                }
                (_, new) => {
                    (self.outdates_mefpa, self.outdates_ahop) = (true, true);
                    if new.is_some() {
                        self.widened = true;
                        self.note_cheapened(link);
                    }
                }
            }
        }
    }

    pub fn is_nil(&self) -> bool {
        !self.outdates_mefpa && !self.outdates_ahop
    }

    /// Every link that has appeared, moved or become cheaper; none if they are too many to list.
    pub fn cheapened(&self) -> Option<&[LinkIx]> {
        (self.cheapened.len() <= MAX_CHEAPENED).then_some(&self.cheapened)
    }

    fn note_cheapened(&mut self, link: LinkIx) {
        if self.cheapened().is_some()
            && let Err(at) = self.cheapened.binary_search(&link)
        {
            self.cheapened.insert(at, link);
        }
    }
}

/// An unknown delay counts as infinite, as it does in the trees that involve delay.
fn additive_values(graph: &Graph, edge: &Edge) -> impl Iterator<Item = u64> {
    let delay = if edge.has_delay { edge.delay.into() } else { u64::MAX };
    let extras = graph.extras().of(edge.link).map(u64::from);
    [edge.cost.into(), delay, edge.jitter.into(), edge.loss].into_iter().chain(extras)
}
