//! The thread that keeps the tables up with the graph.
//!
//! When the tables lag, it takes the latest graph, builds the destinations that matter most for a
//! bounded time, and publishes them. Updates that come meanwhile do not restart it, and all fall to
//! the next rebuild. Between rebuilds it rests for as long as the last one took, so steady churn
//! takes at most half a core; the rest is capped, so churn cannot put a rebuild off for ever. While
//! nothing lags, it fills in the remaining destinations.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tracing::debug;

use super::metrics::Metrics;
use super::published::Published;
use crate::algorithms::Scratch;
use crate::engine::{Progress, Tables};

const FIRST_TABLE_PATIENCE: u32 = 4;
const MIN_REST: Duration = Duration::from_millis(10);
const MAX_REST: Duration = Duration::from_secs(1);
/// How often filling in publishes, and ranks the destinations again.
const FILL_SLICE: Duration = Duration::from_millis(500);
/// How often an idle rebuilder looks for destinations that have become popular.
const IDLE_CHECK: Duration = Duration::from_secs(1);
const DEMAND_HALF_LIFE: Duration = Duration::from_secs(30);

pub struct Rebuilder {
    published: Arc<Published>,
    metrics: Arc<Metrics>,
    build_time: Duration,
    scratch: Scratch,
}

impl Rebuilder {
    pub fn new(published: Arc<Published>, metrics: Arc<Metrics>, build_time: Duration) -> Self {
        Self { published, metrics, build_time, scratch: Scratch::default() }
    }

    /// Unpark the thread when the tables fall behind.
    pub fn run(mut self) {
        let (mut rested_at, mut faded_at) = (Instant::now(), Instant::now());
        loop {
            if self.published.peek().tables_lag() {
                thread::sleep(rested_at.saturating_duration_since(Instant::now()));
                let took = self.rebuild();
                rested_at = Instant::now() + took.clamp(MIN_REST, MAX_REST);
            } else if self.fill_in() == Progress::Finished {
                thread::park_timeout(IDLE_CHECK);
            }
            if faded_at.elapsed() >= DEMAND_HALF_LIFE {
                let snapshot = self.published.peek();
                snapshot.tables().demand().fade();
                snapshot.tables().wishes().fade();
                faded_at = Instant::now();
            }
        }
    }

    fn rebuild(&mut self) -> Duration {
        let begun = Instant::now();
        let mut tables = Tables::rebased(&self.published.snapshot());
        let mut plan = tables.plan(tables.base());
        let mut manners = Manners::new();
        // With no table at all to show for it, a rebuild would be wasted.
        let mut limit = FIRST_TABLE_PATIENCE * self.build_time;
        loop {
            let has_time = || {
                manners.give_way();
                begun.elapsed() < limit
            };
            if tables.build_next(&mut plan, &mut self.scratch, has_time) != Progress::Built {
                break;
            }
            limit = self.build_time;
        }

        let (version, destinations, took) = (tables.version(), tables.count(), begun.elapsed());
        self.metrics.observe_rebuild(took);
        self.published.publish_tables(tables, begun);
        debug!(version, destinations, ?took, "rebuilt the tables");
        took
    }

    /// Gives way as soon as a rebuild is due.
    fn fill_in(&mut self) -> Progress {
        let (begun, snapshot) = (Instant::now(), self.published.snapshot());
        if snapshot.tables_lag() {
            return Progress::Interrupted;
        }
        let (old, graph) = (snapshot.tables(), snapshot.graph());
        // A node with no links can come or go and leave the tables exact, but not their list.
        let is_same_list = old.base().shares_names_with(graph);
        if is_same_list && old.count() == graph.node_count() && old.wished_for().is_empty() {
            return Progress::Finished;
        }
        let mut tables = if is_same_list { old.clone() } else { Tables::rebased(&snapshot) };
        let mut plan = tables.plan(graph);
        let mut manners = Manners::new();
        let mut is_current = || {
            manners.give_way();
            !self.published.peek().tables_lag()
        };
        let mut build = || tables.build_next(&mut plan, &mut self.scratch, &mut is_current);

        let progress = build();
        if progress == Progress::Built || !is_same_list {
            while begun.elapsed() < FILL_SLICE && build() == Progress::Built {}
            self.published.publish_tables(tables, begun);
        }
        progress
    }
}

/// Lets a call that waits for this core go first, where it would else wait out a time slice. On a core
/// that is always wanted, the rebuilder still keeps a share.
struct Manners {
    begun: Instant,
    given: Duration,
}

impl Manners {
    fn new() -> Self {
        Self { begun: Instant::now(), given: Duration::ZERO }
    }

    fn give_way(&mut self) {
        let now = Instant::now();
        if 4 * self.given < 3 * (now - self.begun) + MIN_REST {
            thread::yield_now();
            self.given += now.elapsed();
        }
    }
}
