//! Requests for several paths. Their replies all have the same fields, so one type stands for all three.

use super::path::{encode_path, encode_refusal, encode_verdict, known};
use crate::api;
use crate::model::{Diversity, Fault, Paths, Tradeoff};

pub type Reply = api::ComputeAlternativesResponse;

pub fn encode_paths(Paths { verdict, outcome, version }: Paths) -> Reply {
    let (paths, refusal) = match outcome {
        Ok(paths) => (paths.into_iter().map(encode_path).collect(), None),
        Err(refusal) => (Vec::new(), Some(encode_refusal(refusal))),
    };
    Reply { verdict: encode_verdict(verdict).into(), paths, refusal, version }
}

same_fields!(as_disjoint_reply: ComputeAlternativesResponse => ComputeDisjointPathsResponse { verdict, paths, refusal, version });
same_fields!(from_disjoint_reply: ComputeDisjointPathsResponse => ComputeAlternativesResponse { verdict, paths, refusal, version });
same_fields!(as_tradeoffs_reply: ComputeAlternativesResponse => ComputeTradeoffsResponse { verdict, paths, refusal, version });
same_fields!(from_tradeoffs_reply: ComputeTradeoffsResponse => ComputeAlternativesResponse { verdict, paths, refusal, version });

pub fn decode_diversity(field: &str, number: i32) -> Result<Option<Diversity>, Fault> {
    Ok(match known(field, number)? {
        api::Diversity::Unspecified => None,
        api::Diversity::Link => Some(Diversity::Link),
        api::Diversity::Node => Some(Diversity::Node),
        api::Diversity::Srlg => Some(Diversity::Srlg),
    })
}

pub fn encode_diversity(diversity: Diversity) -> api::Diversity {
    match diversity {
        Diversity::Link => api::Diversity::Link,
        Diversity::Node => api::Diversity::Node,
        Diversity::Srlg => api::Diversity::Srlg,
    }
}

pub fn decode_tradeoff(number: i32) -> Result<Tradeoff, Fault> {
    match known("against", number)? {
        api::Tradeoff::Unspecified => Err(Fault::invalid("against", "must be set")),
        api::Tradeoff::Bandwidth => Ok(Tradeoff::Bandwidth),
        api::Tradeoff::Cost => Ok(Tradeoff::Cost),
    }
}

pub fn encode_tradeoff(tradeoff: Tradeoff) -> api::Tradeoff {
    match tradeoff {
        Tradeoff::Bandwidth => api::Tradeoff::Bandwidth,
        Tradeoff::Cost => api::Tradeoff::Cost,
    }
}
