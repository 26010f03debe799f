//! A reservation across domains, as the server of its first one keeps it.
//!
//! That server books its own part like any other reservation, and that record's commit decides the whole. Each other
//! domain books its part under a lease.

use super::{Name, Path, Terms};

#[derive(Clone, Debug, PartialEq)]
pub struct Onward {
    /// From end to end.
    pub asked: Terms,
    /// In order. None once any has been lost, and then the first domain books nothing either.
    pub parts: Option<Vec<Part>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub domain: Name,
    /// What the two servers know it by.
    pub token: u64,
    /// As that domain last told it.
    pub path: Path,
    /// In Unix time: it is held at least until then, unless it is lost.
    pub held_until_ms: u64,
}

impl Terms {
    /// Those that the client gave.
    pub fn asked(&self) -> &Self {
        self.onward.as_ref().map_or(self, |it| &it.asked)
    }

    pub fn parts(&self) -> &[Part] {
        self.onward.as_ref().and_then(|it| it.parts.as_deref()).unwrap_or_default()
    }

    pub fn has_lost_its_parts(&self) -> bool {
        self.onward.as_ref().is_some_and(|it| it.parts.is_none())
    }

    /// The same for its own domain, with other parts.
    pub fn with_parts(&self, asked: &Self, parts: Option<Vec<Part>>) -> Self {
        Self { onward: Some(Box::new(Onward { asked: asked.clone(), parts })), ..self.clone() }
    }
}
