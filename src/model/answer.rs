//! What the engine says to a query. The API's definitions give each field's meaning.

use super::{Algorithm, Path};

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
