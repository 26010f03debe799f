//! `qosroute domains`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::client::Server;
use super::load::{self, FileArgs};
use super::output::{self, Align, column};
use super::report::word;
use crate::api::domain_service_client::DomainServiceClient;
use crate::api::{Domain, ListDomainsRequest, ListDomainsResponse};
use crate::wire::domain::encode_domains;

#[derive(clap::Args)]
#[command(mut_arg("server", |arg| arg.conflicts_with_all(["topology", "config"])))]
pub struct Args {
    #[command(flatten)]
    server: Server,

    /// List the domains of this file, with no server
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,

    /// Print the reply as protobuf JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    file: FileArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let reply = match load::snapshot(args.topology.as_deref(), &args.file)? {
        Some(snapshot) => encode_domains(snapshot.graph()),
        None => args.server.call(async |channel| {
            Ok(DomainServiceClient::new(channel)
                .list_domains(ListDomainsRequest {})
                .await?
                .into_inner())
        })?,
    };
    output::print(&if args.json { output::json(&reply)? } else { describe(&reply) })?;
    reply.notes.iter().for_each(|it| output::note(it));
    if reply.domains.len() < reply.total_count as usize {
        output::note(&format!("those are the first of {}", reply.total_count));
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(ListDomainsResponse { domains, .. }: &ListDomainsResponse) -> String {
    let figures = |head, cell: fn(&Domain) -> Option<u32>| {
        column(Align::Right, head, domains, |it| {
            cell(it).map(|it| it.to_string()).unwrap_or_default()
        })
    };
    let mut columns = vec![
        column(Align::Left, "domain", domains, |it| {
            if it.name.is_empty() { "(none)".into() } else { it.name.clone() }
        }),
        figures("nodes", |it| it.node_count),
        figures("borders", |it| Some(it.border_count)),
        figures("exits", |it| Some(it.exit_count)),
    ];
    if domains.iter().any(|it| it.state != 0) {
        columns.push(column(Align::Left, "state", domains, |it| {
            let state = word(it.state().as_str_name(), "DOMAIN_STATE_");
            if it.failure.is_empty() { state } else { format!("{state}: {}", it.failure) }
        }));
    }
    output::table(&columns)
}
