//! `TopologyService`.

use std::sync::Arc;
use std::time::Instant;

use tokio_stream::StreamExt;
use tonic::{Request, Response, Status, Streaming};
use tracing::debug;

use super::Replies;
use super::generated::topology_service_server::TopologyService;
use crate::api;
use crate::server::Shared;
use crate::state::{Command, Outcome};
use crate::wire::topology::{decode_update, encode_in_chunks};
use crate::wire::{required, status};

#[derive(Clone)]
pub struct Service(pub Arc<Shared>);

#[tonic::async_trait]
impl TopologyService for Service {
    async fn update_topology(
        &self,
        request: Request<api::UpdateTopologyRequest>,
    ) -> Result<Response<api::UpdateTopologyResponse>, Status> {
        let Outcome { version, stale, .. } = self.apply(Some(request.into_inner())).await?;
        Ok(Response::new(api::UpdateTopologyResponse { version, stale }))
    }

    type StreamUpdatesStream = Replies<api::StreamUpdatesResponse>;

    async fn stream_updates(
        &self,
        request: Request<Streaming<api::StreamUpdatesRequest>>,
    ) -> Result<Response<Self::StreamUpdatesStream>, Status> {
        let service = self.clone();
        let replies = request.into_inner().then(move |request| {
            let service = service.clone();
            async move { Ok(service.apply_in_stream(request?).await) }
        });
        Ok(Response::new(Box::pin(replies)))
    }

    type GetTopologyStream = Replies<api::GetTopologyResponse>;

    async fn get_topology(
        &self,
        _: Request<api::GetTopologyRequest>,
    ) -> Result<Response<Self::GetTopologyStream>, Status> {
        let snapshot = self.0.published.snapshot();
        let version = snapshot.version();
        let replies = encode_in_chunks(snapshot.graph().clone())
            .map(move |chunk| Ok(api::GetTopologyResponse { version, chunk: Some(chunk) }));
        Ok(Response::new(Box::pin(tokio_stream::iter(replies))))
    }

    async fn get_status(
        &self,
        _: Request<api::GetStatusRequest>,
    ) -> Result<Response<api::GetStatusResponse>, Status> {
        let snapshot = self.0.published.peek();
        let state = self.0.published.state();
        let (ledger, durable) = (state.ledger(), self.0.is_durable);
        let (graph, tables) = (snapshot.graph(), snapshot.tables());
        Ok(Response::new(api::GetStatusResponse {
            version: snapshot.version(),
            tables_version: snapshot.tables_version(),
            node_count: graph.node_count() as u32,
            link_count: graph.link_count() as u32,
            pair_count: graph.pairs().len() as u32,
            down_link_count: graph.gaps().down as u32,
            table_count: tables.count() as u32,
            table_bytes: tables.bytes() as u64,
            server_version: env!("CARGO_PKG_VERSION").into(),
            reservation_count: ledger.count() as u32,
            unrouted_count: ledger.unrouted_count() as u32,
            durable,
        }))
    }
}

impl Service {
    async fn apply(&self, update: Option<api::UpdateTopologyRequest>) -> Result<Outcome, Status> {
        let begun = Instant::now();
        let (origin, sequence) = update.as_ref().map(|it| (it.origin.clone(), it.sequence)).unzip();
        let result = match required("update", update) {
            Ok(update) => self.0.writer.execute(Command::Update(decode_update(update))).await,
            Err(fault) => Err(status(fault)),
        };
        self.0.metrics.observe_update(&result, begun.elapsed());
        match &result {
            Ok(Outcome { version, stale, .. }) => {
                debug!(origin, sequence, version, stale, "took an update")
            }
            Err(error) => debug!(origin, sequence, cause = error.message(), "refused an update"),
        }
        result
    }

    async fn apply_in_stream(
        &self,
        request: api::StreamUpdatesRequest,
    ) -> api::StreamUpdatesResponse {
        match self.apply(request.update).await {
            Ok(Outcome { version, stale, .. }) => {
                api::StreamUpdatesResponse { version, stale, error: None }
            }
            Err(error) => api::StreamUpdatesResponse {
                version: self.0.published.peek().version(),
                stale: false,
                error: Some(api::UpdateError {
                    code: error.code().into(),
                    message: error.message().into(),
                }),
            },
        }
    }
}
