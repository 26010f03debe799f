//! The pipeline: the tables, then the fallback; or one named algorithm alone.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::sync::Arc;

use super::request::Request;
use super::{Fallback, Snapshot};
use crate::algorithms::mdwcra::Variant;
use crate::algorithms::mefpa::{self, Basis, Bounds, Shape};
use crate::algorithms::{Finding, Problem, Route, Scratch, ahop, exact, h_mcop};
use crate::model::{Algorithm, Metric};

/// How much work the caller's thread can spare. It decides whether there is an answer, never which.
pub trait Effort {
    type TooLong;
    const MAX_STEPS: u64;

    /// Called before work that grows with the size of the graph.
    fn allow_long_work() -> Result<(), Self::TooLong>;
}

/// For a thread that others are waiting on: table lookups and short searches.
pub struct Brief;

pub struct Full;

impl Effort for Brief {
    type TooLong = ();
    const MAX_STEPS: u64 = 10_000;

    fn allow_long_work() -> Result<(), ()> {
        Err(())
    }
}

impl Effort for Full {
    type TooLong = Infallible;
    const MAX_STEPS: u64 = u64::MAX;

    fn allow_long_work() -> Result<(), Infallible> {
        Ok(())
    }
}

/// Under rough bounds, a search gets this many steps for each link: about what it would cost to
/// compute sharp ones.
const ROUGH_STEPS_PER_LINK: u64 = 16;

/// A finding, and the algorithm that settled it.
pub type Solution = (Finding, Algorithm);

pub struct Solver<'a, E> {
    snapshot: &'a Snapshot,
    scratch: &'a mut Scratch,
    /// The exact search's steps that remain.
    budget: u64,
    /// For each variant of MDWCRA, weights to use in place of the snapshot's.
    pub weights: [Option<&'a [u64]>; 2],
    effort: PhantomData<E>,
}

impl<'a, E: Effort> Solver<'a, E> {
    pub fn new(snapshot: &'a Snapshot, scratch: &'a mut Scratch) -> Self {
        let budget = snapshot.settings().search_budget;
        Self { snapshot, scratch, budget, weights: [None; 2], effort: PhantomData }
    }

    pub fn renew_budget(&mut self) {
        self.budget = self.snapshot.settings().search_budget;
    }

    pub fn has_budget(&self) -> bool {
        self.budget > 0
    }

