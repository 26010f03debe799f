//! A table's energies as lower bounds for one problem.
//!
//! Take a vector `a`, a partial path with sums `g` that ends at `v`, and limits `c`. By Theorem 2
//! every way on from `v` has at least the table's energy `h(v)`. So if `a.g + h(v) > a.c`, no
//! completion meets the limits. Setting the objective's limit just below the best route so far
//! turns the same test into a Lagrangian bound.
//!
//! A link that has appeared or become cheaper since the table was built may undercut `h`. It does
//! so by at most `h(tail) - h(head) - energy(link)`, and a simple path crosses it at most once, so
//! the sum of these shortfalls is a slack that makes the bound true again. It is usually zero.

use super::table::UNREACHABLE;
use super::{Table, Vector};
use crate::algorithms::Problem;
use crate::algorithms::problem::MAX_CRITERIA;
use crate::model::{LinkIx, Metric, NodeIx};

pub struct Bounds<'a> {
    table: Option<&'a Table>,
    source: NodeIx,
    /// One for each of the problem's criteria.
    limits: Vec<u64>,
    planes: Vec<Plane>,
    /// For each plane, one for each criterion.
    coefficients: Vec<u64>,
}

/// The hyperplane of one vector whose metrics all matter to the problem.
struct Plane {
    column: usize,
    /// The criterion, if the vector is that one's alone.
    unit_of: Option<usize>,
    /// What the table's energies are multiplied by.
    factor: u64,
    slack: u64,
    /// `a.c + slack`, saturated: at `u64::MAX` it rules out nothing.
    ceiling: u64,
}

impl<'a> Bounds<'a> {
    /// The problem's limits alone.
    pub fn without_table(problem: &Problem<'_>) -> Self {
        Self {
            table: None,
            source: problem.source,
            limits: problem.criteria().iter().map(|criterion| criterion.limit).collect(),
            planes: Vec::new(),
            coefficients: Vec::new(),
        }
    }

    /// `cheapened` must hold every link that has appeared, moved or become cheaper in any metric
    /// since `table` was built.
    pub fn new(problem: &Problem<'_>, table: &'a Table, cheapened: &[LinkIx]) -> Self {
        let mut bounds = Self { table: Some(table), ..Self::without_table(problem) };
        let vectors = table.basis().vectors();
        bounds.planes.reserve(vectors.len());
        bounds.coefficients.reserve(vectors.len() * bounds.limits.len());
        for (column, vector) in vectors.iter().enumerate() {
            if vector.terms().iter().any(|&(metric, _)| problem.position(metric).is_none()) {
                continue;
            }
            let Some(slack) = slack(problem, table, (column, vector), cheapened) else { continue };
            bounds.coefficients.extend(problem.criteria().iter().map(|criterion| {
                let term = vector.terms().iter().find(|&&(metric, _)| metric == criterion.metric);
                term.map_or(0, |&(_, coefficient)| coefficient)
            }));
            let unit_of = match vector.terms() {
                &[(metric, 1)] => problem.position(metric),
                _ => None,
            };
            bounds.planes.push(Plane { column, unit_of, factor: 1, slack, ceiling: 0 });
        }
        if problem.objective() == Metric::Load && table.basis().column_of(Metric::Load).is_none() {
            bounds.bound_load_by_hops(problem, table, cheapened);
        }
        bounds.limit_objective(bounds.limits[0]);
        bounds
    }

    /// Load changes with every booking, so no stored tree has it. But each hop adds at least the
    /// load of the widest link.
    fn bound_load_by_hops(&mut self, problem: &Problem<'_>, table: &Table, cheapened: &[LinkIx]) {
        let Some(column) = table.basis().column_of(Metric::Hops) else { return };
        let factor = problem.view.least_load();
        if let Some(hops) =
            slack(problem, table, (column, &table.basis().vectors()[column]), cheapened)
        {
            let slack = hops.saturating_mul(factor);
            self.planes.push(Plane { column, unit_of: Some(0), factor, slack, ceiling: 0 });
            self.coefficients
                .extend((0..self.limits.len()).map(|criterion| u64::from(criterion == 0)));
        }
    }

    /// Whether the table tells anything about this problem.
    pub fn are_informed(&self) -> bool {
        !self.planes.is_empty()
    }

    pub fn objective_limit(&self) -> u64 {
        self.limits[0]
    }

    /// Only ever lowers the limit.
    pub fn limit_objective(&mut self, limit: u64) {
        self.limits[0] = limit.min(self.limits[0]);
        let rows = self.coefficients.chunks_exact(self.limits.len());
        for (plane, row) in self.planes.iter_mut().zip(rows) {
            plane.ceiling = dot(row, &self.limits).saturating_add(plane.slack);
        }
    }

    /// From now on admits only routes better than `value`. Says whether one may exist.
    pub fn may_beat(&mut self, value: u64) -> bool {
        self.limit_objective(value.saturating_sub(1));
        value > 0 && !self.rule_out_source()
    }

    pub fn rule_out_source(&self) -> bool {
        self.rule_out(self.source, &[0; MAX_CRITERIA][..self.limits.len()])
    }

    /// Whether no path that reaches `node` with these sums can end within the limits.
    #[inline]
    pub fn rule_out(&self, node: NodeIx, sums: &[u64]) -> bool {
        if sums.iter().zip(&self.limits).any(|(sum, limit)| sum > limit) {
            return true;
        }
        let Some(table) = self.table else { return false };
        let rows = self.coefficients.chunks_exact(self.limits.len());
        self.planes.iter().zip(rows).any(|(plane, row)| {
            let onward = table.energy(node, plane.column);
            onward == UNREACHABLE
                || dot(row, sums).saturating_add(onward.saturating_mul(plane.factor))
                    > plane.ceiling
        })
    }

    /// A potential for A*: the table's value of one criterion from any node on, or zero if it has
    /// none. It comes with the most by which it may overstate.
    pub fn potential(&self, criterion: usize) -> (impl Fn(NodeIx) -> u64 + use<'a>, u64) {
        let plane = self.planes.iter().find(|plane| plane.unit_of == Some(criterion));
        let tree = self.table.zip(plane.map(|plane| (plane.column, plane.factor)));
        let onward = move |node| {
            tree.map_or(0, |(table, (column, factor))| {
                table.energy(node, column).saturating_mul(factor)
            })
        };
        (onward, plane.map_or(0, |plane| plane.slack))
    }
}

/// None if a link now leads in from a node that the table takes to be cut off.
fn slack(
    problem: &Problem<'_>,
    table: &Table,
    (column, vector): (usize, &Vector),
    cheapened: &[LinkIx],
) -> Option<u64> {
    let view = &problem.view;
    let usable = cheapened.iter().filter_map(|&link| view.graph.edge(link));
    usable.filter(|edge| view.admits(edge)).try_fold(0, |slack: u64, edge| {
        match (table.energy(edge.tail, column), table.energy(edge.head, column)) {
            (_, UNREACHABLE) => Some(slack),
            (UNREACHABLE, _) => None,
            (tail, head) => slack
                .checked_add(tail.saturating_sub(head.saturating_add(vector.energy(view, edge)))),
        }
    })
}

#[inline]
fn dot(coefficients: &[u64], values: &[u64]) -> u64 {
    let products = coefficients.iter().zip(values).map(|(a, value)| a.saturating_mul(*value));
    products.fold(0, u64::saturating_add)
}
