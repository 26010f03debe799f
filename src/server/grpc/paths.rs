//! `PathService`.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::vec;

use prost::Message;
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
const MAX_REPLY_BYTES: usize = 16 << 20;
/// A batch gives up its worker after this long, so that it takes turns with other callers and ends
/// soon after its own has gone.
const BATCH_TURN: Duration = Duration::from_millis(5);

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
        let begun = Instant::now();
        let answers = self.answer_batch(request.into_inner().queries).await;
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

/// A batch under way.
struct Batch {
    snapshot: Arc<Snapshot>,
    queries: vec::IntoIter<api::PathQuery>,
    answers: Vec<api::PathAnswer>,
    reply_bytes: usize,
}

impl Batch {
    fn take_turn(mut self, scratch: &mut Scratch, metrics: &Metrics) -> Result<Self, Fault> {
        let begun = Instant::now();
        for query in self.queries.by_ref() {
            let answer = (decode_query(query).map_err(status))
                .and_then(|query| answer_fully(&self.snapshot, &query, scratch, metrics))
                .inspect_err(|error| metrics.count_query_error(error))
                .unwrap_or_else(|error| encode_failure(&error, self.snapshot.version()));
            self.reply_bytes += answer.encoded_len();
            self.answers.push(answer);
            if self.reply_bytes > MAX_REPLY_BYTES {
                let (count, mib) = (self.answers.len(), MAX_REPLY_BYTES >> 20);
                let cause =
                    format!("the first {count} answers are over a reply's limit of {mib} MiB");
                return Err(Fault::exhausted("queries", cause));
            }
            if begun.elapsed() >= BATCH_TURN {
                break;
            }
        }
        Ok(self)
    }
}

impl Service {
    async fn answer_batch(
        &self,
        queries: Vec<api::PathQuery>,
    ) -> Result<Vec<api::PathAnswer>, Status> {
        if queries.len() > MAX_BATCH {
            let cause = format!("{} is over a batch's limit of {MAX_BATCH}", queries.len());
            return Err(status(Fault::exhausted("queries", cause)));
        }
        let (snapshot, answers) = (self.0.published.snapshot(), Vec::with_capacity(queries.len()));
        let mut batch = Batch { snapshot, queries: queries.into_iter(), answers, reply_bytes: 0 };
        while batch.queries.len() > 0 {
            let metrics = self.0.metrics.clone();
            let turn = self.0.workers.run(move |scratch| batch.take_turn(scratch, &metrics));
            batch = turn.await?.map_err(status)?;
        }
        Ok(batch.answers)
    }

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
        let answer = self.0.workers.run(move |scratch| {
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
