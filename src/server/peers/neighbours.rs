//! The peers file, and the connection to each server that it lists.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;
use tokio::sync::mpsc;
use toml::Spanned;
use tonic::{Request, Response, Status};

use super::{Peers, lock};
use crate::api::peer_service_client::PeerServiceClient;
use crate::formats::text;
use crate::model::{Name, check_name};
use crate::peering::MAX_DOMAINS;
use crate::server::config::Config;
use crate::wire::credentials::{Bearer, Channel, Token};
use crate::wire::dial::{Dial, explain};
use crate::wire::peer::Message;

/// Enough for the header of every domain. What does not fit is dropped, and the protocol sends it again.
const MAX_QUEUED: usize = 4 * MAX_DOMAINS;

type Client = PeerServiceClient<Channel>;

pub struct Neighbour {
    /// With its address.
    client: Mutex<(Client, String)>,
    timeout: Duration,
    pub(super) outbox: mpsc::Sender<Message>,
    /// Until the task that sends takes it.
    pub(super) queue: Mutex<Option<mpsc::Receiver<Message>>>,
    /// Of the last exchange.
    pub(super) failure: Mutex<Option<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    address: String,
    token_file: Option<PathBuf>,
    ca_cert: Option<PathBuf>,
    client_cert: Option<PathBuf>,
    client_key: Option<PathBuf>,
    server_name: Option<String>,
}

pub fn check_domain(name: &str) -> Result<()> {
    check_name("domain", name)?;
    ensure!(
        !name.contains('/'),
        "domain: {name:?} has a slash, but servers peer only for outermost domains"
    );
    Ok(())
}

pub fn read(file: &Path, config: &Config) -> Result<BTreeMap<Name, Neighbour>> {
    let text = text::read(file, None).context("peers_file")?.text;
    parse(&text, file.parent().unwrap_or(file), config)
        .context(text::name(file))
        .context("peers_file")
}

fn parse(text: &str, folder: &Path, config: &Config) -> Result<BTreeMap<Name, Neighbour>> {
    let entries: BTreeMap<Spanned<String>, toml::Value> =
        toml::from_str(text).map_err(|error| {
            text::error_at(text, error.span().map_or(0, |it| it.start), error.message())
        })?;
    ensure!(entries.len() < MAX_DOMAINS, "it lists more than the limit of {MAX_DOMAINS} domains");
    let neighbour = |name: &str, entry: toml::Value| {
        ensure!(entry.is_table(), "expected a domain's name in brackets, such as [east]");
        check_domain(name)?;
        let entry: Entry = entry.try_into().map_err(|it| anyhow!("{name:?}: {}", it.message()))?;
        Neighbour::new(entry, folder, config).with_context(|| format!("{name:?}"))
    };
    let each = entries.into_iter().map(|(name, entry)| match neighbour(name.get_ref(), entry) {
        Ok(neighbour) => Ok((name.into_inner().into(), neighbour)),
        Err(cause) => Err(text::error_at(text, name.span().start, format!("{cause:#}"))),
    });
    each.collect()
}

impl Neighbour {
    fn new(entry: Entry, folder: &Path, config: &Config) -> Result<Self> {
        let Entry { address, token_file, ca_cert, client_cert, client_key, server_name } = entry;
        let [token_file, ca_cert, client_cert, client_key] =
            [token_file, ca_cert, client_cert, client_key].map(|it| Some(folder.join(it?)));
        let token = token_file.map(|file| Token::read(&file).context("token_file")).transpose()?;
        let bearer = token.as_ref().map(Bearer::new).transpose()?.unwrap_or_default();
        let timeout = Duration::from_millis(config.peer_timeout_ms);
        // Without pings, a connection to a machine that has vanished would be kept for a quarter of an hour.
        let endpoint =
            (Dial { address: address.clone(), ca_cert, client_cert, client_key, server_name }
                .endpoint(str::to_owned)?)
            .http2_keep_alive_interval(timeout)
            .keep_alive_timeout(2 * timeout);
        let (client, (outbox, queue)) =
            (Client::new(Channel::new(endpoint.connect_lazy(), bearer)), mpsc::channel(MAX_QUEUED));
        Ok(Self {
            client: Mutex::new((client, address)),
            timeout,
            outbox,
            queue: Mutex::new(Some(queue)),
            failure: Mutex::default(),
        })
    }

    pub fn address(&self) -> String {
        lock(&self.client).1.clone()
    }

    pub fn failure(&self) -> Option<String> {
        lock(&self.failure).clone()
    }

    /// Gives up after `peer_timeout_ms`. A failure is told in words.
    pub(super) async fn call<Q, R, F>(
        &self,
        message: Q,
        send: impl FnOnce(Client, Request<Q>) -> F,
    ) -> Result<R, String>
    where
        F: Future<Output = Result<Response<R>, Status>>,
    {
        let (client, mut request) = (lock(&self.client).0.clone(), Request::new(message));
        request.set_timeout(self.timeout);
        match tokio::time::timeout(self.timeout, send(client, request)).await {
            Ok(Ok(reply)) => Ok(reply.into_inner()),
            Ok(Err(status)) => Err(status
                .source()
                .map_or_else(|| status.message().into(), |it| explain(it, str::to_owned))),
            Err(_) => Err(format!("no reply within {:?}", self.timeout)),
        }
    }
}

impl Peers {
    /// Takes new addresses and credentials for the same neighbours.
    pub fn reload(&self, config: &Config) -> Result<()> {
        let read = config
            .peers_file
            .as_deref()
            .map(|file| read(file, config))
            .transpose()?
            .unwrap_or_default();
        ensure!(
            read.keys().eq(self.neighbours.keys()),
            "peers_file: other neighbours need a restart"
        );
        for (old, new) in self.neighbours.values().zip(read.values()) {
            lock(&old.client).clone_from(&lock(&new.client));
        }
        Ok(())
    }
}
