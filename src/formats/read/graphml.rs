//! GraphML, as the Topology Zoo, NetworkX, Gephi and yEd write it.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};

use super::MAX_ATTRIBUTES;
use super::draft::Draft;
use super::edges::Direction;
use super::keys::{Field, Keys, Owner};
use super::record::Record;
use super::values::truth;
use super::xml::{self, Element};
use crate::formats::text::excerpt;
use crate::model::Pair;

/// A `<key>`, by which `<data>` names an attribute.
struct Declaration {
    name: String,
    /// `node`, `edge`, `graph` or `all`.
    scope: String,
    default: Option<String>,
}

type Declarations = BTreeMap<String, Declaration>;

pub fn parse(draft: &mut Draft) -> Result<&'static str> {
    let (mut node_keys, mut edge_keys) = (Keys::of(Owner::Node), Keys::of(Owner::Link));
    let mut declared = Declarations::new();
    xml::walk(draft.text, |element, around| {
        let Some(parent) = around.last() else { return Ok(false) };
        let locate = |draft: &Draft, cause| draft.error_at(element.at, cause);
        match (&*parent.name, &*element.name) {
            ("graphml", "key") => {
                declare(element, &mut declared).map_err(|it| locate(draft, it))?
            }
            ("graph", "node") => {
                let record = record(element, &["id"], &declared, &mut node_keys);
                record.map_err(|it| locate(draft, it))?.add_as_node(draft)?;
                let is_group = element.children_named("graph").count() > 0;
                draft.notes().add(is_group.into(), "group", "kept as a node beside its members");
            }
            ("graph", "edge") => {
                let record =
                    record(element, &["id", "source", "target"], &declared, &mut edge_keys);
                let outermost = around.iter().find(|it| it.name == "graph").unwrap_or(parent);
                draft.edges.direction = direction(outermost);
                let own = element.attribute("directed").map(|text| {
                    truth(text).map_err(|cause| {
                        draft.error_at(element.at, format!("directed: {} {cause}", excerpt(text)))
                    })
                });
                let of_group = (direction(parent) != direction(outermost))
                    .then(|| direction(parent) == Direction::Directed);
                let is_directed = own.transpose()?.or(of_group);
                record.map_err(|it| locate(draft, it))?.add_as_edge(draft, is_directed)?;
            }
            ("graph", "hyperedge") => draft.notes().add(1, "hyperedge", "left out"),
            ("graph", "data") if name_of(element, &declared) == "qosroute_pairs" => {
                let pairs: Vec<[String; 2]> =
                    serde_json::from_str(&element.text).map_err(|_| {
                        draft.error_at(element.at, "qosroute_pairs is not a JSON list of pairs")
                    })?;
                for [source, target] in pairs {
                    draft.add_pair(
                        element.at,
                        Pair { source: source.into(), target: target.into() },
                    )?;
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    })?;
    Ok("GraphML")
}

fn declare(key: &Element, declared: &mut Declarations) -> Result<()> {
    ensure!(declared.len() < MAX_ATTRIBUTES, "over the limit of {MAX_ATTRIBUTES} keys");
    let id = key.attribute("id").context("the key has no id")?;
    let declaration = Declaration {
        name: key.attribute("attr.name").or(key.attribute("yfiles.type")).unwrap_or(id).into(),
        scope: key.attribute("for").unwrap_or("all").to_lowercase(),
        default: key.find("default").map(|default| default.text.clone()),
    };
    // Some writers give a node's key and an edge's the same id, with the same name.
    let earlier = declared.insert(id.into(), declaration);
    ensure!(
        earlier.is_none_or(|it| it.name == declared[id].name),
        "two keys have the id {}",
        excerpt(id)
    );
    Ok(())
}

fn name_of<'a>(data: &'a Element, declared: &'a Declarations) -> &'a str {
    let id = data.attribute("key").unwrap_or_default();
    declared.get(id).map_or(id, |declaration| &declaration.name)
}

fn record<'a>(
    element: &'a Element,
    own_attributes: &[&str],
    declared: &'a Declarations,
    keys: &mut Keys,
) -> Result<Record<'a>> {
    let mut record = Record::new(element.at);
    for name in own_attributes {
        record.push(keys.get(name), element.attribute(name).unwrap_or_default())?;
    }
    for data in element.children_named("data") {
        // yEd keeps a label among the graphics.
        let (name, text) = match data.find("nodelabel").or_else(|| data.find("edgelabel")) {
            Some(label) => ("label", label.text.trim()),
            None if data.children.is_empty() => (name_of(data, declared), &*data.text),
            None => continue,
        };
        record.push(keys.get(name), text)?;
    }
    for (id, Declaration { name, scope, default }) in declared {
        if let Some(default) =
            default.as_deref().filter(|_| *scope == element.name || scope == "all")
            && !element.children_named("data").any(|data| data.attribute("key") == Some(id))
        {
            let key = keys.get(name);
            if key.field != Field::Unknown {
                record.push(key, default)?;
            }
        }
    }
    Ok(record)
}

fn direction(graph: &Element) -> Direction {
    match graph.attribute("edgedefault") {
        Some(word) if word.eq_ignore_ascii_case("directed") => Direction::Directed,
        Some(word) if word.eq_ignore_ascii_case("undirected") => Direction::Undirected,
        _ => Direction::Unstated,
    }
}
