//! The HTTP port: metrics and probes. It is open to all, so it tells nothing of the topology but its size.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::task::AbortHandle;

use super::{Shared, listener, metrics};

const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PLAIN_METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";
const MAX_CONNECTIONS: usize = 256;
const MAX_REQUEST_BYTES: usize = 32 << 10;
/// Each connection carries one request.
const CONNECTION_TIME: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let routes = Router::new()
        .route("/metrics", get(scrape))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .fallback(async || (StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz\n"))
        .with_state(shared);
    let mut open: Vec<AbortHandle> = Vec::new();
    loop {
        let (stream, _) = listener::accept(&listener).await;
        // The oldest gives way, so that idle connections cannot make a probe fail.
        open.retain(|it| !it.is_finished());
        if open.len() == MAX_CONNECTIONS {
            open.remove(0).abort();
        }
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(MAX_REQUEST_BYTES)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes.clone()));
        open.push(tokio::spawn(tokio::time::timeout(CONNECTION_TIME, connection)).abort_handle());
    }
}

async fn scrape(State(shared): State<Arc<Shared>>, headers: HeaderMap) -> impl IntoResponse {
    let text = shared.metrics.render(&shared).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    let accepted = headers.get(header::ACCEPT).and_then(|it| it.to_str().ok()).unwrap_or_default();
    let (format, text) = match accepted.contains("application/openmetrics-text") {
        true => (OPENMETRICS, text),
        false => (PLAIN_METRICS, metrics::in_plain_format(&text)),
    };
    Ok::<_, StatusCode>(([(header::CONTENT_TYPE, format)], text))
}

/// Lagging tables do not make the server unready: its answers are still proved.
async fn readiness(State(shared): State<Arc<Shared>>) -> (StatusCode, &'static str) {
    if *shared.is_stopping.borrow() {
        (StatusCode::SERVICE_UNAVAILABLE, "stopping\n")
    } else if shared.is_too_stale() {
        (StatusCode::SERVICE_UNAVAILABLE, "out of touch with its group\n")
    } else {
        (StatusCode::OK, "ready\n")
    }
}
