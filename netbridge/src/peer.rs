//! What a bridge is told of each other hive.

use std::collections::HashSet;
use std::time::Duration;

use hivesync::Key;
use hivesync::bridge_support::NameKind;
use hivesync::dynamic::{Entry, EntryKind};
use hivesync::policy::tokens::Token;

use crate::error::check_setting;
use crate::limits::MAX_PEERS;
use crate::service::{Service, is_possible_hz};
use crate::{Carrier, Error, Lookup, Pattern, Result, Url};

const MAX_LATENCY_BUDGET: Duration = Duration::from_secs(1);

/// Another hive, whose key is thereby allowed.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Peer {
    pub(crate) name: String,
    pub(crate) key: Key,
    pub(crate) urls: Vec<Url>,
    pub(crate) lookups: Vec<Lookup>,
    pub(crate) exports: Vec<Pattern>,
    pub(crate) max_hz: Option<f64>,
    pub(crate) max_bytes_per_second: Option<u64>,
    pub(crate) latency_budget: Duration,
}

impl Peer {
    /// Describes the hive whose bridge has `key`. In this hive, the names of its tables, topics and
    /// nodes start with `name` and a colon.
    pub fn new(name: &str, key: Key) -> Self {
        let urls = Vec::new();
        let exports = vec![Pattern::everything()];
        Self {
            name: name.into(),
            key,
            urls,
            lookups: Vec::new(),
            exports,
            max_hz: None,
            max_bytes_per_second: None,
            latency_budget: Duration::ZERO,
        }
    }

    /// Dials it whenever the link is down. Several addresses are tried in turn. With
    /// [`Url::zenoh`] among them, a link over Zenoh stays open even when it has nothing to carry.
    pub fn connect(mut self, url: Url) -> Self {
        self.urls.push(url);
        self
    }

    /// Looks for its addresses whenever the link is down, and dials those too. This needs the
    /// feature `discovery`.
    pub fn find(mut self, lookup: Lookup) -> Self {
        self.lookups.push(lookup);
        self
    }

    /// How its addresses are looked for.
    pub fn lookups(&self) -> &[Lookup] {
        &self.lookups
    }

    /// Lets the peer read only the tables, topics and parameters that match, and send only to the nodes that
    /// match or that have sent to it. By default everything of this hive is exported, but not its
    /// mirrors of other peers.
    pub fn export(self, patterns: impl IntoIterator<Item = Pattern>) -> Self {
        Self { exports: patterns.into_iter().collect(), ..self }
    }

    /// Sends it each table and topic at most this often a second, and always the newest.
    pub fn max_hz(self, hz: f64) -> Self {
        Self { max_hz: Some(hz), ..self }
    }

    /// Sends it at most this many bytes a second, headers included. The least is 1,000.
    pub fn max_bytes_per_second(self, bytes: u64) -> Self {
        Self { max_bytes_per_second: Some(bytes), ..self }
    }

