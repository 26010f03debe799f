//! Each algorithm against its paper and against brute force. The engine's tests hold the verdicts of
//! all of them to account again, by name and under every objective.

mod ahop;
mod exact;
mod h_mcop;
mod mdwcra;
mod mefpa;
mod mira;

use super::{Criterion, Finding, Problem};
use crate::graph::Graph;
use crate::model::{Link, Metric};
use crate::testing::{ends, graph_of, link, upsert};

/// Korkmaz's Figure 4.9, with delay and jitter as its two weights: paths of (2, 15), (9, 9) and
/// (17, 2). Only the second is within (10, 10), and no linear weight makes it the shortest.
fn nonconvex() -> Graph {
    let via = |middle: &str, delay, jitter_us| {
        [Link { jitter_us, ..link("s", middle, 0, delay) }, link(middle, "t", 0, 0)]
    };
    graph_of(upsert([via("a", 2, 15), via("b", 9, 9), via("c", 17, 2)].concat()))
}

/// The least cost from `s` to `t` within a delay and a jitter.
fn within(graph: &Graph, delay: u64, jitter: u64) -> Problem<'_> {
    let bounds = [(Metric::Delay, delay), (Metric::Jitter, jitter)];
    let bounds = bounds.map(|(metric, limit)| Criterion { metric, limit });
    Problem::new(graph, ends(graph, "s", "t"), 0, Metric::Cost, &bounds)
}

fn link_ids(graph: &Graph, finding: &Finding) -> Vec<String> {
    finding.route.as_ref().map_or_else(Vec::new, |route| graph.path("", &route.links, false).links)
}
