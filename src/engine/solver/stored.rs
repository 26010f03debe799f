//! What the stored tables can say of a problem, given how far the graph has drifted from them.

use super::{Solution, Solver, better_of};
use crate::algorithms::mefpa::{self, Bounds};
use crate::algorithms::{Finding, Problem, ahop};
use crate::engine::effort::Effort;
use crate::model::{Algorithm, Metric};

type LookUp = fn(&mefpa::Table, &Problem<'_>, &Bounds<'_>) -> Finding;

/// What the stored MEFPA tables offer one problem.
pub(super) struct Stored<'a> {
    pub table: Option<&'a mefpa::Table>,
    /// The highest of the destination's classes that the problem's bandwidth reaches.
    pub floor: u64,
    pub bounds: Bounds<'a>,
}

impl<'a, E: Effort> Solver<'a, E> {
    pub(super) fn consult_tables(
        &self,
        problem: &Problem<'_>,
        stored: &Stored<'_>,
        look_up: LookUp,
    ) -> Solution {
        let staircases = self.ahop_table(problem);
        let is_for_ahop = matches!(problem.objective(), Metric::Hops | Metric::Narrowness);
        let by_ahop = staircases.filter(|_| is_for_ahop).map(|table| table.look_up(problem));
        let by_ahop = (by_ahop.unwrap_or_default(), Algorithm::Ahop);
        if by_ahop.0.proved {
            return by_ahop;
        }
        let by_mefpa = stored.table.map(|table| look_up(table, problem, &stored.bounds));
        let by_mefpa = by_mefpa.unwrap_or_default();
        if by_mefpa.route.is_none() && staircases.is_some_and(|table| table.rules_out(problem)) {
            return (Finding::INFEASIBLE, Algorithm::Ahop);
        }
        better_of((by_mefpa, Algorithm::Mefpa), by_ahop)
    }

    /// The stored table, while its bounds hold.
    pub(super) fn ahop_table(&self, problem: &Problem<'_>) -> Option<&'a ahop::Table> {
        let tables = self.snapshot.tables();
        tables.ahop(problem.target).filter(|_| self.snapshot.drift().has_only_narrowed())
    }

    /// The MEFPA table that leaves out the most of the links that the problem cannot use.
    pub(super) fn stored(&self, problem: &Problem<'_>) -> Stored<'a> {
        if self.snapshot.drift().widened().is_some() {
            let by_class = self.stored_for(problem, problem.view.bandwidth);
            // Links that have widened since can leave it worse than the table that always had them.
            if by_class.floor == 0 || by_class.bounds.are_sharp() {
                return by_class;
            }
            return Stored { floor: by_class.floor, ..self.stored_for(problem, 0) };
        }
        self.stored_for(problem, 0)
    }

    fn stored_for(&self, problem: &Problem<'_>, bandwidth: u64) -> Stored<'a> {
        let (tables, drift) = (self.snapshot.tables(), self.snapshot.drift());
        let found = tables.mefpa_for(problem.target, bandwidth);
        let (floor, table) = (found.map_or(0, |it| it.0), found.map(|it| it.1));
        let bounds = table.zip(drift.cheapened()).map(|(table, cheapened)| {
            let mut widened = drift.widened().filter(|_| floor > 0).unwrap_or_default().to_vec();
            widened.retain(|&link| tables.base().edge(link).is_some_and(|it| it.residual < floor));
            Bounds::new(problem, table, &[cheapened, &widened].concat())
        });
        Stored { table, floor, bounds: bounds.unwrap_or_else(|| Bounds::without_table(problem)) }
    }
}
