//! The `qosroute` command.

mod client;
mod load;
mod output;
mod path;
mod serve;
mod status;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

/// The same code that clap gives to bad usage.
const FAILED: u8 = 2;

/// A QoS route server that answers from precomputed tables and proves its answers
#[derive(Parser)]
#[command(name = "qosroute", version)]
enum Command {
    /// Run the route server
    Serve(serve::Args),
    /// Find a path, on a server or in a topology file
    Path(path::Args),
    /// Show a server's topology size and the state of its tables
    Status(status::Args),
}

pub fn run() -> ExitCode {
    let matches = Command::command().get_matches();
    let outcome = match Command::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()) {
        Command::Serve(args) => serve::run(&args, matches.subcommand_matches("serve")),
        Command::Path(args) => path::run(args),
        Command::Status(args) => status::run(&args),
    };
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "error: {}", output::printable(&format!("{error:#}")));
        ExitCode::from(FAILED)
    })
}
