//! How to reach etcd. `serve` has these as settings, and `backup` and `restore` as flags.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub const DEFAULT_TIMEOUT_MS: u64 = 2000;
const DEFAULT_PREFIX: &str = "/qosroute/";
const HEADING: &str = "Group";

// All are text, which is all that serde can flatten out of a variable.
#[derive(Clone, Debug, PartialEq, clap::Args, Serialize, Deserialize)]
#[group(skip)]
pub struct EtcdSettings {
    /// The etcd that holds a group's state: its members' URLs, with commas between
    #[arg(long, value_name = "URL[,URL...]", help_heading = HEADING)]
    pub etcd: Option<String>,

    /// What all the group's keys begin with
    #[arg(long, value_name = "PREFIX", default_value = DEFAULT_PREFIX, help_heading = HEADING)]
    #[serde(default = "default_prefix")]
    pub etcd_prefix: String,

    /// Use TLS with etcd, and trust this PEM file's authorities and not the system's
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub etcd_ca_cert: Option<PathBuf>,

    /// Show etcd this PEM certificate chain
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub etcd_client_cert: Option<PathBuf>,

    /// The PEM private key of that certificate
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub etcd_client_key: Option<PathBuf>,

    /// Expect this name in etcd's certificate, and not the URL's host
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub etcd_server_name: Option<String>,

    /// Log in to etcd as this user
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub etcd_user: Option<String>,

    /// A file with that user's password
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub etcd_password_file: Option<PathBuf>,
}

fn default_prefix() -> String {
    DEFAULT_PREFIX.into()
}

impl EtcdSettings {
    pub fn paths_mut(&mut self) -> [&mut Option<PathBuf>; 4] {
        let Self { etcd_ca_cert, etcd_client_cert, etcd_client_key, etcd_password_file, .. } = self;
        [etcd_ca_cert, etcd_client_cert, etcd_client_key, etcd_password_file]
    }
}
