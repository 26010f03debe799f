//! A request for a path.

use std::collections::BTreeMap;

use super::metric::{check_extra_names, check_loss};
use super::{Fault, Metric, Policy, check_name};

/// What makes one path better than another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Objective {
    /// The least TE metric
    #[default]
    Cost,
    /// The least delay
    Delay,
    /// The least jitter
    Jitter,
    /// The least loss
    Loss,
    /// The fewest links
    Hops,
    /// The most residual bandwidth
    Widest,
    /// The least sum of 1 / residual bandwidth
    Load,
    /// The least use of links that other pairs depend on
    Interference,
}

impl Objective {
    pub fn metric(self) -> Metric {
        match self {
            Self::Cost => Metric::Cost,
            Self::Delay => Metric::Delay,
            Self::Jitter => Metric::Jitter,
            Self::Loss => Metric::Loss,
            Self::Hops => Metric::Hops,
            Self::Widest => Metric::Narrowness,
            Self::Load => Metric::Load,
            Self::Interference => Metric::Interference,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum Algorithm {
    Exact,
    Ahop,
    Mefpa,
    #[value(name = "h_mcop", alias = "h-mcop")]
    HMcop,
    Mdwcra,
    #[value(name = "m_mdwcra", alias = "m-mdwcra")]
    MMdwcra,
}

impl Algorithm {
    pub const ALL: [Self; 6] =
        [Self::Exact, Self::Ahop, Self::Mefpa, Self::HMcop, Self::Mdwcra, Self::MMdwcra];

    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Ahop => "ahop",
            Self::Mefpa => "mefpa",
            Self::HMcop => "h_mcop",
            Self::Mdwcra => "mdwcra",
            Self::MMdwcra => "m_mdwcra",
        }
    }
}

/// Every bound is inclusive.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query {
    pub source: String,
    pub target: String,
    pub bandwidth_bps: u64,
    pub max_delay_us: Option<u64>,
    pub max_jitter_us: Option<u64>,
    pub max_loss: Option<f64>,
    pub max_cost: Option<u64>,
    pub max_hops: Option<u32>,
    pub max_extra_metrics: BTreeMap<String, u64>,
    pub policy: Option<Box<Policy>>,
    pub objective: Objective,
    /// Runs that algorithm alone, in place of the default pipeline.
    pub algorithm: Option<Algorithm>,
    pub explain: bool,
    pub describe_hops: bool,
}

impl Query {
    pub fn waypoints(&self) -> &[String] {
        self.policy.as_ref().map_or(&[], |policy| &policy.waypoints)
    }

    pub fn check(&self) -> Result<(), Fault> {
        check_name("source", &self.source)?;
        check_name("target", &self.target)?;
        check_loss("max_loss", self.max_loss)?;
        check_extra_names("max_extra_metrics", self.max_extra_metrics.keys())?;
        self.policy.iter().try_for_each(|policy| policy.check(&self.source, &self.target))?;
        if let Some(named @ (Algorithm::Ahop | Algorithm::Mefpa | Algorithm::HMcop)) =
            self.algorithm
            && !self.waypoints().is_empty()
        {
            return Err(Fault::invalid("waypoints", format!("{} cannot take any", named.name())));
        }
        if self.algorithm == Some(Algorithm::Ahop) {
            let beyond_ahop = [
                ("max_delay_us", self.max_delay_us.is_some()),
                ("max_jitter_us", self.max_jitter_us.is_some()),
                ("max_loss", self.max_loss.is_some()),
                ("max_cost", self.max_cost.is_some()),
                ("max_extra_metrics", !self.max_extra_metrics.is_empty()),
            ];
            if let Some((field, _)) = beyond_ahop.iter().find(|(_, is_set)| *is_set) {
                return Err(Fault::invalid(field, "AHOP can bound only bandwidth and hops"));
            }
        }
        Ok(())
    }
}
