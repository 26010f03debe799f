//! `qosroute path`.

pub(super) mod query;
pub(super) mod report;

use std::env;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::client::Server;
use super::{load, output};
use crate::algorithms::Scratch;
use crate::api::path_service_client::PathServiceClient;
use crate::api::{ComputePathRequest, PathAnswer};
use crate::engine::{Snapshot, Tables};
use crate::formats::Options;
use crate::model::Query;
use crate::model::units::DelayUnit;
use crate::server::config::Config;
use crate::wire::path::{encode_answer, encode_query};

const NO_PATH: u8 = 1;

#[derive(clap::Args)]
#[command(after_help = "Exits with 0 for a path, 1 for no path and 2 for an error.")]
pub struct Args {
    #[command(flatten)]
    query: query::Args,

    #[command(flatten)]
    server: Server,

    /// Answer from this file, with no server
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    topology: Option<PathBuf>,

    /// The unit of a Repetita file's delays [default: us]
    #[arg(long, value_name = "UNIT", requires = "topology", conflicts_with = "server")]
    delay_unit: Option<DelayUnit>,

    /// With --topology: answer as a server with these settings would [env: QOSROUTE_CONFIG]
    #[arg(long, value_name = "FILE", requires = "topology", conflicts_with = "server")]
    config: Option<PathBuf>,

    /// Print the answer as protobuf JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let query = args.query.to_query()?;
    let answer = match &args.topology {
        Some(file) => ask_file(file, &args, &query)?,
        None => ask_server(&args.server, query.clone())?,
    };
    let text =
        if args.json { output::json(&answer)? } else { report::answer(&answer, query.objective) };
    output::print(&text)?;
    if let Some(path) = &answer.path {
        // A mistyped name bounds nothing, and would otherwise pass unseen.
        for name in
            query.max_extra_metrics.keys().filter(|&it| !path.extra_metrics.contains_key(it))
        {
            output::note(&format!("no link of this path has a metric named {name:?}"));
        }
    }
    Ok(if answer.path.is_some() { ExitCode::SUCCESS } else { ExitCode::from(NO_PATH) })
}

fn ask_server(server: &Server, query: Query) -> Result<PathAnswer> {
    let request = ComputePathRequest { query: Some(encode_query(query)) };
    let reply =
        server.call(async |channel| PathServiceClient::new(channel).compute_path(request).await);
    reply?.answer.context("the server's reply has no answer")
}

fn ask_file(file: &Path, args: &Args, query: &Query) -> Result<PathAnswer> {
    let config = Config::load(args.config.as_deref(), env::vars_os(), None)?;
    let (state, notes) =
        load::load(file, Options { delay_unit: args.delay_unit.or(config.delay_unit) })?;
    notes.iter().for_each(|note| output::note(note));

    // With the target's tables, the answer is the one that a server would give.
    let mut scratch = Scratch::default();
    let snapshot =
        Snapshot::empty(config.engine()).with_graph(state.graph().clone(), state.version());
    let mut tables = Tables::rebased(&snapshot);
    if let Some(target) = snapshot.graph().find_node(&query.target) {
        tables.build_for(target, &mut scratch);
    }
    Ok(encode_answer(snapshot.with_tables(tables).answer(query, &mut scratch)?))
}
