//! A query, checked and resolved against one graph.

use crate::algorithms::{Criterion, Problem};
use crate::graph::Graph;
use crate::model::{Fault, Metric, NodeIx, Objective, Query, loss_limit};

pub struct Request<'a> {
    pub graph: &'a Graph,
    pub query: &'a Query,
    pub ends: (NodeIx, NodeIx),
    /// Delay is here even with no limit if it is the objective, since it must then be known.
    pub bounds: Vec<Criterion>,
}

impl<'a> Request<'a> {
    pub fn resolve(graph: &'a Graph, query: &'a Query) -> Result<Self, Fault> {
        query.check()?;
        let source = graph.require_node("source", &query.source)?;
        let target = graph.require_node("target", &query.target)?;

        let known_delay = (query.objective == Objective::Delay).then_some(Criterion::NO_LIMIT);
        let built_in = [
            (Metric::Delay, query.max_delay_us.or(known_delay)),
            (Metric::Jitter, query.max_jitter_us),
            (Metric::Loss, query.max_loss.and_then(loss_limit)),
            (Metric::Cost, query.max_cost),
            (Metric::Hops, query.max_hops.map(u64::from)),
        ];
        // A metric that no link carries is zero on every path, and so within any bound.
        let extras = (query.max_extra_metrics.iter())
            .filter_map(|(name, &limit)| Some((graph.extras().find(name)?, Some(limit))));
        let bounds = (built_in.into_iter().chain(extras))
            .filter_map(|(metric, limit)| Some(Criterion { metric, limit: limit? }))
            .collect();
        Ok(Self { graph, query, ends: (source, target), bounds })
    }

    pub fn problem(&self) -> Problem<'a> {
        self.variation(self.query.bandwidth_bps, self.query.objective.metric(), &self.bounds)
    }

    /// Another problem between the same ends.
    pub fn variation(
        &self,
        bandwidth: u64,
        objective: Metric,
        bounds: &[Criterion],
    ) -> Problem<'a> {
        Problem::new(self.graph, self.ends, bandwidth, objective, bounds)
    }
}
