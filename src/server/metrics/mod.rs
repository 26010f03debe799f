//! The Prometheus metrics. Every label value is a `&'static str`, so none can come from a user.

mod gauges;

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};
use tonic::{Code, Status};

use super::Shared;
use crate::model::{Algorithm, Answer, EventKind, Verdict};
use crate::state::Outcome;
use gauges::{GAUGES, Scrape};

type Labels<const N: usize> = [(&'static str, &'static str); N];
type Histograms = Family<Labels<1>, Histogram, fn() -> Histogram>;

/// The codes with which the server turns a call away, where the call itself may be sound.
const REFUSALS: [Code; 3] =
    [Code::Unauthenticated, Code::PermissionDenied, Code::ResourceExhausted];

/// Why the server has closed a connection.
#[derive(Clone, Copy)]
pub enum Closing {
    OverLimit,
    Handshake,
    Unused,
    Stalled,
}

impl Closing {
    const NAMES: [&str; 4] = ["over_limit", "handshake", "unused", "stalled"];
}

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
    calls_refused: [Counter; REFUSALS.len()],
    connections_closed: [Counter; Closing::NAMES.len()],
    reload_failed: Gauge,
    advertisements: Counter,
    crankbacks: Counter,
    failed_errands: Counter,
    terms: Counter,
    forwarded: Counter,
    failed_compactions: Counter,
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

        let refused: Family<Labels<1>, Counter> =
            add(registry_ref, "calls_refused", "Calls turned away", Family::default());
        let closed: Family<Labels<1>, Counter> =
            add(registry_ref, "connections_closed", "Connections cut off", Family::default());
        let build: Family<Labels<1>, Gauge> =
            add(registry_ref, "build_info", "The release, in its label", Family::default());
        build.get_or_create(&[("version", env!("CARGO_PKG_VERSION"))]).set(1);

        let metrics = Self {
            calls_refused: REFUSALS.map(|code| refused.get_or_create_owned(&code_label(code))),
            connections_closed: Closing::NAMES
                .map(|it| closed.get_or_create_owned(&[("reason", it)])),
            reload_failed: add(
                registry_ref,
                "reload_failed",
                "1 if the last reload failed",
                Gauge::default(),
            ),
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
            advertisements: add(
                registry_ref,
                "advertisements",
                "Changes of this domain told to peers",
                Counter::default(),
            ),
            crankbacks: add(
                registry_ref,
                "crankbacks",
                "Routes across servers that failed",
                Counter::default(),
            ),
            failed_errands: add(
                registry_ref,
                "peer_call_failures",
                "Calls that another domain did not answer",
                Counter::default(),
            ),
            terms: add(
                registry_ref,
                "group_terms",
                "Times that it took the lead",
                Counter::default(),
            ),
            forwarded: add(
                registry_ref,
                "group_forwarded",
                "Changes that the leader answered for it",
                Counter::default(),
            ),
            failed_compactions: add(
                registry_ref,
                "group_compaction_failures",
                "Times that it could not free room in etcd",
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
        self.observe_verdict(answer.verdict, answer.answered_by, took);
    }

    pub fn observe_verdict(&self, verdict: Verdict, answered_by: Algorithm, took: Duration) {
        let (durations, counts) = &self.answers[answered_by as usize];
        durations.observe(took.as_secs_f64());
        counts[verdict as usize].inc();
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

    /// Other codes are not counted.
    pub fn observe_call_error(&self, code: Code) {
        if let Some(at) = REFUSALS.iter().position(|&it| it == code) {
            self.calls_refused[at].inc();
        }
    }

    pub fn count_closing(&self, reason: Closing) {
        self.connections_closed[reason as usize].inc();
    }

    pub fn observe_reload(&self, succeeded: bool) {
        self.reload_failed.set((!succeeded).into());
    }

    pub fn count_advertisement(&self) {
        self.advertisements.inc();
    }

    pub fn count_crankbacks(&self, count: u32) {
        self.crankbacks.inc_by(count.into());
    }

    pub fn count_failed_errand(&self) {
        self.failed_errands.inc();
    }

    pub fn count_term(&self) {
        self.terms.inc();
    }

    pub fn count_failed_compaction(&self) {
        self.failed_compactions.inc();
    }

    pub fn count_forwarded(&self) {
        self.forwarded.inc();
    }

    /// As OpenMetrics.
    pub fn render(&self, shared: &Shared) -> Result<String, fmt::Error> {
        let (snapshot, state) = (shared.published.snapshot(), shared.published.state());
        let scrape = Scrape { shared, snapshot, state };
        for (gauge, (_, _, read)) in self.gauges.iter().zip(GAUGES) {
            gauge.set(read(&scrape));
        }
        let mut text = String::new();
        encode(&mut text, &self.registry).map(|()| text)
    }
}

/// Rewrites our OpenMetrics in Prometheus's older format, which describes a counter by its full name.
pub fn in_plain_format(openmetrics: &str) -> String {
    let families = openmetrics.trim_end_matches("# EOF\n").split("# HELP ").skip(1);
    let rewrite = |family: &str| {
        let name = family.split(' ').next().unwrap_or_default();
        match family.contains(&format!("# TYPE {name} counter\n")) {
            true => format!("# HELP {family}").replacen(name, &format!("{name}_total"), 2),
            false => format!("# HELP {family}"),
        }
    };
    families.map(rewrite).collect()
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
        Code::Unavailable => "unavailable",
        Code::Unauthenticated => "unauthenticated",
        Code::PermissionDenied => "permission_denied",
        _ => "internal",
    };
    [("code", name)]
}
