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
use crate::engine::{Brief, Light, Snapshot};
use crate::model::{Answer, Fault, Query};
use crate::server::Shared;
use crate::server::metrics::Metrics;
use crate::server::workers::with_scratch;
use crate::wire::batch::{Answers, MAX_REPLY_BYTES};
use crate::wire::path::{decode_query, encode_answer, encode_failure};
use crate::wire::{required, status};

const MAX_BATCH: usize = 10_000;
/// What gRPC clients take unless they are told otherwise.
const DEFAULT_REPLY_BYTES: usize = 4 << 20;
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
    ) -> Result<Response<Answers>, Status> {
        let begun = Instant::now();
        let answers = self.answer_batch(request.into_inner()).await;
        self.0.metrics.observe_call("ComputePaths", begun.elapsed());
        answers.map(Response::new)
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
    /// The next query, once it has proved too long for a light worker.
    heavy: Option<Query>,
    answers: Answers,
    reply_limit: usize,
}

impl Batch {
    /// A turn that begins with a heavy query is a heavy worker's.
    fn take_turn(mut self, scratch: &mut Scratch, metrics: &Metrics) -> Result<Self, Fault> {
        let (begun, is_heavy) = (Instant::now(), self.heavy.is_some());
        let mut now = begun;
        while now - begun < BATCH_TURN
            && let Some(query) =
                self.heavy.take().map(Ok).or_else(|| self.queries.next().map(decode_query))
        {
            let answer = query.and_then(|query| {
                let answer = match is_heavy {
                    true => Some(self.snapshot.answer(&query, scratch)?),
                    false => self.snapshot.answer_within::<Light>(&query, scratch)?,
                };
                self.heavy = answer.is_none().then_some(query);
                Ok(answer)
            });
            let Some(answer) = answer.map_err(status).transpose() else { break };
            let asked_at = std::mem::replace(&mut now, Instant::now());
            let answer = (answer.map(|answer| record(answer, now - asked_at, metrics)))
                .inspect_err(|error| metrics.count_query_error(error))
                .unwrap_or_else(|error| encode_failure(&error, self.snapshot.version()));
            self.add(&answer)?;
        }
        Ok(self)
    }

    fn add(&mut self, answer: &api::PathAnswer) -> Result<(), Fault> {
        self.answers.push(answer);
        if self.answers.encoded_len() > self.reply_limit {
            let (count, limit) = (self.answers.count() - 1, self.reply_limit);
            let cause = format!(
                "only the first {count} answers fit a reply of {limit} bytes; send fewer, or raise \
                max_reply_bytes and the client's own limit"
            );
            return Err(Fault::exhausted("queries", cause));
        }
        Ok(())
    }
}

impl Service {
    async fn answer_batch(&self, request: api::ComputePathsRequest) -> Result<Answers, Status> {
        let api::ComputePathsRequest { queries, max_reply_bytes } = request;
        if queries.len() > MAX_BATCH {
            let cause = format!("{} is over a batch's limit of {MAX_BATCH}", queries.len());
            return Err(status(Fault::exhausted("queries", cause)));
        }
        let mut batch = Batch {
            snapshot: self.0.published.snapshot(),
            answers: Answers::default(),
            queries: queries.into_iter(),
            heavy: None,
            reply_limit: match max_reply_bytes {
                0 => DEFAULT_REPLY_BYTES,
                asked => MAX_REPLY_BYTES.min(asked) as usize,
            },
        };
        while batch.queries.len() > 0 || batch.heavy.is_some() {
            let workers =
                if batch.heavy.is_some() { &self.0.heavy_workers } else { &self.0.light_workers };
            let metrics = self.0.metrics.clone();
            let turn = workers.run(move |scratch| batch.take_turn(scratch, &metrics));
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
        let answer = self.answer_here_or_on_a_worker(query).await;
        self.0.metrics.observe_call(method, begun.elapsed());
        let answer = answer.map(|(answer, took)| record(answer, took, &self.0.metrics));
        answer.inspect_err(|error| self.0.metrics.count_query_error(error))
    }

    /// Also gives the time that the engine took over its last try.
    async fn answer_here_or_on_a_worker(
        &self,
        query: Option<api::PathQuery>,
    ) -> Result<(Answer, Duration), Status> {
        let query = required("query", query).and_then(decode_query).map_err(status)?;
        let brief = timed(|| {
            with_scratch(|scratch| self.0.published.peek().answer_within::<Brief>(&query, scratch))
        });
        if let (Some(answer), took) = brief? {
            return Ok((answer, took));
        }
        let (published, asked) = (self.0.published.clone(), query.clone());
        let light = move |scratch: &mut _| {
            timed(|| published.snapshot().answer_within::<Light>(&asked, scratch))
        };
        if let (Some(answer), took) = self.0.light_workers.run(light).await?? {
            return Ok((answer, took));
        }
        let published = self.0.published.clone();
        self.0
            .heavy_workers
            .run(move |scratch| timed(|| published.snapshot().answer(&query, scratch)))
            .await?
    }
}

fn timed<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<(T, Duration), Status> {
    let begun = Instant::now();
    Ok((work().map_err(status)?, begun.elapsed()))
}

fn record(answer: Answer, took: Duration, metrics: &Metrics) -> api::PathAnswer {
    metrics.observe_answer(&answer, took);
    encode_answer(answer)
}
