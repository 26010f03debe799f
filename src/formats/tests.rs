use proptest::prelude::*;

use super::*;
use crate::model::{Link, Node};
use crate::testing::seeded;

const REPETITA: &str = "NODES 2\nlabel x y\nNew+York 0.0 0.0\nZürich 8.5 47.4\n\n\
    EDGES 2\nlabel src dest weight bw delay\nout 0 1 10 800000000 31.5\nback 1 0 0 2400000 32\n";
const JSON: &str = r#"{
  "nodes": [{"id": "Zürich"}],
  "links": [{"source": "Zürich", "target": "b", "capacity_bps": "800000000000", "delayUs": 5}]
}"#;

fn read_bytes(bytes: &[u8]) -> Result<Reading, String> {
    let options = Options { delay_unit: Some(DelayUnit::Ms) };
    text::decode(bytes).and_then(|text| parse(&text, options)).map_err(|error| format!("{error:#}"))
}

fn topology(text: &str) -> Topology {
    read_bytes(text.as_bytes()).unwrap().topology
}

#[test]
fn repetita_is_read_in_its_own_units() {
    let Topology { nodes, links, .. } = topology(REPETITA);
    assert_eq!(nodes[0], Node { name: "New York".into(), ..Node::new("New+York".into()) });
    assert_eq!((nodes[1].longitude, nodes[1].latitude), (Some(8.5), Some(47.4)));
    let out = Link {
        id: "out".into(),
        source: "New+York".into(),
        target: "Zürich".into(),
        capacity_bps: Some(800_000_000_000),
        delay_us: Some(31_500),
        cost: 10,
        ..Link::default()
    };
    assert_eq!((&links[0], links[1].cost), (&out, 0));
}

#[test]
fn what_the_reader_assumes_is_noted() {
    let text = REPETITA.replace("Zürich 8.5", "New+York 850").replace("back", "out");
    let Reading { topology, notes } = parse(&text, Options::default()).unwrap();
    assert_eq!((&*topology.links[1].id, &*topology.links[1].source), ("out#2", "New+York#2"));
    assert_eq!((topology.links[1].delay_us, topology.nodes[1].latitude), (Some(32), None));
    for (note, topic) in notes.iter().zip(["--delay-unit", "repeated labels", "coordinates"]) {
        assert!(note.contains(topic), "{note}");
    }
    assert_eq!(notes.len(), 3);
}

#[test]
fn json_gets_the_apis_defaults() {
    let link = &topology(JSON).links[0];
    assert_eq!((&*link.id, link.cost, link.delay_us), ("Zürich->b", 1, Some(5)));
    assert_eq!((link.capacity_bps, link.available_bps), (Some(800_000_000_000), None));
}

#[test]
fn json_integers_may_be_written_as_floats_and_strings_stay_as_they_are() {
    let text = r#"{"links": [{"source": "a\" 1.0 \\", "target": "1e3", "capacity_bps": 1e11,
        "delay_us": 1820.0, "cost": 2.5E+1, "loss": 1.0, "down": false}]}"#;
    let link = &topology(text).links[0];
    assert_eq!((&*link.source, &*link.target), ("a\" 1.0 \\", "1e3"));
    assert_eq!((link.capacity_bps, link.delay_us), (Some(100_000_000_000), Some(1820)));
    assert_eq!((link.cost, link.loss), (25, 1.0));
}

#[test]
fn byte_order_marks_and_line_ends_change_nothing() {
    for clean in [REPETITA, JSON] {
        let marked = format!("\u{feff}{clean}");
        for bytes in [
            marked.clone().into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            clean.replace('\n', "\r\n").into_bytes(),
            clean.replace('\n', "\r").into_bytes(),
            format!("\n\n{}", clean.replace(' ', " \t")).into_bytes(),
        ] {
            assert_eq!(read_bytes(&bytes).unwrap().topology, topology(clean));
        }
    }
}

#[test]
fn an_error_gives_the_line_and_the_cause() {
    for (text, cause) in [
        (" \n".to_owned(), "the file is empty"),
        ("{}".to_owned(), "no nodes and no links"),
        ("a,b,10G".to_owned(), "not a topology"),
        (JSON.replace("delayUs", "delay"), "unknown field `delay`"),
        (JSON.replace("5}", "-5}"), "line 3: links[0].delayUs: expected a plain number"),
        (JSON.replace("5}", "5.5}"), "line 3: links[0].delayUs: expected a plain number"),
        (JSON.replace("800000000000", "800G"), "line 3: links[0].capacity_bps: expected a plain"),
        (format!("{JSON}]"), "trailing characters at line 4"),
        (JSON[..50].to_owned(), "EOF while parsing"),
        (REPETITA.replace("NODES 2", "NODES 3"), "line 6: expected the fields `label x y`"),
        (REPETITA.replace("NODES 2", "NODES 1"), "line 4: expected `EDGES` and a count"),
        (REPETITA.replace("EDGES 2", "EDGES 1"), "line 9: more rows than the 1"),
        (
            REPETITA.replace("EDGES 2", "EDGES 99999999999"),
            "line 6: EDGES announces 99999999999 rows",
        ),
        (REPETITA.replace("bw delay", "delay bw"), "line 7: expected the header"),
        (REPETITA.replace("out 0 1", "out 0 2"), "line 8: dest: \"2\" is not the row"),
        (REPETITA.replace("2400000", "-1"), "line 9: bw: \"-1\""),
        (REPETITA.replace(" 32", " 5000000"), "line 9: delay: \"5000000\""),
        (REPETITA.replace("8.5", "8,5"), "line 4: x: \"8,5\""),
    ] {
        let error = read_bytes(text.as_bytes()).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let error = read_bytes(b"NODES 1\nlabel x y\nZ\xfcrich 0 0").unwrap_err();
    assert!(error.starts_with("line 3: not UTF-8"), "{error}");
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_damaged_file_is_refused_or_keeps_its_links(
        clean in prop::sample::select(&[REPETITA, JSON][..]),
        at in any::<prop::sample::Index>(),
        byte in any::<u8>(),
    ) {
        let mut bytes = clean.as_bytes().to_vec();
        *at.get_mut(&mut bytes) = byte;
        if let Ok(reading) = read_bytes(&bytes) {
            prop_assert_eq!(reading.topology.links.len(), topology(clean).links.len());
        }
    }
}
