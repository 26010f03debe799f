//! Answers queries from a [`Snapshot`]: one version of the graph, with whatever tables there are.
//!
//! [`request`] resolves a query's names, [`solver`] runs the pipeline, and [`refusal`] says what
//! blocks a query that has no path. [`Tables`] may be older than the graph; [`drift`] records how
//! the two differ, which decides what the tables can still prove. The writer places reservations
//! through a [`Planner`], which runs the same pipeline on a graph that it changes as it goes.

mod classes;
mod demand;
mod drift;
mod effort;
mod planner;
mod refusal;
mod request;
mod settings;
mod snapshot;
mod solver;
mod tables;
#[cfg(test)]
mod tests;
mod weights;

pub use effort::{Brief, Light};
pub use planner::{Placement, Planner};
pub use settings::{Fallback, Settings};
pub use snapshot::Snapshot;
pub use tables::{Plan, Progress, Tables};

use crate::algorithms::Scratch;
use crate::model::{Answer, Fault, Query};
use effort::{Effort, Full};
use request::Request;
use solver::{Solution, Solver};

impl Snapshot {
    /// Answers, with as much work as the settings allow.
    pub fn answer(&self, query: &Query, scratch: &mut Scratch) -> Result<Answer, Fault> {
        let request = Request::resolve(self.graph(), query)?;
        let Ok(answer) = self.answer_with::<Full>(&request, scratch);
        Ok(answer)
    }

    /// Gives the same answer if that takes no more than the effort, and otherwise none.
    pub fn answer_within<E: Effort>(
        &self,
        query: &Query,
        scratch: &mut Scratch,
    ) -> Result<Option<Answer>, Fault> {
        Ok(self.answer_with::<E>(&Request::resolve(self.graph(), query)?, scratch).ok())
    }

    /// The search alone, without the names that go before and after it.
    pub fn prepare<'a>(
        &'a self,
        query: &'a Query,
    ) -> Result<impl Fn(&mut Scratch) -> Solution, Fault> {
        let request = Request::resolve(self.graph(), query)?;
        Ok(move |scratch: &mut Scratch| {
            let Ok(solution) = Solver::<Full>::new(self, scratch).solve(&request);
            solution
        })
    }

    fn answer_with<E: Effort>(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
    ) -> Result<Answer, E::TooLong> {
        let query = request.query;
        let mut solver = Solver::<E>::new(self, scratch);
        let (finding, answered_by) = solver.solve(request)?;
        let outcome = match &finding.route {
            Some(route) => Ok(self.graph().path(&query.source, &route.links, query.describe_hops)),
            None if finding.proved => Err(refusal::infeasible(request, &mut solver)?),
            None => Err(refusal::unknown(request, answered_by)),
        };
        self.tables().demand().note(request.ends.1);
        Ok(Answer { verdict: finding.verdict(), outcome, answered_by, version: self.version() })
    }
}
