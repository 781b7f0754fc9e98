//! A bridge's settings.

use std::collections::HashSet;
use std::time::Duration;

use hivesync::gateway::Named;
use hivesync::policy::tokens::Token;
use hivesync::{Hive, Key, SecretKey, WaitMode};

use crate::limits::MAX_PEERS;
use crate::{Backend, Carrier, Error, Pattern, Result, Url};

pub(crate) fn insist(holds: bool, otherwise: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::BadSetting(otherwise())) }
}

/// Another hive, whose key is thereby allowed.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Peer {
    pub(crate) name: String,
    pub(crate) key: Key,
    pub(crate) urls: Vec<Url>,
    pub(crate) exports: Vec<Pattern>,
    pub(crate) max_hz: Option<f64>,
    pub(crate) max_bytes_per_second: Option<u64>,
}

impl Peer {
    /// The hive whose bridge has `key`. Here, the names of its tables, topics and nodes start with
    /// `name` and a colon.
    pub fn new(name: &str, key: Key) -> Self {
        let (urls, exports) = (Vec::new(), vec![Pattern::everything()]);
        Self { name: name.into(), key, urls, exports, max_hz: None, max_bytes_per_second: None }
    }

    /// Dials it whenever the link is down. Several addresses are tried in turn. With
    /// [`Url::zenoh`] among them, a link over Zenoh stays open even when it has nothing to carry.
    pub fn connect(mut self, url: Url) -> Self {
        self.urls.push(url);
        self
    }

    /// Lets it read only these tables and topics, and send only to these nodes and to those that
    /// have sent to it. The default is everything of this hive's own.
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
        Named::Hive.check(name)?;
        insist(self.max_hz.is_none_or(|hz| (0.001..=1e9).contains(&hz)), || {
            format!("max_hz of peer {name:?} must be 0.001 or more; leave it out for no cap")
        })?;
        insist(self.max_bytes_per_second.is_none_or(|bytes| bytes >= 1000), || {
            format!(
                "max_bytes_per_second of peer {name:?} must be 1000 or more; leave it out for no cap"
            )
        })?;
        insist(
            self.urls.iter().all(|url| url.port() != 0 || url.carrier() == Carrier::Zenoh),
            || {
                format!(
                    "peer {name:?} cannot be dialled at port 0; give the port that it listens on"
                )
            },
        )
    }

    pub(crate) fn always_dials_zenoh(&self) -> bool {
        self.urls.iter().any(|url| url.carrier() == Carrier::Zenoh)
    }

    /// Whether something is exported to it, and granted by any token that it had to show.
    pub(crate) fn may_reach(&self, kind: Named, name: &str, pass: Option<&Token>) -> bool {
        let grants = |token: &Token| {
            let need = match kind {
                Named::Table => format!("table:{name}:read"),
                Named::Topic => format!("topic:{name}:read"),
                _ => format!("node:{name}:send"),
            };
            need.parse().is_ok_and(|need| token.allows(&need))
        };
        self.exports.iter().any(|pattern| pattern.matches(kind, name)) && pass.is_none_or(grants)
    }
}

pub(crate) fn check_peers(peers: &[Peer], own: Key, has_zenoh: bool) -> Result<()> {
    insist(peers.len() <= MAX_PEERS, || {
        format!("there are {} peers, past the limit of {MAX_PEERS}", peers.len())
    })?;
    let (mut names, mut keys) = (HashSet::new(), HashSet::new());
    peers.iter().try_for_each(|peer @ Peer { name, key, .. }| {
        peer.check()?;
        insist(has_zenoh || !peer.always_dials_zenoh(), || {
            format!("peer {name:?} is to be dialled over Zenoh, but this bridge joins no Zenoh network; give it a Zenoh configuration")
        })?;
        insist(names.insert(name), || format!("two peers are named {name:?}; rename one"))?;
        insist(*key != own, || {
            format!("peer {name:?} has this bridge's own key; give the key of the other host")
        })?;
        insist(keys.insert(key), || {
            format!("peer {name:?} has the key of another peer; give each host its own")
        })
    })
}

