//! Settings and peers in a TOML file. Each error names its line.

use std::collections::BTreeMap;
use std::num::{NonZeroU32, NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};

use anyhow::Result;
use hivesync::SecretKey;
use hivesync_netbridge::Peer;
use serde::Deserialize;
use toml::Spanned;

use super::Settings;
use super::discovery::{DiscoverySettings, Whereabouts};
use super::events::EventSettings;
use super::gateway_tables::{FoxgloveTable, WebTable};
use super::outbox::OutboxTable;
use super::quic::QuicSettings;
use super::quic_relay::QuicRelaySettings;
use super::relay::{self, RelaySettings};
use super::zenoh::ZenohSettings;
use crate::context::seconds;
use crate::metrics;
use crate::toml_values::{self, Fault, Span, Texts, at, parse_each};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    key: Option<PathBuf>,
    listen: Option<Spanned<Texts>>,
    announce: Option<Spanned<String>>,
    dns_server: Option<Spanned<Texts>>,
    link_timeout: Option<Spanned<f64>>,
    mtu: Option<Spanned<usize>>,
    backend: Option<Spanned<String>>,
    #[serde(default)]
    spin: bool,
    #[serde(default)]
    peers: BTreeMap<Spanned<String>, PeerTable>,
    arp: Option<Spanned<RelayTable>>,
    token: Option<PathBuf>,
    trust: Option<Spanned<Texts>>,
    events: Option<EventTable>,
    outbox: Option<OutboxTable>,
    metrics: Option<Spanned<String>>,
    zenoh: Option<ZenohTable>,
    quic: Option<QuicTable>,
    quic_relay: Option<QuicRelayTable>,
    web: Option<WebTable>,
    foxglove: Option<FoxgloveTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [quic], with `relay` or `dht`")]
