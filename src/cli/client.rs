//! Calls a running server.

use std::env;
use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status};
use webpki::KeyUsage;

use crate::server::config::DEFAULT_LISTEN;
pub use crate::wire::credentials::Channel;
use crate::wire::credentials::{Bearer, Token, read_certificates, read_chain, read_key};

const CONNECT_TIME: Duration = Duration::from_secs(5);
const CALL_TIME: Duration = Duration::from_secs(60);
const HEADING: &str = "Connection";

#[derive(clap::Args)]
pub struct Server {
    /// The server to ask; https://HOST:PORT for TLS [env: QOSROUTE_SERVER] [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR", help_heading = HEADING)]
    server: Option<String>,

    /// A file with the bearer token [env: QOSROUTE_TOKEN_FILE, or the token itself in QOSROUTE_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    token_file: Option<PathBuf>,

    /// Use TLS, and trust this PEM file's authorities and not the system's [env: QOSROUTE_CA_CERT]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    ca_cert: Option<PathBuf>,

    /// Use mutual TLS, with this PEM certificate chain [env: QOSROUTE_CLIENT_CERT]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    client_cert: Option<PathBuf>,

    /// The PEM private key of that certificate [env: QOSROUTE_CLIENT_KEY]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    client_key: Option<PathBuf>,

    /// Use TLS, and expect this name in the server's certificate [env: QOSROUTE_SERVER_NAME]
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    server_name: Option<String>,
}

impl Server {
    /// Each call must get its first reply within a minute.
    pub fn call<T>(&self, calls: impl AsyncFnOnce(Channel) -> Result<T>) -> Result<T> {
        self.connect_and(self.bearer()?, Some(CALL_TIME), calls)
    }

    pub fn call_patiently<T>(&self, calls: impl AsyncFnOnce(Channel) -> Result<T>) -> Result<T> {
        self.connect_and(self.bearer()?, None, calls)
    }

    /// Briefly, and with no token.
    pub fn probe<T>(&self, calls: impl AsyncFnOnce(Channel) -> Result<T>) -> Result<T> {
        self.connect_and(Bearer::default(), Some(CONNECT_TIME), calls)
    }