/// How a [`Bridge`](crate::Bridge) starts. By default it listens nowhere and allows nobody.
#[derive(Debug, Clone)]
#[must_use]
pub struct Config {
    pub(crate) key: SecretKey,
    pub(crate) hive: Option<Hive>,
    pub(crate) listen: Vec<Url>,
    pub(crate) peers: Vec<Peer>,
    pub(crate) timeout: Duration,
    pub(crate) mtu: usize,
    pub(crate) backend: Backend,
    pub(crate) wait_mode: WaitMode,
    pub(crate) token: Option<Token>,
    pub(crate) roots: Vec<Key>,
    #[cfg(feature = "relay")]
    pub(crate) relay: Option<crate::RelayConfig>,
    #[cfg(feature = "zenoh")]
    pub(crate) zenoh: Option<crate::ZenohConfig>,
}

impl Config {
    /// A bridge that its peers know by `key`.
    pub fn new(key: SecretKey) -> Self {
        Self {
            key,
            hive: None,
            listen: Vec::new(),
            peers: Vec::new(),
            timeout: Duration::from_secs(3),
            mtu: 1200,
            backend: Backend::IoUring,
            wait_mode: WaitMode::Sleep,
            token: None,
            roots: Vec::new(),
            #[cfg(feature = "relay")]
            relay: None,
            #[cfg(feature = "zenoh")]
            zenoh: None,
        }
    }

    /// Serves this hive, in place of [`Hive::from_env`].
    pub fn hive(self, hive: &Hive) -> Self {
        Self { hive: Some(hive.clone()), ..self }
    }

    /// Takes calls at this address too.
    pub fn listen(mut self, url: Url) -> Self {
        self.listen.push(url);
        self
    }

    /// Adds peers.
    pub fn peers(mut self, peers: impl IntoIterator<Item = Peer>) -> Self {
        self.peers.extend(peers);
        self
    }

    /// Gives up a silent link, or a handshake, after this long: 3 s by default, from 0.1 to 600.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The longest UDP payload to send: 1,200 bytes by default, from 512 to 9,000.
    pub fn mtu(self, mtu: usize) -> Self {
        Self { mtu, ..self }
    }

    /// The best back end to try.
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// How the bridge waits. By default it sleeps.
    pub fn wait_mode(self, wait_mode: WaitMode) -> Self {
        Self { wait_mode, ..self }
    }

    /// Shows this token, which is for the bridge's key, to its peers.
    pub fn token(self, token: Token) -> Self {
        Self { token: Some(token), ..self }
    }

    /// Requires of each peer a token from this root, or from another that is given. It must grant
    /// `bridge:NAME:link`, with the peer's name here. Of what is exported, the peer then reaches only what
    /// it grants as `table:NAME:read`, `topic:NAME:read` and `node:NAME:send`.
    pub fn trust(mut self, root: Key) -> Self {
        self.roots.push(root);
        self
    }

    /// Also runs an ARP relay.
    #[cfg(feature = "relay")]
    pub fn relay(self, relay: crate::RelayConfig) -> Self {
        Self { relay: Some(relay), ..self }
    }

    /// Also joins a Zenoh network. A link to a peer that is found there opens when there is something to carry.
    #[cfg(feature = "zenoh")]
    pub fn zenoh(self, zenoh: crate::ZenohConfig) -> Self {
        Self { zenoh: Some(zenoh), ..self }
    }

    /// How long a link that was opened on demand stays with nothing to carry. None without Zenoh.
    pub(crate) fn linger(&self) -> Option<Duration> {
        #[cfg(feature = "zenoh")]
        return self.zenoh.as_ref().map(|zenoh| zenoh.linger);
        #[cfg(not(feature = "zenoh"))]
        None
    }

    /// Fails if a setting is out of range, or two peers clash.
    pub fn check(&self) -> Result<()> {
        insist((0.1..=600.0).contains(&self.timeout.as_secs_f64()), || {
            format!("the time-out is {:?}; give from 0.1 to 600 seconds", self.timeout)
        })?;
        insist((512..=9000).contains(&self.mtu), || {
            format!("the MTU is {}; give from 512 to 9000 bytes", self.mtu)
        })?;
        #[cfg(feature = "relay")]
        self.relay.iter().try_for_each(crate::RelayConfig::check)?;
        self.token.iter().try_for_each(|token| token.check_holder(self.key.public()))?;
        insist(self.listen.iter().all(|url| url.carrier() != Carrier::Zenoh), || {
            "zenoh is no address to listen on; a bridge with a Zenoh configuration takes calls there".into()
        })?;
        #[cfg(feature = "zenoh")]
        self.zenoh.iter().try_for_each(crate::ZenohConfig::check)?;
        check_peers(&self.peers, self.key.public(), self.linger().is_some())
    }
}