    /// Lets ticks and samples for it wait for up to this long, so that they share packets. None is
    /// left out, and far fewer bytes are sent. The most is a second, and the default is no waiting.
    pub fn latency_budget(self, latency_budget: Duration) -> Self {
        Self { latency_budget, ..self }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its key.
    pub fn key(&self) -> Key {
        self.key
    }

    /// Where it is dialled.
    pub fn urls(&self) -> &[Url] {
        &self.urls
    }

    /// Fails if a setting is out of range.
    pub fn check(&self) -> Result<()> {
        let name = &self.name;
        NameKind::Hive.check(name)?;
        crate::lookup::check_lookups(name, &self.lookups)?;
        check_setting(self.max_hz.is_none_or(is_possible_hz), || {
            format!("max_hz of peer {name:?} must be 0.001 or more; leave it out for no cap")
        })?;
        check_setting(self.max_bytes_per_second.is_none_or(|bytes| bytes >= 1000), || {
            format!(
                "max_bytes_per_second of peer {name:?} must be 1000 or more; leave it out for no cap"
            )
        })?;
        check_setting(self.latency_budget <= MAX_LATENCY_BUDGET, || {
            format!(
                "the latency budget of peer {name:?} is {:?}; give at most 1 second, as in 0.02 for 20 ms",
                self.latency_budget
            )
        })?;
        self.exports.iter().try_for_each(Pattern::check).map_err(|problem| {
            Error::BadSetting(format!("bad export pattern for peer {name:?}: {problem}"))
        })?;
        check_setting(self.urls.iter().all(|url| url.port() != 0 || url.is_by_key()), || {
            format!("peer {name:?} cannot be dialled at port 0; give the port that it listens on")
        })
    }

    fn always_dials_zenoh(&self) -> bool {
        self.urls.iter().any(|url| url.carrier() == Carrier::Zenoh)
    }

    /// Whether something is exported to it, and granted by any token that it had to show.
    pub(crate) fn may_reach(&self, kind: NameKind, name: &str, token: Option<&Token>) -> bool {
        let grants = |token: &Token| {
            let need = match kind {
                NameKind::Table => format!("table:{name}:read"),
                NameKind::Topic => format!("topic:{name}:read"),
                NameKind::Param => format!("param:{name}:read"),
                _ => format!("node:{name}:send"),
            };
            need.parse().is_ok_and(|need| token.allows(&need))
        };
        self.exports.iter().any(|pattern| pattern.matches(kind, name)) && token.is_none_or(grants)
    }

    /// How its exports ask for a table or topic to be sent.
    pub(crate) fn service_for(&self, kind: NameKind, name: &str) -> Service {
        let matching = self.exports.iter().filter(|pattern| pattern.matches(kind, name));
        matching.fold(Service::default(), |service, pattern| service.or(pattern.service))
    }

    /// Whether an entry is in the listing that it gets.
    pub(crate) fn may_see(&self, entry: &Entry, token: Option<&Token>) -> bool {
        let kind = match entry.kind {
            EntryKind::Node => NameKind::Node,
            EntryKind::Table => NameKind::Table,
            EntryKind::Param => NameKind::Param,
            _ => NameKind::Topic,
        };
        self.may_reach(kind, &entry.name, token)
    }

    /// Whether it may set the parameter `name` of `node`.
    pub(crate) fn may_set(&self, node: &str, name: &str, token: Option<&Token>) -> bool {
        let path = format!("{node}/{name}");
        let grants =
            |token: &Token| format!("param:{path}:set").parse().is_ok_and(|it| token.allows(&it));
        NameKind::Node.check(node).is_ok()
            && NameKind::Param.check(name).is_ok()
            && self.exports.iter().any(|pattern| pattern.allows_setting(node, &path))
            && token.is_none_or(grants)
    }
}

pub(crate) fn check_peers(peers: &[Peer], own: Key, has_zenoh: bool) -> Result<()> {
    check_setting(peers.len() <= MAX_PEERS, || {
        format!("there are {} peers, past the limit of {MAX_PEERS}", peers.len())
    })?;
    let mut names = HashSet::new();
    let mut keys = HashSet::new();
    peers.iter().try_for_each(|peer @ Peer { name, key, .. }| {
        peer.check()?;
        check_setting(has_zenoh || !peer.always_dials_zenoh(), || {
            format!("peer {name:?} is to be dialled over Zenoh, but this bridge joins no Zenoh network; give it a Zenoh configuration")
        })?;
        check_setting(names.insert(name), || format!("two peers are named {name:?}; rename one"))?;
        check_setting(*key != own, || {
            format!("peer {name:?} has this bridge's own key; give the key of the other host")
        })?;
        check_setting(keys.insert(key), || {
            format!("peer {name:?} has the key of another peer; give each host its own")
        })
    })
}

/// `finds_peers` is whether the bridge has a QUIC relay or a DHT.
pub(crate) fn check_quic_peers(peers: &[Peer], finds_peers: bool) -> Result<()> {
    peers.iter().try_for_each(|Peer { name, urls, .. }| {
        urls.iter().try_for_each(Url::check_built)?;
        check_setting(finds_peers || !urls.contains(&Url::quic()), || {
            format!("peer {name:?} is to be dialled by its key alone; give this bridge a QUIC relay or a DHT, or dial quic://HOST:PORT")
        })
    })
}
