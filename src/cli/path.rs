//! `qosroute path`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use super::client::Server;
use super::{NO_PATH, load, nodes, output, query, report};
use crate::algorithms::Scratch;
use crate::api::path_service_client::PathServiceClient;
use crate::api::{ComputePathRequest, PathAnswer};
use crate::engine::{Snapshot, Tables};
use crate::formats::Options;
use crate::model::Query;
use crate::wire::path::{encode_answer, encode_query};

#[derive(clap::Args)]
#[command(after_help = "Exits with 0 for a path, 1 for no path and 2 for an error.",
 mut_arg("server", |arg| arg.conflicts_with_all(["topology", "config"])))]
pub struct Args {
    #[command(flatten)]
    query: query::Args,

    #[command(flatten)]
    server: Server,

    /// Answer from this file, with no server
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,

    /// Print the answer as protobuf JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    file: load::FileArgs,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let query = args.query.to_query()?;
    let answer = match &args.topology {
        Some(file) => ask_file(file, &args, &query)?,
        None => {
            let has_no_options = args.file.options == Options::default();
            ensure!(has_no_options, "the flags for reading a file need --topology");
            ask_server(&args.server, &query)?
        }
    };
    let text =
        if args.json { output::json(&answer)? } else { report::answer(&answer, query.objective) };
    output::print(&text)?;
    answer.path.iter().for_each(|path| query::note_unused_bounds(&query, path));
    Ok(if answer.path.is_some() { ExitCode::SUCCESS } else { ExitCode::from(NO_PATH) })
}

fn ask_server(server: &Server, query: &Query) -> Result<PathAnswer> {
    let reply = server.call(async |channel| {
        let mut client = PathServiceClient::new(channel.clone());
        nodes::by_id_or_name(channel, query, async |query| {
            client.compute_path(ComputePathRequest { query: Some(encode_query(query)) }).await
        })
        .await
    });
    reply?.into_inner().answer.context("the server's reply has no answer")
}

fn ask_file(file: &Path, args: &Args, query: &Query) -> Result<PathAnswer> {
    let (settings, state) = load::for_one_command(file, &args.file)?;
    let query = &nodes::resolve(query, &nodes::of(state.graph()))?;

    // With the target's tables, the answer is the one that a server would give.
    let mut scratch = Scratch::default();
    let snapshot = Snapshot::without_tables(settings, state.graph(), state.version());
    let mut tables = Tables::rebased(&snapshot);
    if let Some(target) = snapshot.graph().find_node(&query.target) {
        tables.build_for(target, &mut scratch);
    }
    Ok(encode_answer(snapshot.with_tables(tables).answer(query, &mut scratch)?))
}
