//! `qosroute status`.

use std::process::ExitCode;

use anyhow::Result;

use super::client::Server;
use super::output::{self, Align};
use crate::api::topology_service_client::TopologyServiceClient;
use crate::api::{GetStatusRequest, GetStatusResponse};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: Server,

    /// Print the status as protobuf JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let status = args.server.call(async |channel| {
        Ok(TopologyServiceClient::new(channel).get_status(GetStatusRequest {}).await?.into_inner())
    })?;
    output::print(&if args.json { output::json(&status)? } else { describe(&status) })?;
    Ok(ExitCode::SUCCESS)
}

fn describe(status: &GetStatusResponse) -> String {
    let lag = if status.tables_version == status.version {
        "current".to_owned()
    } else {
        format!("at version {}", status.tables_version)
    };
    let unprotected = match status.unprotected_count {
        0 => String::new(),
        count => format!(", {count} without a standby"),
    };
    let mib = status.table_bytes as f64 / f64::from(1 << 20);
    let (count, nodes) = (status.table_count, status.node_count);
    let (names, values) = [
        ("server", format!("qosroute {}", status.server_version)),
        ("version", status.version.to_string()),
        ("nodes", nodes.to_string()),
        ("links", format!("{} ({} down)", status.link_count, status.down_link_count)),
        ("pairs", status.pair_count.to_string()),
        (
            "reservations",
            format!(
                "{} ({} unrouted{unprotected})",
                status.reservation_count, status.unrouted_count
            ),
        ),
        ("state", if status.durable { "on disk" } else { "in memory only" }.into()),
        ("tables", format!("{lag}, for {count} of {nodes} destinations, in {mib:.1} MiB")),
    ]
    .into_iter()
    .map(|(name, value)| (name.to_owned(), value))
    .unzip();
    output::table(&[(Align::Left, names), (Align::Left, values)])
}
