//! The server's settings: a TOML file, then `QOSROUTE_*` variables, then flags.
//!
//! One struct defines them all. A field's name is its key, its variable and its flag, and its
//! comment is its help.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, Parser};
use config::Environment;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::algorithms::mdwcra::Weighting;
use crate::algorithms::mefpa::Shape;
use crate::engine::{Fallback, Settings};
use crate::formats::Options;
use crate::formats::text::{self, CodePage};
use crate::model::Accounting;
use crate::model::units::{Bandwidth, BandwidthUnit, Delay, DelayUnit};

pub const DEFAULT_LISTEN: &str = "127.0.0.1:50051";
const PREFIX: &str = "QOSROUTE_";
const ENGINE: Settings = Settings::DEFAULT;

#[derive(Clone, Debug, PartialEq, Parser, Serialize, Deserialize)]
#[serde(default)]
#[command(mut_args = in_any_case)]
pub struct Config {
    /// Where to serve gRPC
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_LISTEN)]
    pub listen: String,

    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9464")]
    pub http_listen: String,

    /// A topology file to start with
    #[arg(long, value_name = "FILE")]
    pub topology: Option<PathBuf>,

    /// The unit of its capacities that are bare numbers, as in Mbps or G
    #[arg(long, value_name = "UNIT")]
    pub capacity_unit: Option<BandwidthUnit>,

    /// The unit of its delays and jitters that are bare numbers
    #[arg(long, value_name = "UNIT")]
    pub delay_unit: Option<DelayUnit>,

    /// The capacity of its links that have none, as in 10G
    #[arg(long, value_name = "RATE")]
    pub default_capacity: Option<Bandwidth>,

    /// The delay of its links that have no delay, distance or coordinates, as in 1ms
    #[arg(long, value_name = "TIME")]
    pub default_delay: Option<Delay>,

    /// Take each of its rows or edges as one direction; with =false, as both
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub directed: Option<bool>,

    /// Its code page, if it is not Unicode, as in windows-1250 [default: a guess]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<CodePage>,

    /// A folder to keep the state in; without it, the state is in memory only
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,

    /// How reservations count against what links advertise as free
    #[arg(long, value_name = "RULE", value_enum, default_value_t = ENGINE.accounting)]
    pub accounting: Accounting,

    /// The events by which a watcher may fall behind before it is cut off
    #[arg(long, value_name = "EVENTS", default_value_t = 100_000)]
    pub watch_backlog: usize,

    /// How much to log
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub log_level: LogLevel,

    /// What answers when the tables do not
    #[arg(long, value_enum, default_value_t = ENGINE.fallback)]
    pub fallback: Fallback,

    /// The steps that the exact search may take for one query
    #[arg(long, value_name = "STEPS", default_value_t = ENGINE.search_budget)]
    pub search_budget: u64,

    /// The memory that tables may take; 0 for no tables
    #[arg(long, value_name = "MIB", default_value_t = ENGINE.table_bytes >> 20)]
    pub table_memory_mib: usize,

    /// The time after which a rebuild publishes what it has; the rest is filled in behind
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    pub table_build_ms: u64,

    /// MEFPA's degree b: how many values each coefficient takes
    #[arg(long, value_name = "B", default_value_t = ENGINE.mefpa.degree)]
    pub mefpa_degree: u32,

    /// The degree is lowered until MEFPA has no more vectors than this
    #[arg(long, value_name = "COUNT", default_value_t = ENGINE.mefpa.max_vectors)]
    pub mefpa_max_vectors: u32,

    /// H_MCOP's exponent: 1 or more, or inf
    #[arg(long, value_name = "LAMBDA", default_value_t = ENGINE.h_mcop_lambda)]
    pub h_mcop_lambda: f64,

    /// What a path adds to the MDWCRA weight of its critical links
    #[arg(long, value_name = "WEIGHT", value_enum, default_value_t = ENGINE.mdwcra_weighting)]
    pub mdwcra_weight: Weighting,

    /// Seeds the sample of pairs that MDWCRA protects on a large network
    #[arg(long, default_value_t = ENGINE.seed)]
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

