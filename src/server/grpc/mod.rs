//! The gRPC port: our services, health and reflection.

mod backup;
mod paths;
mod reservations;
mod topology;

#[allow(clippy::all, reason = "generated code")]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/server/qosroute.v1.rs"));
}

use std::pin::Pin;
use std::sync::Arc;

use anyhow::Result;
use tokio::net::TcpListener;
use tokio_stream::Stream;
use tonic::Status;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;

use super::Shared;
use generated::backup_service_server::{self, BackupServiceServer};
use generated::path_service_server::{self, PathServiceServer};
use generated::reservation_service_server::{self, ReservationServiceServer};
use generated::topology_service_server::{self, TopologyServiceServer};

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
/// Decoding can swell a message a hundredfold, so these are no larger than real use needs: some
/// 300,000 plain links, or a full batch of queries.
const MAX_UPDATE_BYTES: usize = 16 << 20;
const MAX_QUERIES_BYTES: usize = 4 << 20;
const MAX_CALLS_PER_CONNECTION: u32 = 1024;

type Replies<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

/// Returns once the server is stopping and the last call has ended.
pub async fn serve(listener: TcpListener, shared: Arc<Shared>) -> Result<()> {
    let (health, health_service) = tonic_health::server::health_reporter();
    let report = async move |status| {
        // The empty name stands for the whole server.
        for name in [
            "",
            backup_service_server::SERVICE_NAME,
            path_service_server::SERVICE_NAME,
            reservation_service_server::SERVICE_NAME,
            topology_service_server::SERVICE_NAME,
        ] {
            health.set_service_status(name, status).await;
        }
    };
    report(ServingStatus::Serving).await;

    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let paths = PathServiceServer::new(paths::Service(shared.clone()));
    let topology = TopologyServiceServer::new(topology::Service::new(shared.clone()));
    let connections = TcpIncoming::from(listener).with_nodelay(Some(true));
    Server::builder()
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        .add_service(health_service)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .add_service(paths.max_decoding_message_size(MAX_QUERIES_BYTES))
        .add_service(topology.max_decoding_message_size(MAX_UPDATE_BYTES))
        .add_service(ReservationServiceServer::new(reservations::Service(shared.clone())))
        .add_service(BackupServiceServer::new(backup::Service(shared.clone())))
        .serve_with_incoming_shutdown(connections, async move {
            shared.until_stopping().await;
            report(ServingStatus::NotServing).await;
        })
        .await?;
    Ok(())
}
