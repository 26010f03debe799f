//! What goes on beside the queries.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use qosroute::api::reservation_service_client::ReservationServiceClient;
use qosroute::api::topology_service_client::TopologyServiceClient;
use qosroute::api::*;
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use tokio::time::{Interval, MissedTickBehavior};

use crate::Soak;
use crate::harness::{GBPS, narrow_channel};

const MOST_HELD: usize = 300;
const MOST_STALLED: usize = 10;

impl Soak {
    /// Changes a link's cost and delay up to 200 times a second, and now and then takes one down.
    pub async fn churn(&self) {
        let (rng, mut ticks) = (&mut ChaCha8Rng::seed_from_u64(1), every(5));
        while self.goes_on(&mut ticks).await {
            let link = self.topology.links.choose(rng).unwrap();
            let mut vary = |value: u32| Some(rng.random_range(value * 4 / 5..=value * 5 / 4));
            let (id, cost, delay_us) = (link.id.clone(), vary(link.cost()), vary(link.delay_us()));
            let down = Some(rng.random_bool(0.05));
            let patch = LinkPatch { id, cost, delay_us, down, ..Default::default() };
            let update =
                UpdateTopologyRequest { patches: vec![patch.clone()], ..Default::default() };
            let version = self.server.update(update).await.unwrap().version;
            self.truth.send_modify(|truth| truth.record(&patch, version));
        }
    }

    /// Reserves up to 50 times a second, and releases the oldest. Gives the ids that it holds at the end.
    pub async fn book(&self) -> BTreeSet<String> {
        let (rng, mut ticks) = (&mut ChaCha8Rng::seed_from_u64(2), every(20));
        let (mut held, mut serial) = (VecDeque::new(), 0);
        while self.goes_on(&mut ticks).await {
            serial += 1;
            let bandwidth_bps = rng.random_range(GBPS / 10..2 * GBPS);
            let query =
                Some(PathQuery { bandwidth_bps, ..self.queries.choose(rng).unwrap().clone() });
            let request = ReserveRequest { id: format!("r{serial}"), query, ..Default::default() };
            held.extend(self.server.reserve(request).await.unwrap().reservation.map(|it| it.id));
            if held.len() > MOST_HELD {
                let request = ReleaseRequest { id: held.pop_front().unwrap() };
                assert!(self.server.ledger().release(request).await.unwrap().into_inner().released);
            }
        }
        held.into_iter().collect()
    }

    /// Each second a new client asks for the topology and a watch, and reads neither.
    pub async fn stall(&self) {
        let (mut ticks, mut stalled) = (every(1000), VecDeque::new());
        while self.goes_on(&mut ticks).await {
            let channel = narrow_channel(&self.server.grpc);
            let mut ledger = ReservationServiceClient::new(channel.clone());
            let watch = ledger.watch_reservations(WatchReservationsRequest {}).await;
            let topology = TopologyServiceClient::new(channel)
                .get_topology(GetTopologyRequest::default())
                .await;
            stalled.push_front((watch, topology));
            stalled.truncate(MOST_STALLED);
        }
    }

    /// The server holds just these, and each link's booking is the sum of the paths across it.
    pub async fn check_ledger(&self, held: &BTreeSet<String>) {
        // Unrouted reservations may still be finding paths.
        let (reservations, links) = loop {
            let version = self.server.status().await.version;
            let both = (self.server.reservations(0).await, self.server.links().await);
            if self.server.status().await.version == version {
                break both;
            }
        };
        assert!(!held.is_empty() && *held == reservations.iter().map(|it| it.id.clone()).collect());
        let mut booked = HashMap::<&str, u64>::new();
        for (query, path) in
            reservations.iter().filter_map(|it| it.query.as_ref().zip(it.path.as_ref()))
        {
            assert!(path.delay_us() <= query.max_delay_us(), "{query:?} {path:?}");
            path.links.iter().for_each(|id| *booked.entry(id).or_default() += query.bandwidth_bps);
        }
        for link in &links {
            let most = if link.down { 0 } else { link.capacity_bps() };
            let sum = booked.remove(&*link.id).unwrap_or(0);
            assert!(sum == link.reserved_bps && sum <= most, "{sum} on {link:?}");
        }
        assert!(booked.is_empty(), "{booked:?}");
    }

    async fn goes_on(&self, ticks: &mut Interval) -> bool {
        ticks.tick().await;
        !self.is_over.load(Relaxed)
    }
}

fn every(ms: u64) -> Interval {
    let mut ticks = tokio::time::interval(Duration::from_millis(ms));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}
