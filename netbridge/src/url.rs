//! Where a bridge listens, or dials.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use crate::error::{check_setting, quoted};
use crate::{Error, Result};

/// The longest name that DNS has.
const MAX_HOST_BYTES: usize = 253;

/// What carries a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Carrier {
    /// Every tick while the link keeps up, in the fewest bytes.
    Tcp,
    /// For lossy radio: a lost packet holds up no later tick.
    Udp,
    /// A Zenoh network, which finds the peer by its key and routes to it.
    Zenoh,
    /// QUIC, which also reaches hosts behind NATs.
    Quic,
}

impl Carrier {
    /// Whether packets may be lost, repeated, reordered or forged.
    #[inline]
    pub(crate) fn has_datagrams(self) -> bool {
        self != Self::Tcp
    }
}

/// `tcp://HOST:PORT`, `udp://HOST:PORT`, `quic://HOST:PORT`, or just `quic` or `zenoh`. The host is a
/// name, an IPv4 address, or an IPv6 address in brackets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Url {
    carrier: Carrier,
    host: String,
    port: u16,
}

impl Url {
    /// The URL of a socket's address.
    pub fn new(carrier: Carrier, address: SocketAddr) -> Self {
        let host = match address {
            SocketAddr::V6(it) if it.scope_id() != 0 => format!("{}%{}", it.ip(), it.scope_id()),
            _ => address.ip().to_canonical().to_string(),
        };
        Self { carrier, host, port: address.port() }
    }

    /// Wherever on the Zenoh network the peer is.
    pub fn zenoh() -> Self {
        Self { carrier: Carrier::Zenoh, host: String::new(), port: 0 }
    }

    /// Wherever a QUIC relay or a DHT says that the peer is.
    pub fn quic() -> Self {
        Self { carrier: Carrier::Quic, host: String::new(), port: 0 }
    }

    /// Whether it names no host, so that the peer is found by its key alone.
    pub fn is_by_key(&self) -> bool {
        self.host.is_empty()
    }

    /// What carries the link.
    pub fn carrier(&self) -> Carrier {
        self.carrier
    }

    /// The host, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// Fails if this build lacks its carrier.
    pub(crate) fn check_built(&self) -> Result<()> {
        check_setting(cfg!(feature = "quic") || self.carrier != Carrier::Quic, || {
            format!("this build has no QUIC for {self}; install it with `--features quic`")
        })
    }

    pub(crate) fn ip(&self) -> Option<IpAddr> {
        self.host.split('%').next()?.parse().ok()
    }

    /// The port. To a listener, 0 means any free one.
    pub fn port(&self) -> u16 {
        self.port
    }
}

fn parse(text: &str) -> Result<Url, &'static str> {
    let (carrier, rest) = match text.split_once("://") {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("tcp") => (Carrier::Tcp, rest),
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("udp") => (Carrier::Udp, rest),
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("quic") => (Carrier::Quic, rest),
        None if text.eq_ignore_ascii_case("quic") => return Ok(Url::quic()),
        None if text.eq_ignore_ascii_case("zenoh") => return Ok(Url::zenoh()),
        _ => return Err("it must start with tcp://, udp:// or quic://, or be just quic or zenoh"),
    };
    let split = rest.strip_suffix('/').unwrap_or(rest).rsplit_once(':');
    let (host, port) = split
        .and_then(|(host, port)| Some((host, port.parse().ok()?)))
        .ok_or("it must end with a port up to 65535")?;
    let (host, marks) = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(bracketed) => (bracketed, "-._:%"),
        None if host.contains(':') => return Err("an IPv6 address needs brackets"),
        None => (host, "-._"),
    };
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || marks.contains(c);
    if !(1..=MAX_HOST_BYTES).contains(&host.len()) || !host.chars().all(is_allowed) {
        return Err("it needs a host's name or address; 0.0.0.0 and [::] listen on all");
    }
    Ok(Url { carrier, host: host.into(), port })
}

impl FromStr for Url {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(text.trim()).map_err(|problem| {
            let example = "as in tcp://rover.local:7420 or udp://[::1]:7420";
            Error::BadSetting(format!("bad URL {}: {problem}, {example}", quoted(text)))
        })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        let scheme = match self.carrier {
            Carrier::Tcp => "tcp",
            Carrier::Udp => "udp",
            Carrier::Quic if self.is_by_key() => return out.write_str("quic"),
            Carrier::Quic => "quic",
            Carrier::Zenoh => return out.write_str("zenoh"),
        };
        if host.contains(':') {
            write!(out, "{scheme}://[{host}]:{port}")
        } else {
            write!(out, "{scheme}://{host}:{port}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_read_back_and_bad_ones_say_why() {
        for text in
            ["zenoh", "tcp://10.0.0.2:1", "udp://rover.local:65535", "udp://[fe80::1%wlan0]:0"]
        {
            assert_eq!(text.parse::<Url>().unwrap().to_string(), text);
        }
        for text in ["quic", "quic://10.0.0.2:7420"] {
            assert_eq!(text.parse::<Url>().unwrap().to_string(), text);
        }
        assert_eq!(" TCP://a:1/".parse::<Url>().unwrap().to_string(), "tcp://a:1");
        for (text, problem) in [
            ("rover:7420", "must start"),
            ("ws://rover:7420", "must start"),
            ("tcp://rover", "port"),
            ("tcp://rover:65536", "port"),
            ("tcp://[::1]", "port"),
            ("tcp://::1:7420", "brackets"),
            ("tcp://:7420", "host"),
            ("tcp://a\x1b:7420", "host"),
        ] {
            assert!(text.parse::<Url>().unwrap_err().to_string().contains(problem), "{text}");
        }
    }
}
