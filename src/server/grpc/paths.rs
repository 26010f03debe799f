//! `PathService`.

use std::sync::Arc;
use std::time::Instant;

use tokio_stream::StreamExt;
use tonic::{Request, Response, Status, Streaming};

use super::Replies;
use super::generated::path_service_server::PathService;
use crate::algorithms::Scratch;
use crate::api;
use crate::engine::Snapshot;
use crate::model::{Answer, Fault, Query};
use crate::server::Shared;
use crate::server::metrics::Metrics;
use crate::server::workers::with_scratch;
use crate::wire::path::{decode_query, encode_answer, encode_failure};
use crate::wire::{required, status};

const MAX_BATCH: usize = 10_000;

#[derive(Clone)]
pub struct Service(pub Arc<Shared>);

#[tonic::async_trait]
impl PathService for Service {
    async fn compute_path(
        &self,
        request: Request<api::ComputePathRequest>,
    ) -> Result<Response<api::ComputePathResponse>, Status> {
        let answer = self.answer("ComputePath", request.into_inner().query).await?;
        Ok(Response::new(api::ComputePathResponse { answer: Some(answer) }))
    }

    async fn compute_paths(
        &self,
        request: Request<api::ComputePathsRequest>,
    ) -> Result<Response<api::ComputePathsResponse>, Status> {
        let (begun, queries) = (Instant::now(), request.into_inner().queries);
        if queries.len() > MAX_BATCH {
            let cause = format!("{} is over a batch's limit of {MAX_BATCH}", queries.len());
            return Err(status(Fault::exhausted("queries", cause)));
        }
        let shared = self.0.clone();
        let answers = self.0.workers.run(move |scratch, abandoned| {
            let (snapshot, metrics) = (shared.published.snapshot(), &shared.metrics);
            let answer = |query| {
                let query = decode_query(query).map_err(status);
                let answer = query.and_then(|it| answer_fully(&snapshot, &it, scratch, metrics));
                answer.unwrap_or_else(|error| {
                    metrics.count_query_error(&error);
                    encode_failure(&error, snapshot.version())
                })
            };
            queries.into_iter().take_while(|_| !abandoned.is_set()).map(answer).collect()
        });
        let answers = answers.await;
        self.0.metrics.observe_call("ComputePaths", begun.elapsed());
        Ok(Response::new(api::ComputePathsResponse { answers: answers? }))
    }

    type StreamPathsStream = Replies<api::StreamPathsResponse>;

    /// A query is read only once the last answer has been taken, so nothing queues here.
    async fn stream_paths(
        &self,
        request: Request<Streaming<api::StreamPathsRequest>>,
    ) -> Result<Response<Self::StreamPathsStream>, Status> {
        let service = self.clone();
        let replies = request.into_inner().then(move |request| {
            let service = service.clone();
            async move {
                let answer = service.answer("StreamPaths", request?.query).await;
                let failure = |error| encode_failure(&error, service.0.published.peek().version());
                Ok(api::StreamPathsResponse { answer: Some(answer.unwrap_or_else(failure)) })
            }
        });
        Ok(Response::new(Box::pin(replies)))
    }
}

impl Service {
    async fn answer(
        &self,
        method: &'static str,
        query: Option<api::PathQuery>,
    ) -> Result<api::PathAnswer, Status> {
        let begun = Instant::now();
        let answer = self.answer_here_or_on_a_worker(query, begun).await;
        self.0.metrics.observe_call(method, begun.elapsed());
        answer.inspect_err(|error| self.0.metrics.count_query_error(error))
    }

    async fn answer_here_or_on_a_worker(
        &self,
        query: Option<api::PathQuery>,
        begun: Instant,
    ) -> Result<api::PathAnswer, Status> {
        let query = required("query", query).and_then(decode_query).map_err(status)?;
        let brief = with_scratch(|scratch| self.0.published.peek().answer_briefly(&query, scratch));
        if let Some(answer) = brief.map_err(status)? {
            return Ok(record(answer, begun, &self.0.metrics));
        }
        let shared = self.0.clone();
        let answer = self.0.workers.run(move |scratch, _| {
            answer_fully(&shared.published.snapshot(), &query, scratch, &shared.metrics)
        });
        answer.await?
    }
}

fn answer_fully(
    snapshot: &Snapshot,
    query: &Query,
    scratch: &mut Scratch,
    metrics: &Metrics,
) -> Result<api::PathAnswer, Status> {
    let begun = Instant::now();
    Ok(record(snapshot.answer(query, scratch).map_err(status)?, begun, metrics))
}

fn record(answer: Answer, begun: Instant, metrics: &Metrics) -> api::PathAnswer {
    metrics.observe_answer(&answer, begun.elapsed());
    encode_answer(answer)
}
