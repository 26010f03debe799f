//! MEFPA, precomputation with linear energy functions (Cui, Xu and Wu).
//!
//! A [`Basis`] is a set of coefficient vectors, each of which mixes the metrics into one energy. A
//! [`Table`] holds each vector's least-energy tree. The paper roots the trees at the source; rooted
//! at the destination they also give every node a lower bound, by its Theorem 2, and [`Bounds`]
//! offers these to the exact search.

mod basis;
mod bounds;
mod table;

pub use basis::{Basis, Shape, Vector};
pub use bounds::Bounds;
pub use table::Table;

use super::{Finding, Problem};
use crate::model::LinkIx;

/// Places a problem in one of the paper's three areas: infeasible, feasible, or unknown (no route
/// and no proof). A route is also proved best if asking for a better one would be infeasible.
///
/// `cheapened` is as for [`Bounds::new`]; with none, the table offers paths but proves nothing.
pub fn look_up(table: &Table, problem: &Problem<'_>, cheapened: Option<&[LinkIx]>) -> Finding {
    let mut bounds = match cheapened {
        Some(cheapened) => Bounds::new(problem, table, cheapened),
        None => Bounds::without_table(problem),
    };
    if bounds.rule_out_source() {
        return Finding::INFEASIBLE;
    }
    // The objective's own tree is the likeliest to settle the matter.
    let first = table.basis().column_of(problem.objective());
    let rest = (0..table.basis().vectors().len()).filter(|&column| Some(column) != first);
    let mut finding = Finding::default();
    for column in first.into_iter().chain(rest) {
        if finding.improve(problem.follow(|node| table.next(node, column))) {
            finding.proved = finding.route.as_ref().is_some_and(|it| !bounds.may_beat(it.value));
            if finding.proved {
                break;
            }
        }
    }
    finding
}
