//! How to reach etcd. `serve` has these as settings, and `backup` and `restore` as flags.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

const DEFAULT_PREFIX: &str = "/qosroute/";
const HEADING: &str = "Group";

// All are text, which is all that serde can flatten out of a variable.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, Serialize, Deserialize)]
#[group(skip)]
pub struct EtcdSettings {
    /// The etcd that holds a group's state: its members' URLs, with commas between
    #[arg(long, value_name = "URL[,URL...]", help_heading = HEADING)]
    pub etcd: Option<String>,

    /// What all the group's keys begin with [default: /qosroute/]
    #[arg(long, value_name = "PREFIX", help_heading = HEADING)]
    pub etcd_prefix: Option<String>,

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

impl EtcdSettings {
    pub fn prefix(&self) -> &str {
        self.etcd_prefix.as_deref().unwrap_or(DEFAULT_PREFIX)
    }

    /// Fails if only the lesser ones are set, which would pass unseen.
    pub fn are_in_use(&self) -> Result<bool> {
        ensure!(
            self.etcd.is_some() || *self == Self::default(),
            "etcd_prefix, and the settings for etcd's TLS and login, need etcd (--etcd URL)"
        );
        Ok(self.etcd.is_some())
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            etcd: self.etcd.or(other.etcd),
            etcd_prefix: self.etcd_prefix.or(other.etcd_prefix),
            etcd_ca_cert: self.etcd_ca_cert.or(other.etcd_ca_cert),
            etcd_client_cert: self.etcd_client_cert.or(other.etcd_client_cert),
            etcd_client_key: self.etcd_client_key.or(other.etcd_client_key),
            etcd_server_name: self.etcd_server_name.or(other.etcd_server_name),
            etcd_user: self.etcd_user.or(other.etcd_user),
            etcd_password_file: self.etcd_password_file.or(other.etcd_password_file),
        }
    }

    pub fn paths_mut(&mut self) -> [&mut Option<PathBuf>; 4] {
        let Self { etcd_ca_cert, etcd_client_cert, etcd_client_key, etcd_password_file, .. } = self;
        [etcd_ca_cert, etcd_client_cert, etcd_client_key, etcd_password_file]
    }
}
