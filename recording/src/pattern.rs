//! Patterns that choose streams by name and kind.

use std::convert::Infallible;
use std::fmt::{self, Display};
use std::str::FromStr;

use wildmatch::WildMatch;

use crate::stream::StreamKind;

/// A name, in which `*` stands for any text and `?` for one character.
///
/// `rover:arm/*` is a peer's. A pattern with a wild card may start with a kind, as `bulk:*` does.
/// A `/` at the start is dropped, so a bag's topics can be given as ROS 2 has them.
#[derive(Debug, Clone)]
pub struct Pattern {
    given: String,
    kind: Option<StreamKind>,
    /// Without the kind.
    name: String,
    matcher: WildMatch,
}

pub(crate) fn has_wild_card(text: &str) -> bool {
    text.contains(['*', '?'])
}

impl Pattern {
    /// Any text is a pattern.
    pub fn new(given: &str) -> Self {
        // Without a wild card, `topic:x` stays the `x` of a peer named `topic`.
        let with_kind = given.split_once(':').filter(|_| has_wild_card(given));
        let with_kind = with_kind.and_then(|(kind, rest)| Some((StreamKind::named(kind)?, rest)));
        let name = with_kind.map_or(given, |parts| parts.1);
        let name = name.strip_prefix('/').unwrap_or(name);
        let kind = with_kind.map(|parts| parts.0);
        Self { given: given.into(), kind, name: name.into(), matcher: WildMatch::new(name) }
    }

    /// The one name that it matches, if it has no wild card.
    pub fn exact_name(&self) -> Option<&str> {
        Some(&*self.name).filter(|name| !has_wild_card(name))
    }

    /// What it has before its first wild card.
    pub fn literal_start(&self) -> &str {
        self.name.split(['*', '?']).next().unwrap_or_default()
    }

    /// What it has before a peer's `:`.
    pub fn peer(&self) -> Option<&str> {
        self.name.split_once(':').map(|parts| parts.0)
    }

    pub(crate) fn allows(&self, kind: StreamKind) -> bool {
        self.kind.is_none_or(|own| own == kind)
    }

    /// Whether it matches a stream. A `*` also stands for a peer's name and its `:`.
    pub fn matches(&self, name: &str, kind: StreamKind) -> bool {
        self.allows(kind) && self.matcher.matches(name)
    }
}

impl FromStr for Pattern {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self::new(text))
    }
}

impl Display for Pattern {
    /// In quotes.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?}", self.given)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wild_cards_kinds_and_peers() {
        use StreamKind::{Bulk, Table};
        for (pattern, name, kind, matches) in [
            ("arm/*", "arm/left/joints", Table, true),
            ("arm/*", "arm", Table, false),
            ("/odom", "odom", Table, true),
            ("cam?", "cam1", Bulk, true),
            ("bulk:*", "cam1", Bulk, true),
            ("bulk:*", "cam1", Table, false),
            ("bulk:rover:*", "rover:cam1", Bulk, true),
            ("bulk:cam1", "bulk:cam1", Table, true),
            ("*:imu", "rover:imu", Table, true),
            ("*:imu", "imu", Table, false),
        ] {
            assert_eq!(Pattern::new(pattern).matches(name, kind), matches, "{pattern} and {name}");
        }
    }
}
