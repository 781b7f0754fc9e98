//! Sets up iroh's endpoint, so that it contacts no host that was not named.

use std::collections::HashSet;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hivesync::{Key, SecretKey};
use iroh::dns::DnsResolver;
use iroh::endpoint::{AckFrequencyConfig, QuicTransportConfig, presets};
use iroh::{Endpoint, NetReportConfig, RelayConfig, RelayMap, RelayMode};
use iroh_relay::RelayQuicConfig;

use super::config::{QuicConfig, QuicRelayUrl};
use super::controller::Controllers;
use super::gauge::Gauge;
use super::{keys, problems, tls};
use crate::carrier::resolver::{choose, resolve};
use crate::{Carrier, Config, Error, Result, Url};

/// Names the protocol and its version in the TLS handshake.
pub(super) const ALPN: &[u8] = b"hivesync/1";
/// What a link may have on its way: enough for 200 Mbit/s at 600 ms.
pub(super) const WINDOW_BYTES: u32 = 16 << 20;
/// What a caller may send before it has been admitted: a greeting, with the longest token.
const GREETING_WINDOW_BYTES: u32 = 128 << 10;
/// How many streams the other side may open at first.
pub(super) const FIRST_STREAMS: u32 = 128;
/// A buffer that is full drops its oldest datagram.
const DATAGRAM_SEND_BUFFER_BYTES: usize = 2 << 20;
const DATAGRAM_RECEIVE_BUFFER_BYTES: usize = 256 << 10;
/// The controller is not told how long an acknowledgement was held, and must not take that for a queue.
const ACK_DELAY: Duration = Duration::from_millis(5);
/// For resuming with 128 peers.
const TICKETS: usize = 8 * 128;
/// iroh allows no more than these.
const MAX_PATH_IDLE: Duration = Duration::from_secs(15);
const MAX_PATH_KEEP_ALIVE: Duration = Duration::from_secs(5);

/// All that the QUIC thread needs of a bridge's settings.
#[derive(Clone)]
pub(super) struct Settings {
    pub key: SecretKey,
    pub quic: QuicConfig,
    pub timeout: Duration,
    /// The peers' keys, which the bridge keeps up to date.
    pub peers: Arc<Mutex<HashSet<Key>>>,
    /// At most one of each family.
    pub listen: Vec<SocketAddr>,
}

fn listen_addresses(urls: &[Url]) -> Result<Vec<SocketAddr>> {
    let mut addresses = Vec::new();
    for url in urls.iter().filter(|url| url.carrier() == Carrier::Quic) {
        let address = resolve(url).and_then(|all| choose(&all, 0));
        let address = address.map_err(|cause| Error::Listen { url: url.to_string(), cause })?;
        addresses.push(address);
    }
    // As on the other carriers, `[::]` serves IPv4 too.
    if let [only @ SocketAddr::V6(_)] = addresses[..]
        && only.ip().is_unspecified()
    {
        addresses.push((Ipv4Addr::UNSPECIFIED, only.port()).into());
    }
    Ok(addresses)
}

impl Settings {
    pub fn new(config: &Config) -> Result<Self> {
        Ok(Self {
            key: config.key.clone(),
            quic: config.quic.clone(),
            timeout: config.timeout,
            peers: Arc::new(Mutex::new(config.peers.iter().map(|peer| peer.key).collect())),
            listen: listen_addresses(&config.listen)?,
        })
    }

    /// A bridge that only dials has a port too, but answers nobody there.
    pub fn takes_calls(&self) -> bool {
        !self.listen.is_empty() || self.quic.finds_peers()
    }

    /// For one connection, whose packets `gauge` is to see.
    pub fn transport(&self, gauge: &Arc<Gauge>) -> QuicTransportConfig {
        // The hub gives up a silent link first.
        let idle = (self.timeout * 2).try_into().ok();
        let mut acknowledgements = AckFrequencyConfig::default();
        acknowledgements.max_ack_delay(Some(ACK_DELAY));
        let mut config = QuicTransportConfig::builder()
            .ack_frequency_config(Some(acknowledgements))
            .congestion_controller_factory(Arc::new(Controllers(gauge.clone())))
            .max_idle_timeout(idle)
            .max_concurrent_bidi_streams(1u32.into())
            .max_concurrent_uni_streams(FIRST_STREAMS.into())
            .receive_window(GREETING_WINDOW_BYTES.into())
            .stream_receive_window(WINDOW_BYTES.into())
            .send_window(WINDOW_BYTES.into())
            .datagram_send_buffer_size(DATAGRAM_SEND_BUFFER_BYTES)
            .datagram_receive_buffer_size(Some(DATAGRAM_RECEIVE_BUFFER_BYTES));
        if !self.quic.relays.is_empty() {
            // A direct path that has died must give way to the relay before the link times out.
            config = config
                .default_path_max_idle_timeout((self.timeout / 2).min(MAX_PATH_IDLE))
                .default_path_keep_alive_interval((self.timeout / 3).min(MAX_PATH_KEEP_ALIVE));
        }
        config.build()
    }

    pub async fn bind(&self) -> io::Result<Endpoint> {
        let relays = &self.quic.relays;
        let relay_mode = match relays[..] {
            [] => RelayMode::Disabled,
            _ => RelayMode::Custom(RelayMap::from_iter(relays.iter().map(relay_config))),
        };
        let pins = relays.iter().filter_map(|relay| {
            Some((relay.url.host_str()?.trim_matches(['[', ']']).to_owned(), relay.key?))
        });
        // That check would ask the relay's host at port 80.
        let mut probes = NetReportConfig::default();
        probes.captive_portal_check = false;
        let mut builder = Endpoint::builder(presets::Minimal)
            .secret_key(keys::iroh_secret(&self.key))
            .relay_mode(relay_mode)
            .net_report_config(probes)
            // By default iroh turns to public name servers when the host's own fail.
            .dns_resolver(DnsResolver::builder().with_system_defaults().disable_fallback().build())
            .ca_tls_config(tls::trust(pins.collect(), &self.quic.roots))
            .max_tls_tickets(TICKETS);
        if self.takes_calls() {
            builder = builder.alpns(vec![ALPN.into()]);
        }
        if !self.listen.is_empty() {
            builder = builder.clear_ip_transports();
        }
        for &address in &self.listen {
            builder = builder.bind_addr(address).map_err(io::Error::other)?;
        }
        builder.bind().await.map_err(|error| problems::io_cause(&error))
    }
}

/// A relay tells callers their address at the UDP port that has the number of its TCP port.
pub(super) fn relay_config(relay: &QuicRelayUrl) -> RelayConfig {
    RelayConfig::new(relay.url.clone(), Some(RelayQuicConfig::new(relay.port())))
}