impl Default for Config {
    fn default() -> Self {
        Self::parse_from(["qosroute"])
    }
}

impl Config {
    /// Lays the variables over the file, and over both the flags that `matches` says were given.
    pub fn load(
        file: Option<&Path>,
        variables: impl Iterator<Item = (OsString, OsString)>,
        matches: Option<&ArgMatches>,
    ) -> Result<Self> {
        let variables: BTreeMap<_, _> = variables.filter(|(_, value)| !value.is_empty()).collect();
        let file = file.or(variables.get(OsStr::new("QOSROUTE_CONFIG")).map(Path::new));
        let mut config = file.map_or_else(|| Ok(Self::default()), Self::read)?;
        let command = Self::command();
        let keys: Vec<&str> = command.get_arguments().map(|arg| arg.get_id().as_str()).collect();

        // One at a time, so that an error can name its variable.
        for (name, value) in variables {
            let name = name.to_string_lossy();
            let Some(key) = name.strip_prefix(PREFIX).filter(|key| is_a_setting(key)) else {
                continue;
            };
            config = config.with(key, &value.to_string_lossy()).context(name.into_owned())?;
        }
        for key in keys {
            let given = matches.filter(|it| it.value_source(key) == Some(ValueSource::CommandLine));
            if let Some(value) = given.and_then(|it| it.get_raw(key)?.next()) {
                let flag = format!("--{}", key.replace('_', "-"));
                config = config.with(key, &value.to_string_lossy()).context(flag)?;
            }
        }
        Ok(config)
    }

    pub fn engine(&self) -> Settings {
        Settings {
            fallback: self.fallback,
            search_budget: self.search_budget,
            table_bytes: self.table_memory_mib.saturating_mul(1 << 20),
            mefpa: Shape { degree: self.mefpa_degree, max_vectors: self.mefpa_max_vectors },
            h_mcop_lambda: self.h_mcop_lambda,
            mdwcra_weighting: self.mdwcra_weight,
            seed: self.seed,
            accounting: self.accounting,
        }
    }

    /// How to read the topology file.
    pub fn reading(&self) -> Options {
        let Self {
            capacity_unit,
            delay_unit,
            default_capacity,
            default_delay,
            directed,
            encoding,
            ..
        } = *self;
        Options { capacity_unit, delay_unit, default_capacity, default_delay, directed, encoding }
    }

