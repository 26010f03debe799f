//! The HTTP port: metrics and probes.

use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::net::TcpListener;

use super::Shared;

const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn serve(listener: TcpListener, shared: Arc<Shared>) -> Result<()> {
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .fallback(async || (StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz\n"));
    Ok(axum::serve(listener, routes.with_state(shared)).await?)
}

async fn metrics(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let text = shared.metrics.render(&shared.published);
    text.map(|text| ([(header::CONTENT_TYPE, OPENMETRICS)], text))
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
}

/// Lagging tables do not make the server unready: its answers are still proved.
async fn readiness(State(shared): State<Arc<Shared>>) -> (StatusCode, &'static str) {
    if *shared.is_stopping.borrow() {
        (StatusCode::SERVICE_UNAVAILABLE, "stopping\n")
    } else {
        (StatusCode::OK, "ready\n")
    }
}