struct QuicTable {
    relay: Option<Spanned<Texts>>,
    relay_ca: Option<PathBuf>,
    dht: Option<Spanned<Texts>>,
    dht_port: Option<u16>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [quic_relay], with `listen`")]
struct QuicRelayTable {
    listen: Spanned<String>,
    allow: Option<Spanned<Texts>>,
    #[serde(default)]
    open: bool,
    cert: Option<PathBuf>,
    cert_key: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [zenoh], with `config`: the path of Zenoh's own")]
struct ZenohTable {
    config: PathBuf,
    name: Option<String>,
    linger: Option<Spanned<f64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [events], with the store's directory")]
struct EventTable {
    directory: PathBuf,
    name: Option<String>,
    retention: Option<Spanned<Span>>,
    window: Option<Spanned<f64>>,
    work: Option<Spanned<u8>>,
    rate: Option<NonZeroU32>,
    burst: Option<NonZeroU32>,
    trust: Option<Spanned<Texts>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RelayTable {
    listen: Spanned<String>,
    export: Option<Spanned<Texts>>,
    trusted_proxy: Option<Spanned<Texts>>,
    origin: Option<Spanned<Texts>>,
    difficulty: Option<Spanned<u8>>,
    max_clients: Option<NonZeroUsize>,
    max_per_address: Option<NonZeroUsize>,
    messages_per_minute: Option<NonZeroU64>,
    bytes_per_minute: Option<NonZeroU64>,
    queue: Option<NonZeroUsize>,
    total_queue_bytes: Option<NonZeroUsize>,
    idle_timeout: Option<Spanned<f64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as [peers.rover], with the peer's key")]
struct PeerTable {
    key: Spanned<String>,
    connect: Option<Spanned<Texts>>,
    export: Option<Spanned<Texts>>,
    max_hz: Option<Spanned<f64>>,
    max_bytes_per_second: Option<Spanned<u64>>,
    latency_budget: Option<Spanned<Span>>,
}

/// Applies a setting if it is there, and blames its line if the peer is then wrong.
fn with<T>(
    peer: Peer,
    setting: Option<Spanned<T>>,
    apply: impl FnOnce(Peer, Spanned<T>) -> Result<Peer, Fault>,
) -> Result<Peer, Fault> {
    let Some(setting) = setting else { return Ok(peer) };
    let place = setting.span();
    let peer = apply(peer, setting)?;
    at(&place, peer.check()).map(|()| peer)
}

fn peer(name: &Spanned<String>, table: PeerTable, earlier: &[Peer]) -> Result<Peer, Fault> {
    let key = at(&table.key.span(), table.key.get_ref().trim().parse())?;
    if let Some(twin) = earlier.iter().find(|other| other.key() == key) {
        return at(
            &table.key.span(),
            Err(format!("peer {:?} has this key too; give each host its own", twin.name())),
        );
    }
    let peer = Peer::new(name.get_ref(), key);
    at(&name.span(), peer.check())?;
    let peer = with(peer, table.connect, |peer, urls| {
        Ok(parse_each(urls)?.into_iter().fold(peer, Whereabouts::add_to))
    })?;
    let peer = with(peer, table.export, |peer, patterns| Ok(peer.export(parse_each(patterns)?)))?;
    let peer = with(peer, table.max_hz, |peer, hz| Ok(peer.max_hz(hz.into_inner())))?;
    let peer = with(peer, table.latency_budget, |peer, it| {
        Ok(peer.latency_budget(at(&it.span(), it.get_ref().parse())?))
    })?;
    with(
        peer,
        table.max_bytes_per_second,
        |peer, it| Ok(peer.max_bytes_per_second(it.into_inner())),
    )
}

fn relay(table: RelayTable) -> Result<RelaySettings, Fault> {
    let check = |settings: &RelaySettings| settings.config().map_or(Ok(()), |it| it.check());
    let mut settings = RelaySettings {
        arp_listen: Some(at(&table.listen.span(), relay::address(table.listen.get_ref()))?),
        arp_export: table.export.map(parse_each).transpose()?.unwrap_or_default(),
        arp_trusted_proxy: table.trusted_proxy.map(parse_each).transpose()?.unwrap_or_default(),
        arp_origin: table.origin.map(parse_each).transpose()?.unwrap_or_default(),
        arp_max_clients: table.max_clients.map(Into::into),
        arp_max_per_address: table.max_per_address.map(Into::into),
        arp_messages_per_minute: table.messages_per_minute.map(Into::into),
        arp_bytes_per_minute: table.bytes_per_minute.map(Into::into),
        arp_queue: table.queue.map(Into::into),
        arp_total_queue_bytes: table.total_queue_bytes.map(Into::into),
        ..RelaySettings::default()
    };
    if let Some(difficulty) = table.difficulty {
        settings.arp_difficulty = Some(*difficulty.get_ref());
        at(&difficulty.span(), check(&settings))?;
    }
    if let Some(timeout) = table.idle_timeout {
        settings.arp_idle_timeout =
            Some(at(&timeout.span(), seconds(&timeout.get_ref().to_string()))?);
        at(&timeout.span(), check(&settings))?;
    }
    Ok(settings)
}

fn discovery(
    announce: Option<Spanned<String>>,
    dns_server: Option<Spanned<Texts>>,
) -> Result<DiscoverySettings, Fault> {
    if let Some(name) = &announce {
        // A hive's name follows the rules for a peer's.
        let any_key = SecretKey::from_seed(&[0; 32]).public();
        at(&name.span(), Peer::new(name.get_ref(), any_key).check())?;
    }
    Ok(DiscoverySettings {
        announce: announce.map(Spanned::into_inner),
        dns_server: dns_server.map(parse_each).transpose()?.unwrap_or_default(),
    })
}

fn events(table: EventTable, directory: &Path) -> Result<EventSettings, Fault> {
    let settings = EventSettings {
        events: Some(directory.join(table.directory)),
        events_name: table.name,
        events_retention: table
            .retention
            .map(|it| at(&it.span(), it.get_ref().parse()))
            .transpose()?,
        events_window: table
            .window
            .map(|it| at(&it.span(), seconds(&it.get_ref().to_string())))
            .transpose()?,
        events_work: table.work.as_ref().map(|it| *it.get_ref()),
        events_rate: table.rate,
        events_burst: table.burst,
        events_trust: table.trust.map(parse_each).transpose()?.unwrap_or_default(),
    };
    table.work.map_or(Ok(()), |work| at(&work.span(), settings.rules().check())).map(|()| settings)
}

fn quic(table: QuicTable, directory: &Path) -> Result<QuicSettings, Fault> {
    Ok(QuicSettings {
        quic_relay: table.relay.map(parse_each).transpose()?.unwrap_or_default(),
        quic_relay_ca: table.relay_ca.map(|path| directory.join(path)),
        quic_dht: table.dht.map(parse_each).transpose()?.unwrap_or_default(),
        quic_dht_port: table.dht_port,
    })
}

fn quic_relay(table: QuicRelayTable, directory: &Path) -> Result<QuicRelaySettings, Fault> {
    Ok(QuicRelaySettings {
        quic_relay_listen: Some(at(
            &table.listen.span(),
            metrics::address(table.listen.get_ref()),
        )?),
        quic_relay_allow: table.allow.map(parse_each).transpose()?.unwrap_or_default(),
        quic_relay_open: table.open,
        quic_relay_cert: table.cert.map(|path| directory.join(path)),
        quic_relay_cert_key: table.cert_key.map(|path| directory.join(path)),
    })
}

fn parse(text: &str, directory: &Path) -> Result<(Settings, Vec<Peer>), Fault> {
    let document: Document = toml_values::parse_document(text)?;
    let check = |settings: &Settings| settings.config(SecretKey::from_seed(&[0; 32])).check();
    let mut settings = Settings {
        key: document.key.map(|key| directory.join(key)),
        listen: document.listen.map(parse_each).transpose()?.unwrap_or_default(),
        backend: document.backend.map(|it| at(&it.span(), it.get_ref().parse())).transpose()?,
        spin: document.spin,
        discovery: discovery(document.announce, document.dns_server)?,
        metrics: document
            .metrics
            .map(|it| at(&it.span(), metrics::address(it.get_ref())))
            .transpose()?,
        token: document.token.map(|token| directory.join(token)),
        trust: document.trust.map(parse_each).transpose()?.unwrap_or_default(),
        events: document.events.map(|it| events(it, directory)).transpose()?.unwrap_or_default(),
        relay: document.arp.map(|it| relay(it.into_inner())).transpose()?.unwrap_or_default(),
        ..Settings::default()
    };
    if let Some(ZenohTable { config, name, linger }) = document.zenoh {
        let linger =
            linger.map(|it| at(&it.span(), seconds(&it.get_ref().to_string()))).transpose()?;
        settings.zenoh = ZenohSettings {
            zenoh: Some(directory.join(config)),
            zenoh_name: name,
            zenoh_linger: linger,
        };
    }
    if let Some(timeout) = document.link_timeout {
        settings.link_timeout = Some(at(&timeout.span(), seconds(&timeout.get_ref().to_string()))?);
        at(&timeout.span(), check(&settings))?;
    }
    if let Some(mtu) = document.mtu {
        settings.mtu = Some(*mtu.get_ref());
        at(&mtu.span(), check(&settings))?;
    }
    if let Some(table) = document.quic {
        settings.quic = quic(table, directory)?;
    }
    if let Some(table) = document.quic_relay {
        settings.quic_relay = quic_relay(table, directory)?;
    }
    if let Some(table) = document.outbox {
        settings.outbox = table.into_settings(directory)?;
    }
    if let Some(table) = document.web {
        settings.web = table.into_settings(directory)?;
    }
    if let Some(table) = document.foxglove {
        settings.foxglove = table.into_settings(directory)?;
    }
    let mut peers = Vec::new();
    for (name, table) in document.peers {
        peers.push(peer(&name, table, &peers)?);
    }
    Ok((settings, peers))
}

/// Paths count from the file's own directory.
pub fn read(path: &Path) -> Result<(Settings, Vec<Peer>)> {
    toml_values::read_file(path, parse)
}
