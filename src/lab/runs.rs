//! Repeats an experiment.

use std::num::NonZero;
use std::thread;

use anyhow::{Result, anyhow};

/// The results are in the order of the runs, however many cores there are.
pub fn on_every_core<T: Send>(runs: u16, work: impl Fn(u16) -> Result<T> + Sync) -> Result<Vec<T>> {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let (runs, work) = (Vec::from_iter(0..runs), &work);
    thread::scope(|scope| {
        let threads: Vec<_> = (runs.chunks(runs.len().div_ceil(cores)))
            .map(|share| {
                scope.spawn(move || share.iter().map(|&run| work(run)).collect::<Result<Vec<_>>>())
            })
            .collect();
        let mut done = Vec::new();
        for thread in threads {
            done.extend(thread.join().map_err(|_| anyhow!("a run has crashed"))??);
        }
        Ok(done)
    })
}
