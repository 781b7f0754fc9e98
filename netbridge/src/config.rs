//! A bridge's settings.

use std::time::Duration;

use hivesync::policy::tokens::{Ledger, Token};
use hivesync::{Hive, Key, SecretKey, WaitMode};

use crate::error::check_setting;
use crate::peer::{check_peers, check_quic_peers};
use crate::{Backend, Carrier, Peer, Result, Url};

/// How a [`Bridge`](crate::Bridge) starts. By default it listens nowhere and allows nobody.
#[derive(Debug, Clone)]
#[must_use]
pub struct Config {
    pub(crate) key: SecretKey,
    pub(crate) hive: Option<Hive>,
    pub(crate) listen: Vec<Url>,
    pub(crate) retries_listening: bool,
    pub(crate) peers: Vec<Peer>,
    pub(crate) timeout: Duration,
    pub(crate) mtu: Option<usize>,
    pub(crate) backend: Backend,
    pub(crate) wait_mode: WaitMode,
    pub(crate) token: Option<Token>,
    pub(crate) roots: Vec<Key>,
    pub(crate) ledger: Ledger,
    #[cfg(feature = "discovery")]
    pub(crate) announced_name: Option<String>,
    #[cfg(feature = "discovery")]
    pub(crate) dns_servers: Vec<std::net::SocketAddr>,
    #[cfg(feature = "relay")]
    pub(crate) relay: Option<crate::RelayConfig>,
    #[cfg(feature = "zenoh")]
    pub(crate) zenoh: Option<crate::ZenohConfig>,
    #[cfg(feature = "quic")]
    pub(crate) quic: crate::QuicConfig,
}

impl Config {
    /// A bridge that its peers know by `key`.
    pub fn new(key: SecretKey) -> Self {
        Self {
            key,
            hive: None,
            listen: Vec::new(),
            retries_listening: false,
            peers: Vec::new(),
            timeout: Duration::from_secs(3),
            mtu: None,
            backend: Backend::IoUring,
            wait_mode: WaitMode::Sleep,
            token: None,
            roots: Vec::new(),
            ledger: Ledger::default(),
            #[cfg(feature = "discovery")]
            announced_name: None,
            #[cfg(feature = "discovery")]
            dns_servers: Vec::new(),
            #[cfg(feature = "relay")]
            relay: None,
            #[cfg(feature = "zenoh")]
            zenoh: None,
            #[cfg(feature = "quic")]
            quic: Default::default(),
        }
    }

    /// Serves this hive, in place of [`Hive::from_env`].
    pub fn hive(self, hive: &Hive) -> Self {
        Self { hive: Some(hive.clone()), ..self }
    }

    /// Also listens at this address, as soon as the host has it. `[::]` accepts IPv4 too, unless an
    /// IPv4 address is given with the same port.
    pub fn listen(mut self, url: Url) -> Self {
        self.listen.push(url);
        self
    }

    /// Starts even if one of its ports is unavailable, including the relay's. It then gives an
    /// [event](crate::Event::NotListening) in place of an error, and tries again each second.
    pub fn retry_listening(self) -> Self {
        Self { retries_listening: true, ..self }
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

    /// The longest UDP payload to send, from 512 to 9,000 bytes. A link finds out how much of that its
    /// path carries. By default it tries up to 1,472, and takes 1,200 towards the first release.
    pub fn mtu(self, mtu: usize) -> Self {
        Self { mtu: Some(mtu), ..self }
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

    /// Requires each peer to show a token from this root, or from any other that is trusted. The
    /// token must grant `bridge:NAME:link`, where NAME is the peer's name here. The peer then
    /// reaches only those exports that the token also grants, as `table:NAME:read`,
    /// `topic:NAME:read` and `node:NAME:send`.
    pub fn trust(mut self, root: Key) -> Self {
        self.roots.push(root);
        self
    }

    /// Keeps the use counts of its peers' tokens in this ledger, and ends the link of a peer whose
    /// token that has as revoked.
    pub fn ledger(self, ledger: Ledger) -> Self {
        Self { ledger, ..self }
    }

    /// Tells the local network by mDNS its key, where it listens, and this name. The name helps people
    /// to find the key, and grants nothing.
    #[cfg(feature = "discovery")]
    pub fn announce(self, name: &str) -> Self {
        Self { announced_name: Some(name.into()), ..self }
    }

    /// Asks this server for [SRV records](crate::Lookup::Srv), in place of those in
    /// `/etc/resolv.conf`. Several are tried in turn.
    #[cfg(feature = "discovery")]
    pub fn dns_server(mut self, server: std::net::SocketAddr) -> Self {
        self.dns_servers.push(server);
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

    /// Uses these relays and this DHT for links over QUIC.
    #[cfg(feature = "quic")]
    pub fn quic(self, quic: crate::QuicConfig) -> Self {
        Self { quic, ..self }
    }

    /// Whether a peer can be dialled over QUIC by its key alone.
    pub(crate) fn finds_quic_peers(&self) -> bool {
        #[cfg(feature = "quic")]
        return self.quic.finds_peers();
        #[cfg(not(feature = "quic"))]
        false
    }

    fn check_quic(&self) -> Result<()> {
        #[cfg(feature = "quic")]
        self.quic.check()?;
        self.listen.iter().try_for_each(Url::check_built)?;
        check_setting(!self.listen.contains(&Url::quic()), || {
            "quic is no address to listen on; give quic://HOST:PORT, or a QUIC relay".into()
        })?;
        let listeners = self.listen.iter().filter(|url| url.carrier() == Carrier::Quic);
        let (v6, others): (Vec<_>, Vec<_>) = listeners.partition(|url| url.host().contains(':'));
        check_setting(v6.len() <= 1 && others.len() <= 1, || {
            "QUIC listens on one IPv4 and one IPv6 address at most; 0.0.0.0 and [::] stand for all"
                .into()
        })?;
        check_quic_peers(&self.peers, self.finds_quic_peers())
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
        check_setting((0.1..=600.0).contains(&self.timeout.as_secs_f64()), || {
            format!("the time-out is {:?}; give from 0.1 to 600 seconds", self.timeout)
        })?;
        if let Some(mtu) = self.mtu {
            check_setting((512..=9000).contains(&mtu), || {
                format!("the MTU is {mtu}; give from 512 to 9000 bytes")
            })?;
        }
        #[cfg(feature = "relay")]
        if let Some(relay) = &self.relay {
            crate::RelayConfig::check(relay)?;
        }
        #[cfg(feature = "discovery")]
        if let Some(name) = &self.announced_name {
            hivesync::bridge_support::NameKind::Hive.check(name)?;
            check_setting(!self.listen.is_empty(), || {
                format!("there is no address to announce as {name:?}; give one to listen on")
            })?;
        }
        if let Some(token) = &self.token {
            token.check_holder(self.key.public())?;
        }
        check_setting(self.listen.iter().all(|url| url.carrier() != Carrier::Zenoh), || {
            "zenoh is no address to listen on; a bridge with a Zenoh configuration takes calls there".into()
        })?;
        #[cfg(feature = "zenoh")]
        self.zenoh.iter().try_for_each(crate::ZenohConfig::check)?;
        self.check_quic()?;
        check_peers(&self.peers, self.key.public(), self.linger().is_some())
    }
}
