//! Reaches a group's state with no server between.

use std::time::Duration;

use anyhow::Result;

use crate::store::etcd::{DEFAULT_TIMEOUT_MS, EtcdSettings, Log};

pub fn with_log<T>(settings: &EtcdSettings, work: impl AsyncFnOnce(Log) -> Result<T>) -> Result<T> {
    let log = Log::open(settings, Duration::from_millis(DEFAULT_TIMEOUT_MS))?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work(log))
}
