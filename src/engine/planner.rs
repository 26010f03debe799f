//! The engine as the writer uses it: on a graph that each booking changes in place.

use std::sync::Arc;

use super::effort::Full;
use super::request::Request;
use super::solver::Solver;
use super::weights::Weights;
use super::{Fallback, Settings, Snapshot, refusal};
use crate::algorithms::mdwcra::{self, Variant};
use crate::algorithms::{Finding, Scratch};
use crate::graph::Graph;
use crate::model::{Algorithm, Fault, LinkIx, Metric, Objective, Query, Refusal, Verdict};

#[derive(Clone)]
pub struct Planner {
    /// Never published, and so free to change.
    snapshot: Snapshot,
    weights: [Weights; 2],
}

pub struct Placement {
    pub verdict: Verdict,
    pub chain: Option<Vec<LinkIx>>,
}

impl From<Finding> for Placement {
    fn from(finding: Finding) -> Self {
        Self { verdict: finding.verdict(), chain: finding.route.map(|route| route.links) }
    }
}

impl Planner {
    pub fn new(settings: Settings) -> Self {
        // A reservation is refused only when the exact search has had its turn.
        let settings = Settings { fallback: Fallback::Exact, ..settings };
        Self { snapshot: Snapshot::empty(settings), weights: Default::default() }
    }

    pub fn settings(&self) -> &Settings {
        self.snapshot.settings()
    }

    pub fn graph(&self) -> &Graph {
        self.snapshot.graph()
    }

    pub fn set_graph(&mut self, graph: Graph) {
        self.snapshot = self.snapshot.with_graph(graph, 0);
        self.outdate_weights();
    }

    pub fn set_reserved(&mut self, link: LinkIx, bps: u64) {
        self.snapshot.graph.set_reserved(link, bps);
        self.outdate_weights();
    }

    /// Runs `search` as if these links had these residuals.
    pub fn assuming<T>(
        &mut self,
        residuals: &[(LinkIx, u64)],
        search: impl FnOnce(&mut Self) -> T,
    ) -> T {
        for &(link, residual) in residuals {
            self.snapshot.graph.assume_residual(link, residual);
            self.outdate_weights();
        }
        let found = search(self);
        for &(link, _) in residuals {
            self.snapshot.graph.reset_residual(link);
            self.outdate_weights();
        }
        found
    }

    /// Takes bounds from the tables of a snapshot of this same graph; or with none, lets them go.
    pub fn use_tables_of(&mut self, published: Option<&Snapshot>) {
        (self.snapshot.tables, self.snapshot.drift) =
            published.map(|it| (it.tables.clone(), it.drift.clone())).unwrap_or_default();
        // Bookings are not tracked, so the tables prove nothing about bandwidth.
        self.snapshot.drift.lose_track_of_bandwidth();
    }

    /// The variants whose weights cost too much to compute here, and have been needed since the last
    /// call.
    pub fn take_wanted_weights(&mut self) -> impl Iterator<Item = Variant> {
        let is_wanted =
            |variant: &Variant| std::mem::take(&mut self.weights[*variant as usize].are_wanted);
        Variant::ALL.into_iter().filter(is_wanted)
    }

    pub fn adopt_weights(&mut self, variant: Variant, weights: Arc<[u64]>) {
        self.weights[variant as usize].adopt(weights);
    }

    /// Keeps what an abandoned clone found out about the weights, so that it is not done again.
    pub fn learn_from(&mut self, attempt: Self) {
        self.weights = attempt.weights;
        self.outdate_weights();
    }

    pub fn end_command(&mut self) {
        self.weights.iter_mut().for_each(Weights::allow_refresh);
    }

    /// For a query that is new. The other methods pass over an exclusion that names nothing.
    pub fn check(&self, query: &Query) -> Result<(), Fault> {
        Request::resolve(self.graph(), query).map(drop)
    }

