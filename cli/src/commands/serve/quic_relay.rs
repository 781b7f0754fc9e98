//! The QUIC relay's settings: flags that start with `--quic-relay-`, or a file's `[quic_relay]` table.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use hivesync::Key;
use hivesync_netbridge::Peer;

use crate::context::Usage;
use crate::metrics;

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "QUIC relay")]
pub struct QuicRelaySettings {
    /// Be a QUIC relay at this TCP and UDP port. It admits this hive and its peers
    #[arg(long, value_name = "HOST:PORT", value_parser = metrics::address)]
    pub quic_relay_listen: Option<SocketAddr>,
    /// Also admit the hive that has this key
    #[arg(long, value_name = "KEY")]
    pub quic_relay_allow: Vec<Key>,
    /// Admit every key
    #[arg(long)]
    pub quic_relay_open: bool,
    /// Its chain of certificates, in a PEM file [default: it shows this hive's key]
    #[arg(long, value_name = "FILE")]
    pub quic_relay_cert: Option<PathBuf>,
    /// The certificate's private key, in a PEM file
    #[arg(long, value_name = "FILE")]
    pub quic_relay_cert_key: Option<PathBuf>,
}

impl QuicRelaySettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            quic_relay_listen: self.quic_relay_listen.or(file.quic_relay_listen),
            quic_relay_allow: [file.quic_relay_allow, self.quic_relay_allow].concat(),
            quic_relay_open: self.quic_relay_open || file.quic_relay_open,
            quic_relay_cert: self.quic_relay_cert.or(file.quic_relay_cert),
            quic_relay_cert_key: self.quic_relay_cert_key.or(file.quic_relay_cert_key),
        }
    }

    /// The keys that it admits, if the hive has `own` and these peers.
    pub fn allowed(&self, own: Key, peers: &[Peer]) -> Vec<Key> {
        let peers = peers.iter().map(Peer::key);
        self.quic_relay_allow.iter().copied().chain(peers).chain([own]).collect()
    }

    /// Where it is to listen, if it is asked for.
    pub fn address(&self) -> Result<Option<SocketAddr>> {
        let remedy = "give --quic-relay-listen HOST:PORT";
        ensure!(
            self.quic_relay_listen.is_some() || *self == Self::default(),
            Usage(format!("the QUIC relay has settings but no address; {remedy}"))
        );
        ensure!(
            self.quic_relay_cert.is_some() == self.quic_relay_cert_key.is_some(),
            Usage("give the QUIC relay both --quic-relay-cert and --quic-relay-cert-key".into())
        );
        Ok(self.quic_relay_listen)
    }
}