    /// The settings that name a file or a folder.
    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.topology, &mut self.data_dir].into_iter().flatten()
    }

    pub fn table_build_time(&self) -> Duration {
        Duration::from_millis(self.table_build_ms)
    }

    fn read(file: &Path) -> Result<Self> {
        let mut config =
            Self::parse_toml(&text::read(file, None)?.text).context(text::name(file))?;
        let folder = file.parent().unwrap_or(file);
        config.paths_mut().for_each(|path| *path = folder.join(&path));
        Ok(config)
    }

    fn parse_toml(text: &str) -> Result<Self> {
        let settings: BTreeMap<Spanned<String>, toml::Value> =
            toml::from_str(text).map_err(|error| {
                let at = error.span().map_or(0, |span| span.start);
                let shown = text.lines().nth(text::line_at(text, at) - 1).unwrap_or_default();
                text::error_at(text, at, format!("{}, in {shown:?}", error.message()))
            })?;
        let (mut config, mut seen) = (Self::default(), HashSet::new());
        for (key, value) in settings {
            let fail = |cause| text::error_at(text, key.span().start, format!("{key}: {cause:#}"));
            let name = key.get_ref().to_lowercase().replace('-', "_");
            if !seen.insert(name.clone()) {
                return Err(fail(anyhow!("it is set twice")));
            }
            // Text may stand for any value, but `false` is not the name of a folder.
            if !value.is_str()
                && let Err(error) =
                    toml::Table::from_iter([(name, value.clone())]).try_into::<Self>()
            {
                return Err(fail(anyhow!("{}", error.message())));
            }
            let value = value.as_str().map_or_else(|| value.to_string(), String::from);
            config = config.with(key.get_ref(), &value).map_err(fail)?;
        }
        Ok(config)
    }

    /// Sets one key from text. Neither a key's case counts, nor that of a word from a list.
    fn with(&self, key: &str, text: &str) -> Result<Self> {
        let (key, command) = (key.to_lowercase().replace('-', "_"), Self::command());
        let argument = (command.get_arguments().find(|argument| *argument.get_id() == key))
            .context("unknown setting; see `qosroute serve --help`")?;
        let is_word = !argument.get_possible_values().is_empty();
        let text = if is_word { text.to_lowercase() } else { text.into() };
        // The flag's parser has the better errors: it lists the values that would do.
        let flag = format!("--{}={text}", key.replace('_', "-"));
        if let Err(error) = Self::try_parse_from(["qosroute", &flag]) {
            let report = error.to_string();
            let cause =
                report.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            bail!("{}", cause.replace("\n ", ""));
        }
        let setting = HashMap::from([(key, text)]);
        let layers = config::Config::builder()
            .add_source(config::Config::try_from(self)?)
            .add_source(Environment::default().source(Some(setting)));
        layers.build()?.try_deserialize::<Self>()?.checked()
    }

    fn checked(self) -> Result<Self> {
        for (key, address) in [("listen", &self.listen), ("http_listen", &self.http_listen)] {
            let has_port =
                address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
            ensure!(has_port, "{key} must be HOST:PORT, not {address:?}");
        }
        // Labels are numbered in 32 bits, and each takes several steps.
        within("search_budget", self.search_budget, 1..=4_000_000_000)?;
        within("table_build_ms", self.table_build_ms, 1..=600_000)?;
        within("watch_backlog", self.watch_backlog, 1..=10_000_000)?;
        within("mefpa_degree", self.mefpa_degree, 2..=64)?;
        within("mefpa_max_vectors", self.mefpa_max_vectors, 1..=1024)?;
        within("h_mcop_lambda", self.h_mcop_lambda, 1.0..=f64::INFINITY)?;
        // The largest integer that TOML has.
        within("seed", self.seed, 0..=i64::MAX as u64)?;
        Ok(self)
    }
}

fn in_any_case(flag: clap::Arg) -> clap::Arg {
    let takes_value = flag.get_action().takes_values();
    flag.ignore_case(takes_value)
}

/// The command line's own variables are not, nor are those that Kubernetes sets in every pod when
/// there is a service called `qosroute`, or `qosroute-something`.
fn is_a_setting(key: &str) -> bool {
    let is_service_link = key.split('_').any(|word| word == "SERVICE" || word == "PORT");
    !is_service_link && !["CONFIG", "SERVER"].contains(&key)
}

