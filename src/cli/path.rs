//! `qosroute path`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::client::Server;
use super::{NO_PATH, load, output, query, report};
use crate::algorithms::Scratch;
use crate::api::path_service_client::PathServiceClient;
use crate::api::{ComputePathRequest, PathAnswer};
use crate::engine::{Snapshot, Tables};
use crate::model::Query;
use crate::wire::path::{encode_answer, encode_query};

#[derive(clap::Args)]
#[command(after_help = "Exits with 0 for a path, 1 for no path and 2 for an error.",
 mut_arg("server", |arg| arg.conflicts_with_all(["topology", "delay_unit", "config"])))]
pub struct Args {
    #[command(flatten)]
    query: query::Args,

    #[command(flatten)]
    server: Server,

    /// Answer from this file, with no server
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,

    #[command(flatten)]
    file: load::FileArgs,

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
    answer.path.iter().for_each(|path| query::note_unused_bounds(&query, path));
    Ok(if answer.path.is_some() { ExitCode::SUCCESS } else { ExitCode::from(NO_PATH) })
}

fn ask_server(server: &Server, query: Query) -> Result<PathAnswer> {
    let request = ComputePathRequest { query: Some(encode_query(query)) };
    let reply = server
        .call(async |channel| Ok(PathServiceClient::new(channel).compute_path(request).await?));
    reply?.into_inner().answer.context("the server's reply has no answer")
}

fn ask_file(file: &Path, args: &Args, query: &Query) -> Result<PathAnswer> {
    let (settings, state) = load::for_one_command(file, &args.file)?;

    // With the target's tables, the answer is the one that a server would give.
    let mut scratch = Scratch::default();
    let snapshot = Snapshot::without_tables(settings, state.graph(), state.version());
    let mut tables = Tables::rebased(&snapshot);
    if let Some(target) = snapshot.graph().find_node(&query.target) {
        tables.build_for(target, &mut scratch);
    }
    Ok(encode_answer(snapshot.with_tables(tables).answer(query, &mut scratch)?))
}
