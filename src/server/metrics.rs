//! The Prometheus metrics. Every label value is a `&'static str`, so none can come from a user.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};
use tonic::{Code, Status};

use super::published::Published;
use crate::engine::Snapshot;
use crate::model::{Algorithm, Answer, EventKind, Verdict};
use crate::state::{Outcome, State};

type Labels<const N: usize> = [(&'static str, &'static str); N];
type Histograms = Family<Labels<1>, Histogram, fn() -> Histogram>;
type Reading = fn(&Scrape) -> f64;

/// What gauges are read from.
struct Scrape {
    snapshot: Arc<Snapshot>,
    state: Arc<State>,
    lag: Duration,
}

const GAUGES: [(&str, &str, Reading); 12] = [
    ("topology_version", "The current version", |it| it.snapshot.version() as f64),
    ("topology_nodes", "Nodes", |it| it.state.graph().node_count() as f64),
    ("topology_links", "Links, up or down", |it| it.state.graph().link_count() as f64),
    ("topology_links_down", "Links that are down", |it| it.state.graph().gaps().down as f64),
    ("topology_pairs", "Declared ingress-egress pairs", |it| it.state.graph().pairs().len() as f64),
    ("table_lag_versions", "Versions by which the tables are behind", |it| {
        (it.snapshot.version() - it.snapshot.tables_version()) as f64
    }),
    ("table_lag_seconds", "Time for which the tables have been behind", |it| it.lag.as_secs_f64()),
    ("table_memory_bytes", "Memory that the tables take", |it| it.snapshot.tables().bytes() as f64),
    ("table_destinations", "Destinations with tables", |it| it.snapshot.tables().count() as f64),
    ("reservations_active", "Reservations with a path", |it| {
        it.state.ledger().active_count() as f64
    }),
    ("reservations_unrouted", "Reservations with none", |it| {
        it.state.ledger().unrouted_count() as f64
    }),
    ("booked_bits_per_second", "The bandwidth of all booked paths", |it| {
        it.state.ledger().booked_bps() as f64
    }),
];

pub struct Metrics {
    registry: Registry,
    /// Looked up once, to keep hashing off the path of a query. By algorithm, then by verdict.
    answers: [(Histogram, [Counter; Verdict::ALL.len()]); Algorithm::ALL.len()],
    query_errors: Family<Labels<1>, Counter>,
    call_durations: Histograms,
    updates: Family<Labels<1>, Counter>,
    update_duration: Histogram,
    rebuild_duration: Histogram,
    reservation_events: [Counter; EventKind::ALL.len()],
    reservation_refusals: Counter,
    watchers_cut_off: Counter,
    commit_duration: Histogram,
    commit_failures: Counter,
    gauges: [Gauge<f64, AtomicU64>; GAUGES.len()],
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("qosroute");
        let (registry_ref, histograms) =
            (&mut registry, || Histograms::new_with_constructor(seconds));
        let queries: Family<Labels<2>, Counter> =
            add(registry_ref, "queries", "Queries answered", Family::default());
        let help = "Time that the engine took over a query";
        let query_durations = add(registry_ref, "query_duration_seconds", help, histograms());
        let answers = Algorithm::ALL.map(|algorithm| {
            let by = ("answered_by", algorithm.name());
            let count =
                |verdict: Verdict| queries.get_or_create_owned(&[("verdict", verdict.name()), by]);
            (query_durations.get_or_create_owned(&[by]), Verdict::ALL.map(count))
        });

        let events: Family<Labels<1>, Counter> =
            add(registry_ref, "reservation_events", "Changes to reservations", Family::default());

