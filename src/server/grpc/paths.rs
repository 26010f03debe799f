//! `PathService`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_stream::StreamExt;
use tonic::{Request, Response, Status, Streaming};

use super::gate::Call;
use super::generated::path_service_server::PathService;
use super::{Replies, batch};
use crate::api;
use crate::engine::{Brief, Light};
use crate::model::{Answer, Fault};
use crate::server::Shared;
use crate::server::workers::with_scratch;
use crate::wire::batch::{Answers, Queries};
use crate::wire::path::{decode_query, encode_answer, encode_failure};
use crate::wire::{required, status};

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

    async fn compute_paths(&self, request: Request<Queries>) -> Result<Response<Answers>, Status> {
        let (begun, call) = (Instant::now(), Call::of(&request)?);
        let answers = batch::answer(request.into_inner(), &call).await;
        self.0.metrics.observe_call("ComputePaths", begun.elapsed());
        answers.map(Response::new)
    }

    type StreamPathsStream = Replies<api::StreamPathsResponse>;

    /// A query is read only once the last answer has been taken, so nothing queues here.
    async fn stream_paths(
        &self,
        request: Request<Streaming<api::StreamPathsRequest>>,
    ) -> Result<Response<Self::StreamPathsStream>, Status> {
        let (service, call) = (self.clone(), Call::of(&request)?);
        let replies = request.into_inner().then(move |request| {
            let (service, charge) = (service.clone(), call.take_charge());
            async move {
                let _charge = charge;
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
        let answer = self.answer_here_or_on_a_worker(query).await;
        self.0.metrics.observe_call(method, begun.elapsed());
        let (answer, took) = answer.inspect_err(|error| self.0.metrics.count_query_error(error))?;
        self.0.metrics.observe_answer(&answer, took);
        Ok(encode_answer(answer))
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
