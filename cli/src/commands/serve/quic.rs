//! Reaching peers over QUIC: the relays and the DHT that a bridge uses.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Result, ensure};
use clap::Args;
use hivesync_netbridge::Config;
#[cfg(feature = "quic")]
use hivesync_netbridge::{QuicConfig, QuicRelayUrl};

use crate::context::Usage;

/// A relay's URL, which is checked if this build has QUIC.
#[derive(Debug, Clone, PartialEq)]
pub struct RelayUrl(String);

impl FromStr for RelayUrl {
    type Err = hivesync_netbridge::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        #[cfg(feature = "quic")]
        text.parse::<QuicRelayUrl>()?;
        Ok(Self(text.into()))
    }
}

/// The same for the address of a DHT's node.
#[derive(Debug, Clone, PartialEq)]
pub struct DhtNode(String);

impl FromStr for DhtNode {
    type Err = hivesync_netbridge::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        #[cfg(feature = "quic")]
        let _ = QuicConfig::default().dht(text)?;
        Ok(Self(text.into()))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "QUIC")]
pub struct QuicSettings {
    /// Take calls through the QUIC relay at https://HOST:PORT, and reach peers through it. Put the
    /// relay's KEY@ in front if it has no certificate
    #[arg(long, value_name = "URL")]
    pub quic_relay: Vec<RelayUrl>,
    /// Check relays' certificates against those in this PEM file [default: the public authorities]
    #[arg(long, value_name = "FILE")]
    pub quic_relay_ca: Option<PathBuf>,
    /// Publish this hive's addresses in the DHT that has a node here, and look peers up there
    #[arg(long, value_name = "HOST:PORT")]
    pub quic_dht: Vec<DhtNode>,
    /// Be a node of that DHT at this UDP port, or without --quic-dht the first node of a new one
    #[arg(long, value_name = "PORT")]
    pub quic_dht_port: Option<u16>,
}

#[cfg(not(feature = "quic"))]
pub fn without_quic(purpose: &str) -> anyhow::Error {
    Usage(format!("this build has no QUIC for {purpose}; install it with `--features quic`")).into()
}

impl QuicSettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            quic_relay: [file.quic_relay, self.quic_relay].concat(),
            quic_relay_ca: self.quic_relay_ca.or(file.quic_relay_ca),
            quic_dht: [file.quic_dht, self.quic_dht].concat(),
            quic_dht_port: self.quic_dht_port.or(file.quic_dht_port),
        }
    }

    /// Whether peers can find the hive without an address of its own.
    pub fn makes_reachable(&self) -> bool {
        !(self.quic_relay.is_empty() && self.quic_dht.is_empty())
    }

    pub fn apply(&self, config: Config) -> Result<Config> {
        if *self == Self::default() {
            return Ok(config);
        }
        ensure!(
            self.quic_relay_ca.is_none() || !self.quic_relay.is_empty(),
            Usage(
                "there is an authority for QUIC relays but no relay; give --quic-relay URL".into()
            )
        );
        #[cfg(feature = "quic")]
        return Ok(config.quic(self.config().map_err(|error| Usage(error.to_string()))?));
        #[cfg(not(feature = "quic"))]
        Err(without_quic("a relay or a DHT"))
    }

    #[cfg(feature = "quic")]
    fn config(&self) -> hivesync_netbridge::Result<QuicConfig> {
        let mut quic =
            self.quic_dht_port.into_iter().fold(QuicConfig::default(), QuicConfig::dht_port);
        for RelayUrl(url) in &self.quic_relay {
            quic = quic.relay(url.parse()?);
        }
        for DhtNode(node) in &self.quic_dht {
            quic = quic.dht(node)?;
        }
        self.quic_relay_ca.iter().try_fold(quic, QuicConfig::relay_authority)
    }
}
