//! The `.graph` files of the REPETITA project.
//!
//! ```text
//! NODES 2
//! label x y
//! a 4.9 52.4
//! b 0.0 0.0
//!
//! EDGES 1
//! label src dest weight bw delay
//! ab 0 1 10 1000000 825
//! ```
//!
//! Edges are directed, their ends are row numbers, and `bw` is in kbit/s. The format leaves the
//! unit of delay open: it is nominally microseconds, but milliseconds in the Rocketfuel maps.

use std::collections::HashSet;

use anyhow::{Context, Result, anyhow, bail};

use super::{Options, Reading};
use crate::model::units::{DelayUnit, scale};
use crate::model::{Link, Name, Node, Topology};

const NODE_COLUMNS: [&str; 3] = ["label", "x", "y"];
const EDGE_COLUMNS: [&str; 6] = ["label", "src", "dest", "weight", "bw", "delay"];

pub fn parse(text: &str, options: Options) -> Result<Reading> {
    let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    let (mut node_ids, mut link_ids) = (Ids::default(), Ids::default());
    let delay_unit = options.delay_unit.unwrap_or(DelayUnit::Us);

    let mut nodes = section(&mut lines, "NODES", NODE_COLUMNS, |row| node(row, &mut node_ids))?;
    let links = section(&mut lines, "EDGES", EDGE_COLUMNS, |row| {
        link(row, &nodes, delay_unit, &mut link_ids)
    })?;
    if let Some((number, _)) = lines.next() {
        bail!("line {number}: more rows than the {} that EDGES announced", links.len());
    }

    let mut notes = Vec::new();
    if options.delay_unit.is_none() && links.iter().all(|link| link.delay_us < Some(1000)) {
        let note = "took delays as microseconds, which puts every link under 1 ms; if they are \
            milliseconds, as in the Rocketfuel maps, add --delay-unit ms";
        notes.push(note.to_owned());
    }
    if let repeats @ 1.. = node_ids.repeats + link_ids.repeats {
        notes.push(format!("repeated labels were given ids that end in #2, #3, ...: {repeats}"));
    }
    // The rows were read already, so a node can fail its check only by its coordinates.
    if nodes.iter().any(|node| node.check().is_err()) {
        nodes.iter_mut().for_each(|node| (node.latitude, node.longitude) = (None, None));
        notes.push("left out the coordinates, which are not longitudes and latitudes".to_owned());
    }
    Ok(Reading { topology: Topology { nodes, links, pairs: Vec::new() }, notes })
}

/// Reads `KEYWORD count`, the header, and that many rows.
fn section<'a, T, const N: usize>(
    lines: &mut impl Iterator<Item = (usize, &'a str)>,
    keyword: &str,
    columns: [&str; N],
    mut read_row: impl FnMut([&'a str; N]) -> Result<T>,
) -> Result<Vec<T>> {
    let (number, line) = lines.next().ok_or_else(|| anyhow!("the file ends before {keyword}"))?;
    let count: usize = (fields(line).filter(|[word, _]| word.eq_ignore_ascii_case(keyword)))
        .and_then(|[_, count]| count.parse().ok())
        .ok_or_else(|| anyhow!("line {number}: expected `{keyword}` and a count"))?;
    let mut next_row = |done: usize| {
        let (number, line) = lines.next().ok_or_else(|| {
            anyhow!(
                "line {number}: {keyword} announces {count} rows, but the file ends after {done}"
            )
        })?;
        let row = fields::<N>(line)
            .ok_or_else(|| anyhow!("line {number}: expected the fields `{}`", columns.join(" ")))?;
        anyhow::Ok((number, row))
    };

    let (number, header) = next_row(0)?;
    if !header.iter().zip(columns).all(|(found, column)| found.eq_ignore_ascii_case(column)) {
        bail!("line {number}: expected the header `{}`", columns.join(" "));
    }
    let read = |done| {
        let (number, row) = next_row(done)?;
        read_row(row).with_context(|| format!("line {number}"))
    };
    (0..count).map(read).collect()
}

fn fields<const N: usize>(line: &str) -> Option<[&str; N]> {
    line.split_whitespace().take(N + 1).collect::<Vec<_>>().try_into().ok()
}

fn node([label, x, y]: [&str; 3], ids: &mut Ids) -> Result<Node> {
    let coordinate = |column: &str, text: &str| {
        text.parse::<f64>().map_err(|_| anyhow!("{column}: {text:?} is not a number"))
    };
    let mut node = Node { name: label.replace('+', " "), ..Node::new(ids.unique(label)) };
    node.check()?;
    // The origin stands for an unknown place.
    let place = Some((coordinate("x", x)?, coordinate("y", y)?)).filter(|&at| at != (0.0, 0.0));
    (node.longitude, node.latitude) = place.unzip();
    Ok(node)
}

fn link(row: [&str; 6], nodes: &[Node], delay_unit: DelayUnit, ids: &mut Ids) -> Result<Link> {
    let [label, source, target, weight, bandwidth, delay] = row;
    let end = |column: &str, text: &str| {
        let node = text.parse().ok().and_then(|row: usize| nodes.get(row));
        node.map(|node| node.id.clone()).ok_or_else(|| {
            anyhow!("{column}: {text:?} is not the row of one of the {} nodes", nodes.len())
        })
    };
    let link = Link {
        id: ids.unique(label),
        source: end("src", source)?,
        target: end("dest", target)?,
        cost: (weight.parse().ok())
            .ok_or_else(|| anyhow!("weight: {weight:?} is not a whole number of 32 bits"))?,
        capacity_bps: Some(quantity("bw", bandwidth, 1000)?),
        delay_us: Some(quantity("delay", delay, delay_unit.microseconds())?),
        ..Link::default()
    };
    link.check()?;
    Ok(link)
}

fn quantity<T: TryFrom<u64>>(column: &str, text: &str, factor: u64) -> Result<T> {
    scale(text, factor)
        .and_then(|value| value.try_into().ok())
        .ok_or_else(|| anyhow!("{column}: {text:?} is not a number, or is negative or too large"))
}

/// Makes labels into ids, so that rows with the same label stay distinct.
#[derive(Default)]
struct Ids {
    taken: HashSet<Name>,
    repeats: usize,
}

impl Ids {
    fn unique(&mut self, label: &str) -> Name {
        let mut id = Name::from(label);
        while !self.taken.insert(id.clone()) {
            self.repeats += 1;
            id = format!("{label}#{}", self.repeats + 1).into();
        }
        id
    }
}
