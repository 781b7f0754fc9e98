//! Peers on the command line.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use hivesync_netbridge::{Pattern, Peer};

use super::discovery::Whereabouts;
use crate::context::{Usage, positive, span};

#[derive(Debug, Args)]
pub struct PeerFlags {
    /// Accept links from the hive that has KEY. Its tables then appear here as NAME:TABLE
    #[arg(long, value_name = "NAME=KEY", value_parser = allowed)]
    allow: Vec<Peer>,
    /// As --allow, and dial it at URL whenever the link is down. The URL "zenoh" keeps a link
    /// over Zenoh open. "mdns" finds the peer on the local network, and srv://DOMAIN through DNS
    #[arg(long, value_name = "NAME=KEY@URL", value_parser = dialled)]
    connect: Vec<Peer>,
    /// Export only the tables, topics, nodes and parameters that match, such as "arm/*" or
    /// "node:planner". "param:arm/*" lets a peer read parameters, and "param-set:arm/*" set them. Options
    /// may follow, as in "camera/* priority=low max_hz=5 max_bytes_per_second=200000". It
    /// applies to all peers of --allow and --connect, or only to NAME [default: export all]
    #[arg(long, value_name = "[NAME=]PATTERN", value_parser = exported)]
    export: Vec<(Option<String>, Pattern)>,
    /// Send each table and topic at most this often a second, to the peers of --allow and --connect
    #[arg(long, value_name = "HZ", value_parser = positive)]
    max_hz: Option<f64>,
    /// Send each of them at most this many bytes a second
    #[arg(long, value_name = "BYTES")]
    max_bytes_per_second: Option<u64>,
    /// Let ticks and samples for them wait this long, such as 0.02 or 20ms, so that they share packets
    #[arg(long, value_name = "TIME", value_parser = span)]
    latency_budget: Option<Duration>,
}

fn allowed(text: &str) -> Result<Peer, String> {
    let (name, key) =
        text.split_once('=').ok_or("give a name for the peer, a \"=\" and its key")?;
    let peer = Peer::new(name, key.parse().map_err(|error| format!("{error}"))?);
    peer.check().map(|()| peer).map_err(|error| error.to_string())
}

fn dialled(text: &str) -> Result<Peer, String> {
    let (peer, url) = text.split_once('@').ok_or("give NAME=KEY, an \"@\" and the peer's URL")?;
    Ok(Whereabouts::add_to(allowed(peer)?, url.parse().map_err(|error| format!("{error}"))?))
}

fn exported(text: &str) -> Result<(Option<String>, Pattern), String> {
    // An `=` after a space is that of an option.
    let named = text.split_once('=').filter(|(peer, _)| !peer.contains(' '));
    let (peer, pattern) = named.map_or((None, text), |(peer, it)| (Some(peer.into()), it));
    Ok((peer, pattern.parse().map_err(|error| format!("{error}"))?))
}

impl PeerFlags {
    /// A peer that is given more than once has all its URLs.
    pub fn to_peers(&self) -> Result<Vec<Peer>> {
        let mut peers: Vec<Peer> = Vec::new();
        for new in self.allow.iter().chain(&self.connect) {
            match peers.iter_mut().find(|old| (old.name(), old.key()) == (new.name(), new.key())) {
                Some(old) => {
                    *old = new.urls().iter().cloned().fold(old.clone(), Peer::connect);
                    *old = new.lookups().iter().cloned().fold(old.clone(), Peer::find);
                }
                None => peers.push(new.clone()),
            }
        }
        // A limit that silently applied to nobody would leave a peer with more than was meant.
        let has_limits = !self.export.is_empty()
            || self.max_hz.is_some()
            || self.max_bytes_per_second.is_some()
            || self.latency_budget.is_some();
        let scope = "--export and the caps are for the peers of --allow and --connect";
        ensure!(
            !(has_limits && peers.is_empty()),
            Usage(format!("{scope}; a file's peers have their own"))
        );
        for name in self.export.iter().filter_map(|(name, _)| name.as_ref()) {
            ensure!(
                peers.iter().any(|peer| peer.name() == name),
                Usage(format!("{scope}, and {name:?} is none"))
            );
        }
        Ok(peers.into_iter().map(|peer| self.limit(peer)).collect())
    }

    fn limit(&self, peer: Peer) -> Peer {
        let own =
            self.export.iter().filter(|(name, _)| name.as_ref().is_none_or(|it| it == peer.name()));
        let patterns: Vec<_> = own.map(|(_, pattern)| pattern.clone()).collect();
        let peer = if patterns.is_empty() { peer } else { peer.export(patterns) };
        let peer = self.max_hz.into_iter().fold(peer, Peer::max_hz);
        let peer = self.latency_budget.into_iter().fold(peer, Peer::latency_budget);
        self.max_bytes_per_second.into_iter().fold(peer, Peer::max_bytes_per_second)
    }
}
