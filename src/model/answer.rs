//! What the engine says to a query. The API's definitions give each field's meaning.

use std::collections::BTreeMap;

use super::Algorithm;

/// What has been proved, about the query's own objective.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Verdict {
    Optimal,
    Feasible,
    Infeasible,
    Unknown,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Optimal, Self::Feasible, Self::Infeasible, Self::Unknown];

    pub fn of(is_found: bool, is_proved: bool) -> Self {
        match (is_found, is_proved) {
            (true, true) => Self::Optimal,
            (true, false) => Self::Feasible,
            (false, true) => Self::Infeasible,
            (false, false) => Self::Unknown,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::Feasible => "feasible",
            Self::Infeasible => "infeasible",
            Self::Unknown => "unknown",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    pub nodes: Vec<String>,
    pub links: Vec<String>,
    pub bandwidth_bps: u64,
    pub delay_us: Option<u64>,
    pub jitter_us: u64,
    pub loss: f64,
    pub cost: u64,
    pub extra_metrics: BTreeMap<String, u64>,
    /// Empty unless the query asked for them.
    pub hops: Vec<Hop>,
    /// Empty unless the query asked for hops, and some node has a name.
    pub node_names: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Hop {
    pub bandwidth_bps: Option<u64>,
    pub delay_us: Option<u32>,
    pub jitter_us: u32,
    pub loss: f64,
    pub cost: u32,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Refusal {
    pub message: String,
    pub best_bandwidth_bps: Option<u64>,
    pub best_delay_us: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    pub verdict: Verdict,
    pub outcome: Result<Path, Refusal>,
    pub answered_by: Algorithm,
    pub version: u64,
}
