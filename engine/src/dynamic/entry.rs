//! The things that a hive has, by kind and name.

use crate::name::{NameKind, split_param};

/// What an [`Entry`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EntryKind {
    /// A live node.
    Node,
    /// A table that has a tick. It stays listed after its writer has left, as its values do.
    Table,
    /// A topic that has a live publisher.
    Topic,
    /// A bulk topic that has a live publisher.
    BulkTopic,
    /// A live node's parameter. Its name is `NODE/NAME`.
    Param,
}

impl EntryKind {
    /// Every kind.
    pub const ALL: &[Self] = &[Self::Node, Self::Table, Self::Topic, Self::BulkTopic, Self::Param];

    /// The word for it: `node`, `table`, `topic`, `bulk` or `param`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Node => "node",
            Self::Table => "table",
            Self::Topic => "topic",
            Self::BulkTopic => "bulk",
            Self::Param => "param",
        }
    }

    /// The kind that has this [name](EntryKind::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.name() == name)
    }
}

/// Something that a hive has.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Entry {
    /// What it is.
    pub kind: EntryKind,
    /// The name by which it is opened or sent to. A peer's starts with that peer's name and a colon.
    pub name: String,
}

impl Entry {
    /// The entry of this kind and name, whether it exists or not.
    pub fn new(kind: EntryKind, name: impl Into<String>) -> Self {
        Self { kind, name: name.into() }
    }

    /// Its key in a listing that crosses a link.
    pub(super) fn to_key(&self) -> String {
        format!("{} {}", self.kind.name(), self.name)
    }

    /// The entry of `peer` that has this key. None for one that this version cannot use.
    pub(super) fn from_key(peer: &str, key: &str) -> Option<Self> {
        let (kind, name) = key.split_once(' ')?;
        let kind = EntryKind::named(kind)?;
        let is_valid = match kind {
            EntryKind::Node => NameKind::Node.check(name).is_ok(),
            EntryKind::Param => split_param(name).is_ok(),
            _ => NameKind::Topic.check(name).is_ok(),
        };
        is_valid.then(|| Self::new(kind, format!("{peer}:{name}")))
    }
}