    /// Finds a path for a query. `incumbent` is kept if it meets the query and none is better.
    pub fn place(
        &mut self,
        query: &Query,
        incumbent: &[LinkIx],
        scratch: &mut Scratch,
    ) -> Result<Placement, Fault> {
        // Older weights count the incumbent's own booking against it, and would always move it.
        let needs_exact = variants_for(query).next().is_some()
            && self.fits(query, query.bandwidth_bps, incumbent);
        let (mut is_exact, mut can_weigh) = (true, true);
        for variant in variants_for(query) {
            let weights = &mut self.weights[variant as usize];
            if needs_exact {
                weights.allow_refresh();
            }
            weights.prepare(variant, &self.snapshot, scratch);
            is_exact &= weights.are_exact;
            can_weigh &= weights.are_exact || (weights.values.is_some() && !needs_exact);
        }
        let stand_in = (!can_weigh).then(|| {
            // Any other objective stays, since delay's is also a constraint: it must be known.
            let is_weighted = query.objective == Objective::Interference;
            let objective = if is_weighted { Objective::Load } else { query.objective };
            Query { objective, algorithm: None, ..query.clone() }
        });
        let request = Request::resolve_stored(self.graph(), stand_in.as_ref().unwrap_or(query))?;

        let mut solver = Solver::<Full>::new(&self.snapshot, scratch);
        solver.weights = self.weights.each_ref().map(|weights| weights.values.as_deref());
        let (Ok((mut finding, _)), Ok(problem)) = (solver.solve(&request), solver.pose(&request));
        if let Some(kept) = problem.route_over(incumbent)
            && finding.route.as_ref().is_none_or(|found| kept.value <= found.value)
        {
            finding.route = Some(kept);
        }
        // The best path by other weights is not known to be the best by the true ones.
        finding.proved &= is_exact || finding.route.is_none();
        self.snapshot.tables().demand().note(request.ends.1);
        Ok(finding.into())
    }

    /// Finds the path that meets a query with the least sum of `burdens`, one for each link slot.
    pub fn place_lightly(
        &self,
        query: &Query,
        burdens: &[f64],
        scratch: &mut Scratch,
    ) -> Result<Placement, Fault> {
        let request = Request::resolve_stored(self.graph(), query)?;
        let weights = mdwcra::to_fixed_point(burdens, self.graph().node_count());
        let mut problem =
            request.variation(query.bandwidth_bps, Metric::Interference, &request.bounds);
        problem.view.interference = &weights;
        let Ok(mut finding) = Solver::<Full>::new(&self.snapshot, scratch).prove(&problem);
        finding.proved &= finding.route.is_none();
        Ok(finding.into())
    }

    /// Whether a chain of links meets a query's bounds, and has this much bandwidth free.
    pub fn fits(&self, query: &Query, bandwidth: u64, chain: &[LinkIx]) -> bool {
        Request::resolve_stored(self.graph(), query).is_ok_and(|request| {
            let problem = request.variation(bandwidth, Metric::Hops, &request.bounds);
            problem.route_over(chain).is_some_and(|route| route.links.len() == chain.len())
        })
    }

    /// Says why a query was not placed.
    pub fn refuse(
        &self,
        query: &Query,
        verdict: Verdict,
        scratch: &mut Scratch,
    ) -> Result<Refusal, Fault> {
        let request = Request::resolve_stored(self.graph(), query)?;
        if verdict != Verdict::Infeasible {
            return Ok(refusal::unknown(&request, query.algorithm.unwrap_or(Algorithm::Exact)));
        }
        let Ok(refusal) =
            refusal::infeasible(&request, &mut Solver::<Full>::new(&self.snapshot, scratch));
        Ok(refusal)
    }

    fn outdate_weights(&mut self) {
        self.weights.iter_mut().for_each(|weights| weights.are_exact = false);
    }
}

fn variants_for(query: &Query) -> impl Iterator<Item = Variant> {
    Variant::ALL.into_iter().filter(|variant| match variant {
        Variant::Original => query.algorithm == Some(Algorithm::Mdwcra),
        Variant::Modified => {
            query.algorithm == Some(Algorithm::MMdwcra)
                || query.objective == Objective::Interference
        }
    })
}
