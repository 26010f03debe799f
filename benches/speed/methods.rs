//! Every method on the same queries, with a check that the exact ones agree.

use std::time::{Duration, Instant};

use qosroute::api::{Algorithm, PathQuery, Topology, Verdict};
use qosroute::stopwatch::{Lap, Latencies, Stopwatch, Workload};

use crate::dijkstra::Dijkstra;
use crate::plain::Network;
use crate::{boost, networks, server};

const IDLE_LESSONS: usize = 10;

pub struct Case {
    pub network: &'static str,
    pub bounds: usize,
    pub too_full: f64,
    pub varies_bandwidth: bool,
    pub queries: usize,
    pub destinations: usize,
    /// How long each of the slower methods may take. It answers the first so many queries.
    pub patience: Duration,
    pub boost_patience: Duration,
    pub through_grpc: bool,
    /// Every exact method must then prove every answer in its time.
    pub is_easy: bool,
}

pub fn print_header() {
    println!(
        "| Network | Bounds | Too full | Method | Queries | Mean us | p50 us | p99 us | Times ours | Paths found | Unproved | By tables |"
    );
    println!("{}|", "|---".repeat(12));
}

pub async fn compare(case: &Case) {
    let topology = networks::named(case.network, case.bounds);
    let mut engine = Stopwatch::new(topology.clone()).unwrap();
    let Case { bounds, too_full, varies_bandwidth, destinations, .. } = *case;
    let workload = Workload {
        queries: 2 * case.queries,
        destinations,
        bounds,
        too_full,
        varies_bandwidth,
        seed: 1,
    };
    // The timed queries are not those that warm the caches.
    let drawn = engine.draw(&workload).unwrap();
    let (queries, lessons) = drawn.split_at(case.queries);

    engine.learn(&drawn);
    let classless =
        laps(&mut engine, queries, if too_full > 0.0 { case.patience } else { Duration::ZERO });
    // Tables for bandwidth classes come only after many queries have wished for them.
    let (until, mut idle) = (Instant::now() + 8 * case.patience, 0);
    while too_full > 0.0 && idle < IDLE_LESSONS && Instant::now() < until {
        laps(&mut engine, lessons, 2 * case.patience);
        idle = if engine.learn(&drawn) { 0 } else { idle + 1 };
    }
    let ours = laps(&mut engine, queries, 4 * case.patience);
    let (queries, table) = (&queries[..ours.len()], Table { case, ours: &ours });
    table.add_laps("Ours", &ours);
    if too_full > 0.0 {
        table.add_laps("Ours, before class tables", &classless);
    }

    engine.drop_tables();
    table.add_laps("Ours, with no tables", &laps(&mut engine, queries, case.patience));
    let by_h_mcop =
        |query: &PathQuery| PathQuery { algorithm: Algorithm::HMcop.into(), ..query.clone() };
    table.add_laps(
        "H_MCOP",
        &laps(&mut engine, &Vec::from_iter(queries.iter().map(by_h_mcop)), case.patience),
    );
    add_others(&table, &topology, queries);
    if case.through_grpc {
        let (mut laps, on_server) =
            server::batches(topology, lessons, queries, 10 * case.patience).await;
        table.add_laps("Ours, in gRPC batches", &laps);
        laps.iter_mut().for_each(|lap| lap.took = on_server);
        table.add_laps("Ours, in gRPC batches, the server alone", &laps);
    }
}

/// Times the first so many queries: at least one.
fn laps(engine: &mut Stopwatch, queries: &[PathQuery], patience: Duration) -> Vec<Lap> {
    let until = Instant::now() + patience;
    let in_time =
        queries.iter().enumerate().take_while(|(at, _)| *at == 0 || Instant::now() < until);
    in_time.map(|(_, query)| engine.time(query).unwrap()).collect()
}

fn add_others(table: &Table, topology: &Topology, queries: &[PathQuery]) {
    let network = Network::new(topology);
    let queries = Vec::from_iter(queries.iter().map(|query| network.query(query)));
    let lap = |took, cost: Option<u64>, without_path| Lap {
        took,
        verdict: if cost.is_some() { Verdict::Optimal } else { without_path },
        cost,
        is_from_tables: false,
    };

    let mut dijkstra = Dijkstra::new(&network);
    let laps = queries.iter().map(|query| {
        let begun = Instant::now();
        let cost = dijkstra.search(query);
        lap(begun.elapsed(), cost, Verdict::Unknown)
    });
    table.add_laps("Dijkstra", &Vec::from_iter(laps));

    let boost::Run { costs, times } = boost::run(&network, &queries, table.case.boost_patience);
    let laps = times.iter().enumerate().map(|(at, &took)| match costs.get(at) {
        Some(&cost) => lap(took, cost, Verdict::Infeasible),
        None => lap(took, None, Verdict::Unknown),
    });
    table.add_laps(
        if times.len() > costs.len() { "Boost, cut off" } else { "Boost" },
        &Vec::from_iter(laps),
    );
}

struct Table<'a> {
    case: &'a Case,
    ours: &'a [Lap],
}

impl Table<'_> {
    /// Ratios are over the queries that both answered.
    fn add_laps(&self, method: &str, laps: &[Lap]) {
        let count = laps.len().min(self.ours.len());
        let (laps, ours) = (&laps[..count], &self.ours[..count]);
        let is_proved = |lap: &Lap| matches!(lap.verdict, Verdict::Optimal | Verdict::Infeasible);
        for (at, (lap, our)) in laps.iter().zip(ours).enumerate() {
            let cost = |lap: &Lap| lap.cost.unwrap_or(u64::MAX);
            let is_beaten = |one: &Lap, other: &Lap| is_proved(one) && cost(other) < cost(one);
            assert!(!is_beaten(lap, our) && !is_beaten(our, lap), "{method} differs on query {at}");
        }

        let is_exact = !["H_MCOP", "Dijkstra"].contains(&method);
        assert!(
            !(self.case.is_easy && is_exact) || laps.iter().all(is_proved),
            "{method} left some unproved"
        );

        let latencies =
            |laps: &[Lap]| Latencies::of(laps.iter().map(|lap| lap.took).collect()).unwrap();
        let Latencies { mean_us, p50_us, p99_us, .. } = latencies(laps);
        // In a batch, a query has no time of its own.
        let percentiles =
            if method.contains("gRPC") { "|".into() } else { format!("{p50_us:.1} | {p99_us:.1}") };
        let tally = |laps: &[Lap], holds: &dyn Fn(&Lap) -> bool| {
            laps.iter().filter(|it| holds(it)).count() as f64
        };
        let found = |laps| tally(laps, &|lap| lap.cost.is_some());
        println!(
            "| {} | {} | {:.0}%{} | {method} | {count} | {mean_us:.1} | {percentiles} | {:.1} | {:.0}% | {} | {:.0}% |",
            self.case.network,
            self.case.bounds,
            100.0 * self.case.too_full,
            if self.case.varies_bandwidth { ", varied" } else { "" },
            mean_us / latencies(ours).mean_us,
            100.0 * found(laps) / found(ours).max(1.0),
            tally(laps, &|lap| !is_proved(lap)),
            100.0 * tally(laps, &|lap| lap.is_from_tables) / count as f64,
        );
    }
}