    fn connect_and<T>(
        &self,
        bearer: Bearer,
        call_time: Option<Duration>,
        calls: impl AsyncFnOnce(Channel) -> Result<T>,
    ) -> Result<T> {
        let address = or_variable(&self.server, "SERVER").unwrap_or(DEFAULT_LISTEN.into());
        let mut endpoint = self.endpoint(&address)?.connect_timeout(CONNECT_TIME);
        if let Some(time) = call_time {
            endpoint = endpoint.timeout(time);
        }
        let has_tls = endpoint.uri().scheme_str() == Some("https");

        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let channel = endpoint.connect().await.map_err(|error| {
                anyhow!("cannot reach a server at {address}: {}", explain(&error))
            })?;
            calls(Channel::new(channel, bearer)).await.map_err(|error| match error.downcast_ref() {
                Some(status) => describe(status, &address, has_tls),
                None => error,
            })
        })
    }

    fn bearer(&self) -> Result<Bearer> {
        let given = or_variable::<String>(&None, "TOKEN").filter(|_| self.token_file.is_none());
        let token = match (given, or_variable(&self.token_file, "TOKEN_FILE")) {
            (Some(token), _) => Token::new(&token).context("QOSROUTE_TOKEN")?,
            // The name is left out, since it might be the token itself.
            (None, Some(file)) => Token::read(&file).context("--token-file")?,
            (None, None) => return Ok(Bearer::default()),
        };
        Bearer::new(&token)
    }

    fn endpoint(&self, address: &str) -> Result<Endpoint> {
        let (scheme, host) = address.split_once("://").unwrap_or(("", address));
        ensure!(
            ["", "http", "https"].contains(&scheme),
            "{address:?}: expected http:// or https://"
        );
        let tls = self.tls(scheme == "https")?;
        ensure!(tls.is_none() || scheme != "http", "{address:?} is plain, but flags ask for TLS");
        let url = format!("{}://{host}", if tls.is_some() { "https" } else { "http" });
        let endpoint = Endpoint::from_shared(url)
            .with_context(|| format!("{address:?} is not an address such as {DEFAULT_LISTEN}"))?;
        let Some(tls) = tls else { return Ok(endpoint) };
        endpoint.tls_config(tls).map_err(|error| anyhow!("cannot set up TLS: {}", explain(&error)))
    }

    /// None unless it is asked for, by the address or by any of its flags.
    fn tls(&self, is_in_address: bool) -> Result<Option<ClientTlsConfig>> {
        let authorities = or_variable(&self.ca_cert, "CA_CERT");
        let name = or_variable(&self.server_name, "SERVER_NAME");
        let chain = or_variable(&self.client_cert, "CLIENT_CERT");
        let is_asked_for =
            is_in_address || authorities.is_some() || name.is_some() || chain.is_some();

        let mut tls = ClientTlsConfig::new().timeout(CONNECT_TIME);
        tls = match authorities {
            Some(file) => tls
                .ca_certificate(Certificate::from_pem(read_certificates("--ca-cert", &file)?.text)),
            None => tls.with_native_roots(),
        };
        tls = match (chain, or_variable(&self.client_key, "CLIENT_KEY")) {
            (Some(chain), Some(key)) => tls.identity(Identity::from_pem(
                read_chain("--client-cert", &chain, KeyUsage::client_auth())?.text,
                read_key("--client-key", &key)?.text,
            )),
            (None, None) => tls,
            _ => bail!("--client-cert and --client-key go together"),
        };
        Ok(is_asked_for.then(|| name.into_iter().fold(tls, ClientTlsConfig::domain_name)))
    }
}

/// An empty variable counts as unset.
fn or_variable<T: Clone + From<String>>(flag: &Option<T>, name: &str) -> Option<T> {
    let variable = || env::var_os(format!("QOSROUTE_{name}")).filter(|it| !it.is_empty());
    flag.clone().or_else(|| Some(variable()?.to_string_lossy().into_owned().into()))
}

fn describe(status: &Status, address: &str, has_tls: bool) -> anyhow::Error {
    match (status.source(), status.code()) {
        // A status with a source was made here, from a failure of the connection.
        (Some(cause), code) => {
            let hint =
                match (code == Code::Cancelled && status.message().contains("Timeout"), has_tls) {
                    (true, _) => "",
                    (false, true) => "; it may not trust the client's certificate",
                    (false, false) => {
                        "; if that is its gRPC port and it serves TLS, give --ca-cert or https://"
                    }
                };
            anyhow!("no gRPC reply from {address}: {}{hint}", root_cause(cause))
        }
        (None, Code::Internal | Code::Unimplemented | Code::Unknown) => {
            anyhow!("is {address} the gRPC port of a qosroute? It gave: {}", status.message())
        }
        (None, Code::Unauthenticated) => {
            let flag =
                if status.message().contains("token") { "--token-file" } else { "--client-cert" };
            anyhow!("{}; see {flag}", status.message())
        }
        (None, _) => anyhow!("{}", status.message()),
    }
}

/// Why no connection was made. tonic passes rustls's errors on only as text.
fn explain(error: &dyn Error) -> String {
    const HINTS: [(&str, &str); 5] = [
        ("UnknownIssuer", "--ca-cert names the authority that signed it"),
        ("not valid for any names", "the server's certificate needs a subjectAltName"),
        ("not valid for name", "--server-name gives another name"),
        ("corrupt message", "it does not seem to serve TLS"),
        ("KeyMismatch", "--client-key is not the key of --client-cert"),
    ];
    let cause = root_cause(error);
    let hint = HINTS.iter().find(|(sign, _)| cause.contains(sign));
    hint.map_or(cause.clone(), |(_, hint)| format!("{cause}; {hint}"))
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
