//! Which links go down together.

use std::collections::BTreeSet;

use super::Graph;
use super::adjacency::Incident;
use crate::model::{Failure, FailureKind, Fault, LinkIx};

impl Graph {
    /// The other direction of a link's circuit: the one that it names, that names it, or that has no rival.
    pub fn reverse(&self, slot: LinkIx) -> Option<LinkIx> {
        let link = self.link(slot)?;
        if !link.reverse_id.is_empty() {
            return self.find_link(&link.reverse_id);
        }
        match self.links_between(&link.target, &link.source)[..] {
            [only] => Some(only),
            ref several => (several.iter().copied())
                .find(|&it| self.link(it).is_some_and(|it| it.reverse_id == *link.id)),
        }
    }

    /// The links that are up and would go down. Any name must be known, since a typo would find no harm.
    pub fn links_failing(&self, failures: &[Failure]) -> Result<BTreeSet<LinkIx>, Fault> {
        let (mut links, mut srlgs) = (BTreeSet::new(), BTreeSet::new());
        let mut nodes = BTreeSet::new();
        for failure in failures {
            match failure {
                Failure::Link(id) => {
                    let link = self.require_link("links", id)?;
                    links.extend([link].into_iter().chain(self.reverse(link)));
                }
                Failure::Node(id) => _ = nodes.insert(self.require_node("nodes", id)?),
                Failure::Srlg(srlg) => _ = srlgs.insert(*srlg),
            }
        }
        for node in nodes {
            links.extend(
                self.outgoing(node).iter().chain(self.incoming(node)).map(|edge| edge.link),
            );
        }
        let mut unseen = srlgs.clone();
        for (slot, link) in self.links().take_while(|_| !srlgs.is_empty()) {
            for srlg in link.srlgs.iter().filter(|it| srlgs.contains(it)) {
                unseen.remove(srlg);
                links.insert(slot);
            }
        }
        if let Some(srlg) = unseen.first() {
            return Err(Fault::not_found("srlgs", format!("no link is in SRLG {srlg}")));
        }
        links.retain(|&link| self.edge(link).is_some());
        Ok(links)
    }

    /// Every failure of a kind that would take some link down. A circuit is named by its first link.
    pub fn single_failures(&self, kind: FailureKind) -> Vec<Failure> {
        let up = self.links().filter(|(_, link)| !link.down);
        match kind {
            FailureKind::Link => {
                let is_named = |slot, first| {
                    first < slot && self.edge(first).is_some() && self.reverse(first) == Some(slot)
                };
                let firsts = up
                    .filter(|&(slot, _)| !self.reverse(slot).is_some_and(|it| is_named(slot, it)));
                firsts.map(|(_, link)| Failure::Link(link.id.clone())).collect()
            }
            FailureKind::Node => {
                let has_links =
                    |node| !self.outgoing(node).is_empty() || !self.incoming(node).is_empty();
                let linked = self.nodes().filter(|&(node, _)| has_links(node));
                linked.map(|(_, node)| Failure::Node(node.id.clone())).collect()
            }
            FailureKind::Srlg => {
                let srlgs =
                    BTreeSet::from_iter(up.flat_map(|(_, link)| link.srlgs.iter().copied()));
                srlgs.into_iter().map(Failure::Srlg).collect()
            }
        }
    }

    /// Up or down.
    fn links_between(&self, source: &str, target: &str) -> Vec<LinkIx> {
        let Some((tail, head)) = self.find_node(source).zip(self.find_node(target)) else {
            return Vec::new();
        };
        let Incident { up, down } = self.outgoing.at(tail);
        up.iter().chain(down).filter(|edge| edge.head == head).map(|edge| edge.link).collect()
    }
}
