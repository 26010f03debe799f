//! The heuristics and approximations that a query can name.

use std::sync::Arc;

use super::Solver;
use crate::algorithms::approx_2cp::{self, Form};
use crate::algorithms::r_mcp::{self, Order};
use crate::algorithms::rsp_gen::{self, Budgets};
use crate::algorithms::{Finding, Problem, h_mcop};
use crate::engine::effort::Effort;
use crate::model::Tuning;

impl<E: Effort> Solver<'_, E> {
    pub(super) fn h_mcop(
        &mut self,
        problem: &Problem<'_>,
        paths_per_node: u32,
    ) -> Result<Finding, E::TooLong> {
        let (settings, graph) = (self.snapshot.settings(), self.snapshot.graph());
        // The budget bounds the labels' memory, but never below one for each node.
        let steps_for_one =
            graph.link_count() + graph.node_slots() * (problem.criteria().len() + 4);
        let paths_per_node =
            u64::from(paths_per_node).min(settings.search_budget / steps_for_one as u64).max(1);
        self.allow_trees(3 + paths_per_node * paths_per_node)?;
        Ok(h_mcop::search(problem, settings.h_mcop_lambda, paths_per_node as u32, self.scratch))
    }

    pub(super) fn approx_2cp(&mut self, problem: &Problem<'_>) -> Result<Finding, E::TooLong> {
        // As with the exact search, a short try tells whether the caller's thread can spare the work.
        self.allow_trees(2)?;
        let granted = self.budget.min(E::MAX_STEPS / 4);
        let mut unused = granted;
        let finding =
            approx_2cp::search(problem, Form::Extended, &mut unused, &self.scratch.interrupt);
        if unused == 0 && granted < self.budget {
            E::allow(u64::MAX)?;
        }
        Ok(finding)
    }

    pub(super) fn r_mcp(
        &mut self,
        problem: &Problem<'_>,
        tuning: Tuning,
    ) -> Result<Finding, E::TooLong> {
        let seed = tuning.seed.unwrap_or(self.snapshot.settings().seed);
        let attempts = tuning.attempts.unwrap_or(Tuning::DEFAULT_ATTEMPTS);
        self.allow_trees(problem.criteria().len() as u64 + 1 + u64::from(attempts))?;
        let order = if tuning.ranked { Order::Ranked } else { Order::Random { seed, attempts } };
        Ok(r_mcp::search(problem, order, self.scratch))
    }

    /// From a table that an earlier query has left, or else from one that it leaves for later ones.
    pub(super) fn rsp_gen(
        &mut self,
        problem: &Problem<'_>,
        tuning: Tuning,
    ) -> Result<Finding, E::TooLong> {
        let (kept, interrupt) = (&self.snapshot.rsp_tables, &self.scratch.interrupt);
        let epsilon = tuning.epsilon.unwrap_or(Tuning::DEFAULT_EPSILON);
        let budgets = Budgets::new(epsilon, self.snapshot.graph());
        if let Some(table) = kept.find(problem, budgets) {
            return Ok(table.look_up(problem));
        }
        E::allow(u64::MAX)?;
        let table = Arc::new(rsp_gen::Table::build(
            problem.view,
            problem.target,
            budgets,
            &mut self.budget,
            interrupt,
        ));
        if !interrupt.is_raised() {
            kept.keep(problem, &table, self.snapshot.settings().side_table_bytes());
        }
        Ok(table.look_up(problem))
    }
}
