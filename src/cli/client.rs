//! Calls a running server.

use std::env;
use std::error::Error;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};

use crate::server::config::DEFAULT_LISTEN;

const CONNECT_TIME: Duration = Duration::from_secs(5);
const CALL_TIME: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Server {
    /// The server to ask [env: QOSROUTE_SERVER] [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR")]
    server: Option<String>,
}

impl Server {
    /// Each call must get its first reply within a minute.
    pub fn call<T>(&self, calls: impl AsyncFnOnce(Channel) -> Result<T>) -> Result<T> {
        self.connect_and(|endpoint| endpoint.timeout(CALL_TIME), calls)
    }

    pub fn call_patiently<T>(&self, calls: impl AsyncFnOnce(Channel) -> Result<T>) -> Result<T> {
        self.connect_and(|endpoint| endpoint, calls)
    }

    fn connect_and<T>(
        &self,
        adjust: fn(Endpoint) -> Endpoint,
        calls: impl AsyncFnOnce(Channel) -> Result<T>,
    ) -> Result<T> {
        let from_variable = || env::var("QOSROUTE_SERVER").ok().filter(|it| !it.is_empty());
        let address = self.server.clone().or_else(from_variable).unwrap_or(DEFAULT_LISTEN.into());
        let url =
            if address.contains("://") { address.clone() } else { format!("http://{address}") };
        ensure!(
            url.starts_with("http://"),
            "{address:?}: qosroute speaks only plain gRPC, without TLS"
        );
        let endpoint = Endpoint::from_shared(url)
            .with_context(|| format!("{address:?} is not an address such as {DEFAULT_LISTEN}"))?
            .connect_timeout(CONNECT_TIME);

        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let channel = adjust(endpoint).connect().await.map_err(|error| {
                anyhow!("cannot reach a server at {address}: {}", root_cause(&error))
            })?;
            calls(channel).await.map_err(|error| match error.downcast_ref() {
                Some(status) => describe(status, &address),
                None => error,
            })
        })
    }
}

fn describe(status: &Status, address: &str) -> anyhow::Error {
    match (status.source(), status.code()) {
        // A status with a source was made here, from a failure of the connection.
        (Some(cause), _) => anyhow!("no gRPC reply from {address}: {}", root_cause(cause)),
        (None, Code::Internal | Code::Unimplemented | Code::Unknown) => {
            anyhow!("is {address} the gRPC port of a qosroute? It gave: {}", status.message())
        }
        (None, _) => anyhow!("{}", status.message()),
    }
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
