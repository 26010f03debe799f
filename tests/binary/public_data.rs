//! Published maps and instances. They are not ours to ship: docs/development.md says where they go.

use std::fs;
use std::path::{Path, PathBuf};

use qosroute::api::{Link, PathQuery, UpdateTopologyRequest, Verdict};

use crate::harness::{GBPS, Server, link, qosroute, query, run, upsert};

fn data(name: &str) -> PathBuf {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(name);
    assert!(file.exists(), "{} is missing", file.display());
    file
}

#[tokio::test]
#[ignore = "needs the public data"]
async fn the_repetita_maps_load_whole_and_route() {
    for (name, unit, nodes, links, first) in [
        ("rf1239_real_hard", "ms", 315, 1944, (250, 10 * GBPS, 4000)),
        ("rf1755_real_hard", "ms", 87, 322, (500, 2_400_000_000, 1000)),
        ("rf3967_real_hard", "ms", 79, 294, (450, 10 * GBPS, 2000)),
        ("Geant2012", "us", 40, 122, (13, 7_166_666_000, 293)),
        ("Cogentco", "us", 197, 490, (10, GBPS, 825)),
    ] {
        let file = data(&format!("repetita/{name}.graph"));
        let server = Server::start(&["--topology", file.to_str().unwrap(), "--delay-unit", unit]);
        let (status, loaded) = (server.status().await, server.links().await);
        assert_eq!((status.node_count, status.link_count), (nodes, links));
        assert_eq!((loaded[0].cost(), loaded[0].capacity_bps(), loaded[0].delay_us()), first);
        let across = query(&loaded[0].source, &loaded[loaded.len() - 1].target);
        assert_eq!(server.answer(across).await.unwrap().verdict(), Verdict::Optimal);
    }
}

/// Beasley and Christofides (1989), from the OR-Library. Instance 14 has no path.
#[tokio::test]
#[ignore = "needs the public data"]
async fn the_resource_constrained_instances_reach_their_published_optima() {
    let optima = [
        131, 131, 2, 2, 100, 100, 6, 14, 420, 420, 6, 6, 448, 0, 9, 17, 652, 652, 6, 6, 858, 858,
        4, 5,
    ];
    let server = Server::start(&[]);
    for (number, optimum) in (1..).zip(optima) {
        let text = fs::read_to_string(data(&format!("rcsp/rcsp{number}.txt"))).unwrap();
        let values: Vec<u32> = text.split_whitespace().map(|word| word.parse().unwrap()).collect();
        let (nodes, resources) = (values[0] as usize, values[2] as usize);
        let names = || (0..resources).map(|k| format!("r{k}"));
        let arcs = values[3 + (2 + nodes) * resources..].chunks(3 + resources);
        let links = arcs.enumerate().map(|(index, arc)| Link {
            id: index.to_string(),
            extra_metrics: names().zip(arc[3..].iter().copied()).collect(),
            ..link(&arc[0].to_string(), &arc[1].to_string(), arc[2], 0)
        });
        server.update(UpdateTopologyRequest { replace: true, ..upsert(links) }).await.unwrap();

        let max_extra_metrics =
            names().zip(values[3 + resources..].iter().map(|&it| it.into())).collect();
        let answer = server
            .answer(PathQuery { max_extra_metrics, ..query("1", &nodes.to_string()) })
            .await
            .unwrap();
        let verdict = if number == 14 { Verdict::Infeasible } else { Verdict::Optimal };
        assert_eq!(
            (answer.verdict(), answer.path.unwrap_or_default().cost),
            (verdict, optimum),
            "rcsp{number}"
        );
    }
}

/// A short form of the comparison in docs/simulation.md.
#[test]
#[ignore = "needs the public data"]
fn between_core_nodes_the_default_blocks_at_most_half_of_what_least_delay_does() {
    let mut blocked = [0.0; 2];
    for (name, unit) in
        [("Geant2012", "us"), ("rf3967_real_hard", "ms"), ("rf1755_real_hard", "ms")]
    {
        let flags = "simulate --min-degree 3 --runs 2 --requests 1500 --policies m_mdwcra --json --delay-unit";
        let file = data(&format!("repetita/{name}.graph"));
        let (_, out, err) =
            run(qosroute().args(flags.split(' ')).args([unit, "--topology"]).arg(file));
        let results: serde_json::Value = serde_json::from_str(&out).expect(&err);
        (0..2).for_each(|row| {
            blocked[row] += results["policies"][row]["blocked"]["mean"].as_f64().unwrap()
        });
    }
    assert!(blocked[1] <= blocked[0] / 2.0, "{blocked:?}");
}
