//! What a peer may read, and send to.

use std::str::FromStr;

use hivesync::bridge_support::NameKind;
use hivesync::limits::MAX_PATH_BYTES;
use wildmatch::WildMatch;

use crate::error::quoted;
use crate::service::{Priority, Service};
use crate::{Error, Result};

/// Names of tables, topics, nodes and parameters. `*` stands for any text, slashes too, and `?` for
/// one character. `table:`, `topic:` or `node:` in front limits it to that kind.
///
/// A parameter's name is `NODE/NAME`. `param:` in front lets the peer read the parameters that match,
/// and `param-set:` lets it also set them. With nothing in front, a pattern lets it set those whose
/// node matches too, as with `*` or `arm*`.
///
/// A pattern can also say how the tables and topics that match are sent. As text, these options
/// follow it after spaces: `camera/* priority=low max_hz=5 max_bytes_per_second=200000`. Where several
/// of a peer's patterns match, each option comes from the first that has it.
#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    kind: Option<NameKind>,
    sets_params: bool,
    names: WildMatch,
    pub(crate) service: Service,
}

impl Pattern {
    pub(crate) fn everything() -> Self {
        Self {
            kind: None,
            sets_params: false,
            names: WildMatch::new("*"),
            service: Service::default(),
        }
    }

    /// Sends what matches before, or after, the rest.
    #[must_use]
    pub fn priority(mut self, priority: Priority) -> Self {
        self.service.priority = Some(priority);
        self
    }

    /// Sends each table and topic that matches at most this often a second, and always the newest.
    #[must_use]
    pub fn max_hz(mut self, hz: f64) -> Self {
        self.service.max_hz = Some(hz);
        self
    }

    /// Sends at most this many bytes a second of each table and topic that matches. The least is 100.
    #[must_use]
    pub fn max_bytes_per_second(mut self, bytes: u64) -> Self {
        self.service.max_bytes_per_second = Some(bytes);
        self
    }

    /// Fails if an option is out of range, or could apply to nothing.
    pub(crate) fn check(&self) -> Result<(), String> {
        let is_sent = self.may_match(NameKind::Table) || self.may_match(NameKind::Topic);
        if !is_sent && self.service != Service::default() {
            return Err(
                "only tables and topics have a priority and caps; remove the options".into()
            );
        }
        self.service.check()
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
        // Without an `=`, a space is a mistake in the name.
        let split = text.split_once(' ').filter(|(_, options)| options.contains('='));
        let (names, options) = split.unwrap_or((text, ""));
        let mut pattern = Self::parse_names(names)?;
        let checked = Service::parse(options).and_then(|service| {
            pattern.service = service;
            pattern.check()
        });
        checked.map(|()| pattern).map_err(|problem| {
            Error::BadSetting(format!("bad export pattern {}: {problem}", quoted(text)))
        })
    }
}

impl Pattern {
    fn parse_names(text: &str) -> Result<Self> {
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
            let names = WildMatch::new(names);
            return Ok(Self { kind, sets_params, names, service: Service::default() });
        }
        Err(Error::BadSetting(format!(
            "bad export pattern {}: give a name of up to {MAX_PATH_BYTES} bytes, with * or ? as \
             wild cards, and \"table:\", \"topic:\", \"node:\", \"param:\" or \"param-set:\" in front \
             for one kind only",
            quoted(text)
        )))
    }
}
