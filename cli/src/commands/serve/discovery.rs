//! Finding peers, and being found.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use clap::Args;
use hivesync_netbridge::{Config, Lookup, Peer, Url};

const DNS_PORT: u16 = 53;

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Discovery")]
pub struct DiscoverySettings {
    /// Announce this hive's key and the addresses of --listen to the local network by mDNS, under
    /// this name. That admits nobody
    #[arg(long, value_name = "NAME")]
    pub announce: Option<String>,
    /// Ask this DNS server about the peers at srv://DOMAIN [default: those in /etc/resolv.conf]
    #[arg(long, value_name = "IP[:PORT]")]
    pub dns_server: Vec<DnsServer>,
}

impl DiscoverySettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            announce: self.announce.or(file.announce),
            dns_server: if self.dns_server.is_empty() { file.dns_server } else { self.dns_server },
        }
    }

    pub fn apply(&self, config: Config) -> Config {
        let config = self.announce.as_deref().into_iter().fold(config, Config::announce);
        self.dns_server.iter().map(|server| server.0).fold(config, Config::dns_server)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DnsServer(SocketAddr);

impl FromStr for DnsServer {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let without_port = || Some(SocketAddr::new(text.parse::<IpAddr>().ok()?, DNS_PORT));
        let address = text.parse().ok().or_else(without_port).filter(|it| it.port() != 0);
        address.map(Self).ok_or("give the DNS server's IP address, as in 10.0.0.1 or [::1]:5300")
    }
}

/// Where `connect` says that a peer is.
pub enum Whereabouts {
    At(Url),
    Found(Lookup),
}

impl Whereabouts {
    pub fn add_to(peer: Peer, whereabouts: Self) -> Peer {
        match whereabouts {
            Self::At(url) => peer.connect(url),
            Self::Found(lookup) => peer.find(lookup),
        }
    }
}

impl FromStr for Whereabouts {
    type Err = hivesync_netbridge::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if Lookup::is_meant_by(text) {
            text.parse().map(Self::Found)
        } else {
            text.parse().map(Self::At)
        }
    }
}