    /// The request's problem, with the weights that its objective needs.
    pub fn pose(&mut self, request: &Request<'a>) -> Result<Problem<'a>, E::TooLong> {
        let mut problem = request.problem();
        if problem.objective() == Metric::Interference {
            problem.view.interference = self.interference(Variant::Modified)?;
        }
        Ok(problem)
    }

    pub fn solve(&mut self, request: &Request<'a>) -> Result<Solution, E::TooLong> {
        let (problem, algorithm) = (self.pose(request)?, request.query.algorithm);
        if problem.source == problem.target {
            let finding = Finding { route: problem.route_over(&[]), proved: true };
            return Ok((finding, algorithm.unwrap_or(Algorithm::Exact)));
        }
        let Some(algorithm) = algorithm else { return self.tables_then_fallback(&problem) };
        let finding = match algorithm {
            Algorithm::Exact => self.prove(&problem)?,
            Algorithm::Ahop => self.ahop(&problem)?,
            Algorithm::Mefpa => self.mefpa(&problem)?,
            Algorithm::HMcop => self.h_mcop(&problem)?,
            Algorithm::Mdwcra => self.mdwcra(&problem, Variant::Original)?,
            Algorithm::MMdwcra => self.mdwcra(&problem, Variant::Modified)?,
        };
        Ok((finding, algorithm))
    }

    /// The tables, then the exact search. Unproved only if the budget runs out.
    pub fn prove(&mut self, problem: &Problem<'_>) -> Result<Finding, E::TooLong> {
        match self.consult_tables(problem) {
            (finding, _) if finding.proved => Ok(finding),
            (finding, _) => self.exact(problem, finding.route),
        }
    }

    fn tables_then_fallback(&mut self, problem: &Problem<'a>) -> Result<Solution, E::TooLong> {
        let mut solution = self.consult_tables(problem);
        if solution.0.proved {
            return Ok(solution);
        }
        let fallback = self.snapshot.settings().fallback;
        if fallback == Fallback::Exact {
            solution = (self.exact(problem, solution.0.route)?, Algorithm::Exact);
            if solution.0.proved {
                return Ok(solution);
            }
        }
        let mut last = match fallback {
            Fallback::Exact | Fallback::HMcop => (self.h_mcop(problem)?, Algorithm::HMcop),
            Fallback::Mdwcra => (self.mdwcra(problem, Variant::Original)?, Algorithm::Mdwcra),
        };
        if last.0.improve(solution.0.route) {
            last.1 = solution.1;
        }
        Ok(last)
    }

    fn consult_tables(&self, problem: &Problem<'_>) -> Solution {
        let mut by_ahop = Finding::default();
        if let Some(table) = self.ahop_table(problem) {
            if matches!(problem.objective(), Metric::Hops | Metric::Narrowness) {
                by_ahop = table.look_up(problem);
            } else {
                by_ahop.proved = table.rules_out(problem);
            }
        }
        if by_ahop.proved {
            return (by_ahop, Algorithm::Ahop);
        }
        let mut by_mefpa = self.look_up_mefpa(problem).unwrap_or_default();
        if !by_mefpa.proved && by_mefpa.improve(by_ahop.route) {
            return (by_mefpa, Algorithm::Ahop);
        }
        (by_mefpa, Algorithm::Mefpa)
    }

    /// The stored table, while its bounds hold.
    fn ahop_table(&self, problem: &Problem<'_>) -> Option<&'a ahop::Table> {
        self.snapshot.tables().ahop(problem.target).filter(|_| !self.snapshot.drift().widened)
    }

    fn look_up_mefpa(&self, problem: &Problem<'_>) -> Option<Finding> {
        let table = self.snapshot.tables().mefpa(problem.target)?;
        Some(mefpa::look_up(table, problem, self.snapshot.drift().cheapened()))
    }

    fn exact(
        &mut self,
        problem: &Problem<'_>,
        known: Option<Route>,
    ) -> Result<Finding, E::TooLong> {
        let mut finding = self.search_with_sharpening_bounds(problem, known)?;
        // A bottleneck says nothing of the other links, so the search's route may wander. Take the
        // shortest that is as wide.
        if let Some(route) = &finding.route
            && problem.objective() == Metric::Narrowness
        {
            let as_wide = problem.recast(u64::MAX - route.value, Metric::Hops);
            let shortest = self.prove(&as_wide)?.route;
            finding.improve(shortest.and_then(|shortest| problem.route_over(&shortest.links)));
        }
        Ok(finding)
    }

    /// Searches first under bounds that cost little, and only if that drags on under bounds made for
    /// this problem: on the live links that it may use, and over its own metrics.
    fn search_with_sharpening_bounds(
        &mut self,
        problem: &Problem<'_>,
        known: Option<Route>,
    ) -> Result<Finding, E::TooLong> {
        let snapshot = self.snapshot;
        let stored = (snapshot.tables().mefpa(problem.target).zip(snapshot.drift().cheapened()))
            .map(|(table, cheapened)| Bounds::new(problem, table, cheapened))
            .filter(Bounds::are_informed);
        if problem.criteria().len() == 1 {
            let bounds = stored.unwrap_or_else(|| Bounds::without_table(problem));
            return self.search(problem, bounds, known, self.budget);
        }

        let links = snapshot.graph().link_count() as u64;
        let steps = (Brief::MAX_STEPS + ROUGH_STEPS_PER_LINK * links).min(self.budget / 2);
        let rough = match stored {
            Some(bounds) => self.search(problem, bounds, known, steps)?,
            None => self.search_afresh(problem, Shape::UNMIXED, known, steps)?,
        };
        if rough.proved {
            return Ok(rough);
        }
        self.search_afresh(problem, snapshot.settings().mefpa, rough.route, self.budget)
    }

    fn search_afresh(
        &mut self,
        problem: &Problem<'_>,
        shape: Shape,
        known: Option<Route>,
        steps: u64,
    ) -> Result<Finding, E::TooLong> {
        E::allow_long_work()?;
        let metrics = problem.criteria().iter().map(|criterion| criterion.metric);
        let additive = metrics.filter(|&metric| metric != Metric::Narrowness);
        let basis = Arc::new(Basis::over(additive, &problem.view, shape));
        let table = mefpa::Table::build(problem.view, basis, problem.target, self.scratch);
        let mut finding = mefpa::look_up(&table, problem, Some(&[]));
        finding.improve(known);
        if finding.proved {
            return Ok(finding);
        }
        self.search(problem, Bounds::new(problem, &table, &[]), finding.route, steps)
    }

    fn search(
        &mut self,
        problem: &Problem<'_>,
        bounds: Bounds<'_>,
        known: Option<Route>,
        steps: u64,
    ) -> Result<Finding, E::TooLong> {
        let granted = steps.min(E::MAX_STEPS);
        let mut unused = granted;
        let finding = exact::search(problem, bounds, known, &mut unused, self.scratch);
        if unused == 0 && granted < steps {
            E::allow_long_work()?;
        }
        self.budget -= granted - unused;
        Ok(finding)
    }

    /// From the stored table if it will do, else from one built for this problem.
    fn ahop(&mut self, problem: &Problem<'_>) -> Result<Finding, E::TooLong> {
        let is_current = !self.snapshot.drift().outdates_ahop;
        let stored = self.ahop_table(problem).map(|table| table.look_up(problem));
        if let Some(finding) = stored.filter(|it| it.proved || is_current && it.route.is_some()) {
            return Ok(finding);
        }
        E::allow_long_work()?;
        Ok(ahop::Table::build(problem.view, problem.target).look_up(problem))
    }

    /// Likewise. Trees built for the problem leave out the links that are too narrow for it, which
    /// is how the paper deals with bandwidth.
    fn mefpa(&mut self, problem: &Problem<'_>) -> Result<Finding, E::TooLong> {
        let is_current = !self.snapshot.drift().outdates_mefpa;
        let will_do = |finding: &Finding| {
            finding.proved || is_current && (finding.route.is_some() || problem.view.admits_all())
        };
        if let Some(finding) = self.look_up_mefpa(problem).filter(will_do) {
            return Ok(finding);
        }
        E::allow_long_work()?;
        let basis = Arc::new(Basis::for_network(&problem.view, self.snapshot.settings().mefpa));
        let table = mefpa::Table::build(problem.view, basis, problem.target, self.scratch);
        Ok(mefpa::look_up(&table, problem, Some(&[])))
    }

    fn h_mcop(&mut self, problem: &Problem<'_>) -> Result<Finding, E::TooLong> {
        E::allow_long_work()?;
        Ok(h_mcop::search(problem, self.snapshot.settings().h_mcop_lambda, self.scratch))
    }

    fn mdwcra(&mut self, problem: &Problem<'a>, variant: Variant) -> Result<Finding, E::TooLong> {
        let mut lightest = problem.recast(problem.view.bandwidth, Metric::Interference);
        lightest.view.interference = self.interference(variant)?;
        let Finding { route, proved } = self.prove(&lightest)?;
        // The interference objective is defined by the modified variant's weights.
        let is_objective =
            variant == Variant::Modified && problem.objective() == Metric::Interference;
        Ok(Finding {
            proved: proved && (route.is_none() || is_objective),
            route: route.and_then(|route| problem.route_over(&route.links)),
        })
    }

    fn interference(&mut self, variant: Variant) -> Result<&'a [u64], E::TooLong> {
        if let Some(weights) = self.weights[variant as usize] {
            return Ok(weights);
        }
        if !self.snapshot.has_interference(variant) {
            E::allow_long_work()?;
        }
        Ok(self.snapshot.interference(variant, self.scratch))
    }
}
