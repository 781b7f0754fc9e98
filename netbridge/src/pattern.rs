//! What a peer may read, and send to.

use std::str::FromStr;

use hivesync::bridge_support::NameKind;
use hivesync::limits::MAX_PATH_BYTES;
use wildmatch::WildMatch;

use crate::error::quoted;
use crate::{Error, Result};

/// Names of tables, topics and nodes. `*` stands for any text, slashes too, and `?` for one
/// character. `table:`, `topic:` or `node:` in front limits it to that kind.
#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    kind: Option<NameKind>,
    names: WildMatch,
}

impl Pattern {
    pub(crate) fn everything() -> Self {
        Self { kind: None, names: WildMatch::new("*") }
    }

    pub(crate) fn may_match(&self, kind: NameKind) -> bool {
        self.kind.is_none_or(|only| only == kind)
    }

    pub(crate) fn matches(&self, kind: NameKind, name: &str) -> bool {
        self.may_match(kind) && self.names.matches(name)
    }
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (kind, names) = match text.split_once(':') {
            Some(("table", names)) => (Some(NameKind::Table), names),
            Some(("topic", names)) => (Some(NameKind::Topic), names),
            Some(("node", names)) => (Some(NameKind::Node), names),
            _ => (None, text),
        };
        let is_allowed = |c: char| c.is_alphanumeric() || "_-./*?".contains(c);
        if (1..=MAX_PATH_BYTES).contains(&names.len()) && names.chars().all(is_allowed) {
            return Ok(Self { kind, names: WildMatch::new(names) });
        }
        Err(Error::BadSetting(format!(
            "bad export pattern {}: give a name of up to {MAX_PATH_BYTES} bytes, with * or ? as \
             wild cards, and \"table:\", \"topic:\" or \"node:\" in front for one kind only",
            quoted(text)
        )))
    }
}