        let metrics = Self {
            reservation_events: EventKind::ALL
                .map(|it| events.get_or_create_owned(&[("event", it.name())])),
            reservation_refusals: add(
                registry_ref,
                "reservation_refusals",
                "Requests with no path",
                Counter::default(),
            ),
            watchers_cut_off: add(
                registry_ref,
                "watchers_cut_off",
                "Watchers too far behind",
                Counter::default(),
            ),
            commit_duration: add(
                registry_ref,
                "store_commit_duration_seconds",
                "Time over a commit",
                seconds(),
            ),
            commit_failures: add(
                registry_ref,
                "store_commit_failures",
                "Commits that failed",
                Counter::default(),
            ),
            answers,
            query_errors: add(
                registry_ref,
                "query_errors",
                "Queries that failed",
                Family::default(),
            ),
            call_durations: add(
                registry_ref,
                "call_duration_seconds",
                "Time over a call, with any wait for a worker or the writer",
                histograms(),
            ),
            updates: add(registry_ref, "updates", "Topology updates", Family::default()),
            update_duration: add(
                registry_ref,
                "update_duration_seconds",
                "Time from an update's arrival to its reply",
                seconds(),
            ),
            rebuild_duration: add(
                registry_ref,
                "table_rebuild_duration_seconds",
                "Time that a rebuild of the tables took",
                seconds(),
            ),
            gauges: GAUGES.map(|(name, help, _)| add(registry_ref, name, help, Gauge::default())),
            registry,
        };
        // A series that starts at zero lets `rate` see its first event.
        for result in ["applied", "stale", "refused"] {
            metrics.updates.get_or_create_owned(&[("result", result)]);
        }
        for code in [Code::InvalidArgument, Code::NotFound, Code::ResourceExhausted] {
            metrics.query_errors.get_or_create_owned(&code_label(code));
        }
        metrics
    }

    pub fn observe_answer(&self, answer: &Answer, took: Duration) {
        let (durations, counts) = &self.answers[answer.answered_by as usize];
        durations.observe(took.as_secs_f64());
        counts[answer.verdict as usize].inc();
    }

    pub fn count_query_error(&self, status: &Status) {
        self.query_errors.get_or_create(&code_label(status.code())).inc();
    }

    pub fn observe_call(&self, method: &'static str, took: Duration) {
        self.call_durations.get_or_create(&[("method", method)]).observe(took.as_secs_f64());
    }

    pub fn observe_update(&self, result: &Result<Outcome, Status>, took: Duration) {
        let result = match result {
            Ok(Outcome { stale: false, .. }) => "applied",
            Ok(Outcome { stale: true, .. }) => "stale",
            Err(_) => "refused",
        };
        self.updates.get_or_create(&[("result", result)]).inc();
        self.update_duration.observe(took.as_secs_f64());
    }

    pub fn observe_outcome(&self, outcome: &Outcome) {
        self.reservation_refusals.inc_by(outcome.refusal.is_some().into());
        for event in &outcome.events {
            self.reservation_events[event.kind as usize].inc();
        }
    }

    pub fn count_watcher_cut_off(&self) {
        self.watchers_cut_off.inc();
    }

    pub fn observe_commit(&self, succeeded: bool, took: Duration) {
        self.commit_duration.observe(took.as_secs_f64());
        self.commit_failures.inc_by((!succeeded).into());
    }

    pub fn observe_rebuild(&self, took: Duration) {
        self.rebuild_duration.observe(took.as_secs_f64());
    }

    pub fn render(&self, published: &Published) -> Result<String, fmt::Error> {
        let scrape = Scrape {
            snapshot: published.snapshot(),
            state: published.state(),
            lag: published.lag(),
        };
        for (gauge, (_, _, read)) in self.gauges.iter().zip(GAUGES) {
            gauge.set(read(&scrape));
        }
        let mut text = String::new();
        encode(&mut text, &self.registry).map(|()| text)
    }
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

/// From a table hit to a rebuild, in steps of about three.
fn seconds() -> Histogram {
    Histogram::new([
        1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0,
    ])
}

fn code_label(code: Code) -> Labels<1> {
    let name = match code {
        Code::InvalidArgument => "invalid_argument",
        Code::NotFound => "not_found",
        Code::ResourceExhausted => "resource_exhausted",
        _ => "internal",
    };
    [("code", name)]
}