fn within<T: PartialOrd + Debug>(key: &str, value: T, range: RangeInclusive<T>) -> Result<()> {
    let (least, most) = (range.start(), range.end());
    ensure!(range.contains(&value), "{key} must be from {least:?} to {most:?}, not {value:?}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn load(file: &str, variables: &[(&str, &str)], flags: &[&str]) -> Result<Config, String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("qosroute.toml");
        fs::write(&path, file).unwrap();
        let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
        let matches = Config::command().get_matches_from([&["qosroute"], flags].concat());
        Config::load(Some(&path), variables, Some(&matches)).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn flags_outrank_variables_which_outrank_the_file() {
        let config = load(
            "seed = 5\nmefpa_degree = 5\nsearch_budget = 5\nh_mcop_lambda = 2",
            &[("QOSROUTE_MEFPA_DEGREE", "6"), ("QOSROUTE_SEARCH_BUDGET", "6")],
            &["--search-budget", "7", "--h-mcop-lambda", "inf", "--fallback", "h_mcop"],
        );
        let expected = Config {
            seed: 5,
            mefpa_degree: 6,
            search_budget: 7,
            fallback: Fallback::HMcop,
            ..Config::default()
        };
        assert_eq!(config, Ok(expected));
    }

    #[test]
    fn an_error_names_where_the_setting_came_from() {
        for (error, cause) in [
            (load("seed = 1\nsead = 2", &[], &[]), "qosroute.toml: line 2: sead: unknown setting"),
            (
                load("fallback = 'fast'", &[], &[]),
                "qosroute.toml: line 1: fallback: invalid value 'fast'",
            ),
            (
                load("mefpa_degree = 1", &[], &[]),
                "line 1: mefpa_degree: mefpa_degree must be from 2",
            ),
            (load("data_dir = false", &[], &[]), "line 1: data_dir: invalid type: boolean"),
            (load("seed = 1\nSEED = 2", &[], &[]), "it is set twice"),
            (load("listen = '50051'", &[], &[]), "listen must be HOST:PORT"),
            (load("", &[("QOSROUTE_LOG_LEVEL", "loud")], &[]), "possible values: error, warn"),
            (load("", &[("QOSROUTE_SEAD", "2")], &[]), "QOSROUTE_SEAD: unknown setting"),
            (load("", &[("QOSROUTE_SEED", "-2")], &[]), "QOSROUTE_SEED: invalid"),
            (load("", &[], &["--h-mcop-lambda", "nan"]), "--h-mcop-lambda: h_mcop_lambda must be"),
        ] {
            let error = error.unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn the_files_letter_case_changes_nothing() {
        let clean =
            "log_level = 'debug'\nfallback = 'h_mcop'\ncapacity_unit = 'Gbps'\ndirected = true";
        let shouted = clean.to_uppercase().replace("TRUE", "true");
        assert_eq!(load(&shouted, &[], &[]).unwrap(), load(clean, &[], &[]).unwrap());
    }

    #[test]
    fn variables_that_are_not_settings_are_left_alone() {
        let variables = [
            ("QOSROUTE_SERVICE_HOST", "10.0.0.1"),
            ("QOSROUTE_PORT_50051_TCP", "tcp://10.0.0.1:50051"),
            ("QOSROUTE_SERVER", "localhost:1"),
            ("QOSROUTE_SEED", ""),
        ];
        assert_eq!(load("", &variables, &[]), Ok(Config::default()));
        let is_reachable = |arg: &clap::Arg| is_a_setting(&arg.get_id().as_str().to_uppercase());
        assert!(Config::command().get_arguments().all(is_reachable));
    }

    #[test]
    fn a_topology_is_found_beside_the_file_that_names_it() {
        let topology = load("topology = 'net.json'", &[], &[]).unwrap().topology.unwrap();
        assert!(topology.is_absolute() && topology.ends_with("net.json"), "{topology:?}");
    }

    #[test]
    fn the_printed_settings_parse_back() {
        let flags = "--mdwcra-weight count --directed --default-capacity 2.5G --default-delay 1500us \
            --capacity-unit M --encoding cp1250";
        let flags = Vec::from_iter(flags.split(' '));
        let config = load("", &[("QOSROUTE_DELAY_UNIT", "ms")], &flags);
        assert_eq!(load(&toml::to_string(config.as_ref().unwrap()).unwrap(), &[], &[]), config);
    }

    #[test]
    fn the_sample_file_and_the_manual_have_every_setting() {
        let sample = include_str!("../../deploy/qosroute.toml");
        let manual = include_str!("../../docs/configuration.md");
        assert_eq!(load(sample, &[], &[]), Ok(Config::default()));
        for key in Config::command().get_arguments().map(|arg| arg.get_id()) {
            assert!(sample.contains(&format!("{key} = ")), "{key} is not in the sample");
            assert!(manual.contains(&format!("| `{key}` |")), "{key} is not in the manual");
        }
    }
}
