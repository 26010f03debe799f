//! Seeded traces of requests between ingress-egress pairs, after section 6 of the MDWCRA paper.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::algorithms::Scratch;
use crate::engine::Snapshot;
use crate::model::{Name, Objective, Pair, Query};

/// Under uneven traffic this share of the requests goes to the first two fifths of the pairs.
const BUSY_SHARE: f64 = 0.8;
const DRAWS_PER_PAIR: usize = 100;

/// What is asked of a trace. What is left out is fitted to the network.
#[derive(Clone, Debug)]
pub struct Shape {
    /// Drawn at random. Without it, the declared pairs.
    pub pair_count: Option<usize>,
    /// The neighbours that a node needs in order to be drawn.
    pub min_degree: usize,
    pub is_uneven: bool,
    /// Without it, from 1% to 5% of the median link's bandwidth.
    pub bandwidth_bps: Option<RangeInclusive<u64>>,
    pub max_delay: DelayBound,
}

/// The range that each request's bound is drawn from.
#[derive(Clone, Debug)]
pub enum DelayBound {
    Microseconds(RangeInclusive<u64>),
    /// Of the least delay of the request's pair, on the empty network.
    Percent(RangeInclusive<u64>),
}

pub struct Traffic {
    /// Each with its least delay.
    pairs: Vec<(Pair, u64)>,
    is_uneven: bool,
    bandwidth_bps: RangeInclusive<u64>,
    max_delay: DelayBound,
    trace_seed: u64,
}

pub struct Request {
    pub query: Query,
    /// Requests arrive once in a unit of time, on average.
    pub arrival: f64,
    /// One on average. Times the load in Erlangs, it is how long the path is held.
    pub stay: f64,
}

impl Traffic {
    /// Each run of a seed is another stream of random numbers.
    pub fn new(network: &Snapshot, shape: &Shape, seed: u64, run: u64) -> Result<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(run);
        let graph = network.graph();
        let mut scratch = Scratch::default();
        let mut with_least_delay = |pair: Pair| {
            let query = Query { bandwidth_bps: 1, objective: Objective::Delay, ..between(&pair) };
            let delay = network.answer(&query, &mut scratch).ok()?.outcome.ok()?.delay_us?;
            Some((pair, delay))
        };

        let mut pairs: Vec<(Pair, u64)> = Vec::new();
        if let Some(count) = shape.pair_count {
            let degree = |node| {
                graph.outgoing(node).iter().map(|edge| edge.head).collect::<HashSet<_>>().len()
            };
            let eligible = graph.nodes().filter(|&(node, _)| degree(node) >= shape.min_degree);
            let nodes: Vec<&Name> = eligible.map(|(_, node)| &node.id).collect();
            ensure!(
                nodes.len() >= 2,
                "fewer than two nodes have {} or more neighbours",
                shape.min_degree
            );
            for _ in 0..count * DRAWS_PER_PAIR {
                let Some([source, target]) =
                    nodes.sample_array(&mut rng).filter(|_| pairs.len() < count)
                else {
                    break;
                };
                let pair = Pair { source: source.clone(), target: target.clone() };
                if pairs.iter().all(|(taken, _)| *taken != pair) {
                    pairs.extend(with_least_delay(pair));
                }
            }
            let found = pairs.len();
            ensure!(
                found == count,
                "found only {found} of {count} pairs with a path of known delay and capacity"
            );
        } else {
            for (source, target) in
                graph.pairs().filter_map(|(from, to)| graph.node(from).zip(graph.node(to)))
            {
                let (source, target) = (&source.id, &target.id);
                pairs.push(with_least_delay(Pair { source: source.clone(), target: target.clone() }).with_context(|| {
                    format!("no path from {source:?} to {target:?} has a known delay and capacity")
                })?);
            }
            pairs.shuffle(&mut rng);
        }

        ensure!(!pairs.is_empty(), "there are no pairs");
        let mut widths: Vec<u64> =
            graph.edges().map(|edge| edge.residual).filter(|&bps| bps > 0).collect();
        widths.sort_unstable();
        let unit = (widths[widths.len() / 2] / 100).max(1);
        Ok(Self {
            pairs,
            is_uneven: shape.is_uneven,
            bandwidth_bps: shape.bandwidth_bps.clone().unwrap_or(unit..=5 * unit),
            max_delay: shape.max_delay.clone(),
            trace_seed: rng.random(),
        })
    }

    pub fn pairs(&self) -> Vec<Pair> {
        self.pairs.iter().map(|(pair, _)| pair.clone()).collect()
    }

    /// An endless Poisson process, which is the same each time that it is asked for.
    pub fn trace(&self) -> impl Iterator<Item = Request> {
        let (mut rng, mut arrival) = (ChaCha8Rng::seed_from_u64(self.trace_seed), 0.0);
        let (busy, quiet) = self.pairs.split_at((2 * self.pairs.len() / 5).max(1));
        std::iter::from_fn(move || {
            let pairs = match self.is_uneven && !quiet.is_empty() {
                true if rng.random_bool(BUSY_SHARE) => busy,
                true => quiet,
                false => &self.pairs,
            };
            let (pair, least_delay) = pairs.choose(&mut rng)?;
            let max_delay_us = Some(match self.max_delay.clone() {
                DelayBound::Microseconds(range) => rng.random_range(range),
                DelayBound::Percent(range) => {
                    let [low, high] = [range.start(), range.end()]
                        .map(|it| least_delay.saturating_mul(*it) / 100);
                    rng.random_range(low..=high)
                }
            });
            let bandwidth_bps = rng.random_range(self.bandwidth_bps.clone());
            let query = Query { bandwidth_bps, max_delay_us, ..between(pair) };
            let mut exponential = || -(-rng.random::<f64>()).ln_1p();
            arrival += exponential();
            Some(Request { query, arrival, stay: exponential() })
        })
    }
}

fn between(pair: &Pair) -> Query {
    Query { source: pair.source.to_string(), target: pair.target.to_string(), ..Query::default() }
}
