//! How a bridge finds and reaches peers over QUIC.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use hivesync::Key;
use iroh::RelayUrl;
use rustls::pki_types::CertificateDer;

use super::tls;
use crate::error::{check_setting, quoted};
use crate::{Error, Result, Url};

const MAX_RELAYS: usize = 8;
const MAX_BOOTSTRAP_NODES: usize = 32;
const HTTPS_PORT: u16 = 443;

/// Where a QUIC relay is: `https://HOST:PORT`, or `KEY@https://HOST:PORT` for one that has no
/// certificate but shows that it holds KEY.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QuicRelayUrl {
    pub(super) url: RelayUrl,
    pub(super) key: Option<Key>,
}

impl QuicRelayUrl {
    pub(super) fn port(&self) -> u16 {
        self.url.port().unwrap_or(HTTPS_PORT)
    }
}

impl FromStr for QuicRelayUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (key, url) = match text.trim().split_once('@') {
            Some((key, url)) => (Some(key.parse()?), url),
            None => (None, text.trim()),
        };
        let is_plain = |url: &RelayUrl| {
            let has_extras = url.query().is_some() || url.fragment().is_some();
            url.scheme() == "https" && url.path() == "/" && url.username().is_empty() && !has_extras
        };
        let url = url.parse().ok().filter(is_plain).filter(|url| url.port() != Some(0));
        let url = url.ok_or_else(|| {
            Error::BadSetting(format!(
                "bad relay URL {}: give https://HOST:PORT, with KEY@ in front if the relay has no certificate",
                quoted(text)
            ))
        })?;
        Ok(Self { url, key })
    }
}

impl fmt::Display for QuicRelayUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(key) = self.key {
            write!(out, "{key}@")?;
        }
        out.write_str(self.url.as_str().trim_end_matches('/'))
    }
}

/// The relays and the DHT that a bridge uses. By default there are none, and QUIC reaches only the
/// addresses in `quic://` URLs.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct QuicConfig {
    pub(super) relays: Vec<QuicRelayUrl>,
    pub(super) roots: Vec<CertificateDer<'static>>,
    pub(super) bootstrap: Vec<Url>,
    pub(super) dht_port: Option<u16>,
}

impl QuicConfig {
    /// Takes calls through this relay, and looks for peers there. There can be up to 8.
    pub fn relay(mut self, relay: QuicRelayUrl) -> Self {
        self.relays.push(relay);
        self
    }

    /// Checks relays' certificates against those in this PEM file, in place of the public
    /// certificate authorities.
    pub fn relay_authority(mut self, path: impl AsRef<Path>) -> Result<Self> {
        self.roots.extend(tls::read_certificates(path.as_ref())?);
        Ok(self)
    }

    /// Joins the DHT that has a node at `HOST:PORT`, publishes this bridge's addresses there, and
    /// looks its peers up. There can be up to 32.
    pub fn dht(mut self, node: &str) -> Result<Self> {
        let url = format!("udp://{}", node.trim()).parse::<Url>().ok();
        let url = url.filter(|url| url.port() != 0 && !url.host().contains(':'));
        self.bootstrap.push(url.ok_or_else(|| {
            let remedy = "give HOST:PORT, with a name or an IPv4 address";
            Error::BadSetting(format!("bad DHT node {}: {remedy}", quoted(node)))
        })?);
        Ok(self)
    }

    /// Also stores others' addresses as a node of the DHT, at this UDP port of every IPv4 address.
    /// Without [`QuicConfig::dht`] it is the first node of a new DHT.
    pub fn dht_port(self, port: u16) -> Self {
        Self { dht_port: Some(port), ..self }
    }

    pub(super) fn has_dht(&self) -> bool {
        !self.bootstrap.is_empty() || self.dht_port.is_some()
    }

    /// Whether a peer can be dialled by its key alone.
    pub(crate) fn finds_peers(&self) -> bool {
        self.has_dht() || !self.relays.is_empty()
    }

    pub(crate) fn check(&self) -> Result<()> {
        check_setting(self.relays.len() <= MAX_RELAYS, || {
            format!("there are {} QUIC relays; give at most {MAX_RELAYS}", self.relays.len())
        })?;
        check_setting(self.bootstrap.len() <= MAX_BOOTSTRAP_NODES, || {
            let count = self.bootstrap.len();
            format!("there are {count} DHT nodes to start from; give at most {MAX_BOOTSTRAP_NODES}")
        })?;
        check_setting(self.dht_port != Some(0), || {
            "the DHT's port is 0; give one that other nodes can be told".into()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relay_urls_read_back_and_only_plain_https_is_taken() {
        let key = hivesync::SecretKey::from_seed(&[1; 32]).public();
        for text in ["https://relay.example".into(), format!("{key}@https://[::1]:7443")] {
            assert_eq!(text.parse::<QuicRelayUrl>().unwrap().to_string(), text);
        }
        for text in ["relay:7443", "http://relay", "https://relay/path", "https://relay:0", ""] {
            let error = text.parse::<QuicRelayUrl>().unwrap_err().to_string();
            assert!(error.contains("give https://HOST:PORT"), "{text}: {error}");
        }
    }
}
