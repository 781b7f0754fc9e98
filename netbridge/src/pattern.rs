//! What a peer may read, and send to.

use std::str::FromStr;

use hivesync::bridge_support::NameKind;
use hivesync::limits::MAX_PATH_BYTES;
use wildmatch::WildMatch;

use crate::error::quoted;
use crate::{Error, Result};

/// Names of tables, topics, nodes and parameters. `*` stands for any text, slashes too, and `?` for
/// one character. `table:`, `topic:` or `node:` in front limits it to that kind.
///
/// A parameter's name is `NODE/NAME`. `param:` in front lets the peer read the parameters that match,
/// and `param-set:` lets it also set them. With nothing in front, a pattern lets it set those whose
/// node matches too, as with `*` or `arm*`.
#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    kind: Option<NameKind>,
    sets_params: bool,
    names: WildMatch,
}

impl Pattern {
    pub(crate) fn everything() -> Self {
        Self { kind: None, sets_params: false, names: WildMatch::new("*") }
    }

    pub(crate) fn may_match(&self, kind: NameKind) -> bool {
        self.kind.is_none_or(|only| only == kind)
    }

    pub(crate) fn matches(&self, kind: NameKind, name: &str) -> bool {
        self.may_match(kind) && self.names.matches(name)
    }

    /// Whether it allows setting the parameter `path` of `node`.
    pub(crate) fn allows_setting(&self, node: &str, path: &str) -> bool {
        self.matches(NameKind::Param, path)
            && (self.sets_params || self.matches(NameKind::Node, node))
    }
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (kind, names) = match text.split_once(':') {
            Some(("table", names)) => (Some(NameKind::Table), names),
            Some(("topic", names)) => (Some(NameKind::Topic), names),
            Some(("node", names)) => (Some(NameKind::Node), names),
            Some(("param" | "param-set", names)) => (Some(NameKind::Param), names),
            _ => (None, text),
        };
        let is_allowed = |c: char| c.is_alphanumeric() || "_-./*?".contains(c);
        if (1..=MAX_PATH_BYTES).contains(&names.len()) && names.chars().all(is_allowed) {
            let sets_params = text.starts_with("param-set:");
            return Ok(Self { kind, sets_params, names: WildMatch::new(names) });
        }
        Err(Error::BadSetting(format!(
            "bad export pattern {}: give a name of up to {MAX_PATH_BYTES} bytes, with * or ? as \
             wild cards, and \"table:\", \"topic:\", \"node:\", \"param:\" or \"param-set:\" in front \
             for one kind only",
            quoted(text)
        )))
    }
}
