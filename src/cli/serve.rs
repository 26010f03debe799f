//! `qosroute serve`.

use std::env;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::ArgMatches;
use tracing::{Level, info, warn};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::{load, output};
use crate::formats::Options;
use crate::server;
use crate::server::config::{Config, LogLevel};
use crate::state::State;

#[derive(clap::Args)]
#[command(after_help = "Each setting is also a key of the file and a variable: --http-listen is \
    http_listen and QOSROUTE_HTTP_LISTEN. Flags outrank variables, which outrank the file.")]
pub struct Args {
    /// A TOML file of settings [env: QOSROUTE_CONFIG]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Print the settings in force, as TOML, and exit
    #[arg(long)]
    print_config: bool,

    /// Only declares the flags; [`Config::load`] reads those that were given.
    #[command(flatten, next_help_heading = "Settings")]
    _settings: Config,
}

pub fn run(args: &Args, matches: Option<&ArgMatches>) -> Result<ExitCode> {
    let mut config = Config::load(args.config.as_deref(), env::vars_os(), matches)?;
    if args.print_config {
        // So that it reads back the same from any folder.
        config.topology = config.topology.map(std::path::absolute).transpose()?;
        output::print(&toml::to_string(&config)?)?;
        return Ok(ExitCode::SUCCESS);
    }
    start_logging(config.log_level);
    let state = first_state(&config)?;

    let runtime = tokio::runtime::Runtime::new()?;
    let served = runtime.block_on(server::serve(&config, state));
    // Searches that outlived the drain have nobody left to answer.
    runtime.shutdown_background();
    served.map(|()| ExitCode::SUCCESS)
}

fn first_state(config: &Config) -> Result<State> {
    let Some(file) = &config.topology else {
        info!("starting with no topology");
        return Ok(State::default());
    };
    let (state, notes) = load::load(file, Options { delay_unit: config.delay_unit })?;
    notes.iter().for_each(|note| warn!(?file, "{note}"));
    let graph = state.graph();
    let (nodes, links, components) =
        (graph.node_count(), graph.link_count(), graph.component_count());
    info!(?file, nodes, links, components, "loaded the topology");
    Ok(state)
}

fn start_logging(level: LogLevel) {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // Below warnings, the libraries log each HTTP/2 frame.
    let filter = Targets::new().with_default(level.min(Level::WARN)).with_target("qosroute", level);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        // Reporting a closed standard error on standard error would panic.
        .log_internal_errors(false);
    tracing_subscriber::registry().with(lines).with(filter).init();
}
