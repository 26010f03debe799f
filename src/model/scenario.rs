//! A what-if, and what it would do to one reservation. The API's definitions give each field's meaning.

use super::{Name, Update};

#[derive(Clone, Debug, Default)]
pub struct Scenario {
    pub update: Update,
    /// They name things in the network as the update leaves it.
    pub failures: Vec<Failure>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Failure {
    /// And the other direction of its circuit.
    Link(Name),
    Node(Name),
    Srlg(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    Link,
    Node,
    Srlg,
}

/// The gravest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    Stranded,
    Moved,
    Switched,
    StandbyChanged,
    Restored,
}
