//! What documents are called. The names are short, since a file's name must hold them and a peer's.

use std::fmt;

use crate::name::NameKind;

/// What a document is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DocumentName<'a> {
    /// Everything that a hive exports.
    Listing,
    /// How all of that is doing.
    Health,
    /// The fields of this table.
    Table(&'a str),
    /// The publishers of this topic.
    Topic(&'a str),
    /// The publishers of this bulk topic.
    BulkTopic(&'a str),
    /// The parameters of this node.
    Params(&'a str),
}

impl<'a> DocumentName<'a> {
    /// None unless `text` is the name of a document of this hive.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (document, kind, name) = match text.split_once('.') {
            None if text == "health" => return Some(Self::Health),
            None => return (text == "list").then_some(Self::Listing),
            Some(("t", name)) => (Self::Table(name), NameKind::Table, name),
            Some(("s", name)) => (Self::Topic(name), NameKind::Topic, name),
            Some(("b", name)) => (Self::BulkTopic(name), NameKind::Topic, name),
            Some(("p", name)) => (Self::Params(name), NameKind::Node, name),
            Some(_) => return None,
        };
        kind.check(name).is_ok().then_some(document)
    }

    /// Its name in this hive, if it is that of `peer`.
    pub(crate) fn at(self, peer: Option<&str>) -> String {
        peer.map_or_else(|| self.to_string(), |peer| format!("{peer}:{self}"))
    }
}

impl fmt::Display for DocumentName<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Listing => write!(out, "list"),
            Self::Health => write!(out, "health"),
            Self::Table(name) => write!(out, "t.{name}"),
            Self::Topic(name) => write!(out, "s.{name}"),
            Self::BulkTopic(name) => write!(out, "b.{name}"),
            Self::Params(name) => write!(out, "p.{name}"),
        }
    }
}
