use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use qosroute::api::*;
use tokio::task::JoinSet;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::backup_of;
use super::history::{Race, check_links, network};
use super::lab::{Host, Lab, SIZE, settled};
use crate::harness::{Server, booking, eventually, signal};

const FLAGS: [&str; 2] = ["--max-staleness-ms", "2000"];

/// Until each of these members has had more changes acknowledged.
async fn progress(race: &Race, members: impl Iterator<Item = usize> + Clone) {
    let before = race.history().changes;
    eventually(async || members.clone().all(|it| race.history().changes[it] >= before[it] + 40))
        .await;
}

/// Gives the leader.
async fn recovery(race: &Race, servers: &[Server]) -> usize {
    progress(race, 0..SIZE).await;
    check_links(&servers[0].links().await);
    settled(&Vec::from_iter(servers)).await
}

async fn is_serving(server: &Server) -> bool {
    let reply =
        HealthClient::new(server.channel.clone()).check(HealthCheckRequest::default()).await;
    reply.unwrap().into_inner().status() == ServingStatus::Serving
}

/// It answers on, says how stale it is, refuses changes, and turns unready.
async fn check_out_of_touch(race: &Race, member: usize, server: &Server) {
    server.wait_until(|it| it.group.as_ref().is_some_and(|it| it.fault.contains("etcd"))).await;
    eventually(async || !is_serving(server).await).await;
    let (group, answers) =
        (server.status().await.group.unwrap(), race.history().answers[member].len());
    assert!(
        !group.leading
            && group.staleness_ms > 2000
            && server.metric("group_staleness_seconds") > 2.0
    );
    assert!(server.get("/readyz").contains(" 503 ") && server.get("/healthz").contains(" 200 "));
    let refusal = server.reserve(booking("never", "c", "d", 1)).await.unwrap_err();
    assert!(
        refusal.code() == tonic::Code::Unavailable && refusal.message().contains("etcd"),
        "{refusal:?}"
    );
    eventually(async || race.history().answers[member].len() > answers).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd, and the right to make network namespaces"]
async fn racing_reservations_outlast_a_leader_that_is_killed_paused_and_cut_off_and_an_etcd_with_no_majority()
 {
    let mut lab = Lab::new();
    let mut servers = Vec::from_iter((0..SIZE).map(|it| lab.start_server(it, &FLAGS)));
    let version = servers[0].update(network()).await.unwrap().version;
    let (race, mut clients) = (Arc::<Race>::default(), JoinSet::new());
    for (member, server) in servers.iter().enumerate() {
        server.wait_until(|it| it.version >= version).await;
        clients.spawn(race.clone().read(member, server.channel.clone()));
        for name in ["x", "y"] {
            clients.spawn(race.clone().write(
                member,
                format!("{name}{member}"),
                server.channel.clone(),
            ));
        }
    }
    let others = |one| (0..SIZE).filter(move |&it| it != one);

    let killed = recovery(&race, &servers).await;
    signal(&servers[killed].process, "KILL");
    progress(&race, others(killed)).await;
    servers[killed] = lab.start_server(killed, &FLAGS);

    let paused = recovery(&race, &servers).await;
    let failed_queries = race.history().failed_queries;
    assert!(others(killed).all(|it| failed_queries[it] == 0));
    signal(&servers[paused].process, "STOP");
    progress(&race, others(paused)).await;
    signal(&servers[paused].process, "CONT");

    let cut_off = recovery(&race, &servers).await;
    assert_ne!(cut_off, paused);
    lab.cut_off(Host::Server(cut_off));
    progress(&race, others(cut_off)).await;
    check_out_of_touch(&race, cut_off, &servers[cut_off]).await;
    lab.reconnect(Host::Server(cut_off));

    recovery(&race, &servers).await;
    lab.cut_off(Host::Etcd(0));
    progress(&race, 0..SIZE).await;
    signal(&lab.etcds[1].process, "KILL");
    for (member, server) in servers.iter().enumerate() {
        check_out_of_touch(&race, member, server).await;
    }
    lab.reconnect(Host::Etcd(0));
    lab.etcds[1] = lab.start_etcd(1);

    recovery(&race, &servers).await;
    race.is_over.store(true, Relaxed);
    clients.join_all().await;
    let last = servers[0].update(UpdateTopologyRequest::default()).await.unwrap().version;
    for server in &servers {
        server.wait_until(|it| it.version >= last).await;
        eventually(async || is_serving(server).await).await;
        assert!(backup_of(server).await == backup_of(&servers[0]).await);
    }
    let left = BTreeSet::from_iter(servers[0].reservations(0).await.into_iter().map(|it| it.id));
    let history = race.history();
    assert_eq!(history.check(&left), Ok(()));
    assert_eq!(history.failed_queries, failed_queries);
    assert!(history.refusals > 0 && history.unavailable.iter().all(|&it| it > 0));
}
