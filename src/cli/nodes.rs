//! Lets a command name a node as a person would. The API itself takes only exact ids.

use anyhow::{Result, anyhow, bail};
use tonic::{Code, Status};

use super::client::Channel;
use super::export;
use crate::graph::Graph;
use crate::model::names::Directory;
use crate::model::{Node, Policy, Query};

pub fn of(graph: &Graph) -> Vec<Node> {
    graph.nodes().map(|(_, node)| node.clone()).collect()
}

pub async fn fetch(channel: Channel) -> Result<Vec<Node>> {
    // Nodes come before links.
    Ok(export::fetch(channel, |so_far| !so_far.links.is_empty()).await?.nodes)
}

/// The query, with ids for all the nodes that it names.
pub fn resolve(query: &Query, nodes: &[Node]) -> Result<Query> {
    let directory = Directory::new(nodes);
    let id = |end: &str, name: &str| {
        directory.find(name).map(|node| node.id.to_string()).map_err(|it| anyhow!("{end}: {it}"))
    };
    let (source, target) = (id("source", &query.source)?, id("target", &query.target)?);
    let mut policy = query.policy.clone();
    if let Some(Policy { exclude_nodes, waypoints, .. }) = policy.as_deref_mut() {
        *exclude_nodes =
            exclude_nodes.iter().map(|it| id("--exclude-node", it)).collect::<Result<_>>()?;
        *waypoints = waypoints.iter().map(|it| id("--via", it)).collect::<Result<_>>()?;
    }
    Ok(Query { source, target, policy, ..query.clone() })
}

/// Tries the query as it is, and fetches the server's nodes only if something is not found.
pub async fn by_id_or_name<T>(
    channel: Channel,
    query: &Query,
    mut call: impl AsyncFnMut(Query) -> Result<T, Status>,
) -> Result<T> {
    match call(query.clone()).await {
        Err(status) if status.code() == Code::NotFound => {
            let is_denied = |it: &Status| it.code() == Code::PermissionDenied;
            match fetch(channel).await {
                Err(error) if error.downcast_ref().is_some_and(is_denied) => {
                    bail!("{}; finding a node by its name needs the role read", status.message())
                }
                nodes => Ok(call(resolve(query, &nodes?)?).await?),
            }
        }
        reply => Ok(reply?),
    }
}
