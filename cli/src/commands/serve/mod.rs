//! `serve`: the bridge, the gateways, the relay, the event store and the outbox as a process.

mod discovery;
mod events;
mod file;
mod flags;
mod foxglove;
mod gateway_tables;
mod gateways;
mod ledgers;
mod outbox;
mod quic;
mod quic_relay;
#[cfg_attr(not(feature = "quic"), path = "no_quic_relay.rs")]
mod quic_relay_service;
mod relay;
mod running;
mod service;
pub mod web;
mod zenoh;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use hivesync::policy::tokens::Token;
use hivesync::{Key, SecretKey, WaitMode};
use hivesync_netbridge::{Backend, Config, Peer, Url};
use rustix::process::{Signal, set_parent_process_death_signal};
use signal_hook::consts::SIGHUP;

use self::discovery::DiscoverySettings;
use self::events::EventSettings;
use self::flags::PeerFlags;
use self::foxglove::FoxgloveSettings;
use self::gateways::GatewayPlan;
use self::ledgers::Ledgers;
use self::outbox::OutboxSettings;
use self::quic::QuicSettings;
use self::quic_relay::QuicRelaySettings;
use self::quic_relay_service::RelayService;
use self::relay::RelaySettings;
use self::running::{Plan, Running};
use self::web::WebSettings;
use self::zenoh::ZenohSettings;
use crate::context::{Context, Usage, seconds};
use crate::log::log;
use crate::metrics;
use crate::text_file::read_token;

#[derive(Debug, Args)]
pub struct Serve {
    /// A file of settings in TOML. Flags add addresses and peers to it, and override its other
    /// settings. SIGHUP reads its peers and the token again
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    peers: PeerFlags,
    #[command(flatten)]
    settings: Settings,
    /// End with the process that started this one
    #[arg(long, hide = true)]
    with_parent: bool,
}

/// What only a restart can change.
#[derive(Debug, Clone, Default, PartialEq, Args)]
struct Settings {
    /// The file that holds this hive's key, from `hivesync keygen` [default: a new key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Take calls at tcp://HOST:PORT, udp://HOST:PORT or quic://HOST:PORT
    #[arg(long, value_name = "URL")]
    listen: Vec<Url>,
    /// Give up a silent link after this long [default: 3]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    link_timeout: Option<Duration>,
    /// The longest UDP payload. A link finds out how much of it the path carries [default: 1472]
    #[arg(long, value_name = "BYTES")]
    mtu: Option<usize>,
    /// The first back end to try: io_uring, io_uring-6.1, io_uring-6.0 or epoll [default: io_uring]
    #[arg(long, value_name = "NAME")]
    backend: Option<Backend>,
    /// Poll without sleeping. This has the lowest latency, and takes a whole core
    #[arg(long)]
    spin: bool,
    /// The file that holds this hive's token, for peers and stores that require one
    #[arg(long, value_name = "FILE")]
    token: Option<PathBuf>,
    /// Require each peer to show a token from this root key, and export only what that token grants
    #[arg(long, value_name = "KEY")]
    trust: Vec<Key>,
    /// Serve the counters of `ls` to Prometheus at http://ADDR/metrics, without a password
    #[arg(long, value_name = "ADDR", value_parser = metrics::address)]
    metrics: Option<SocketAddr>,
    #[command(flatten)]
    discovery: DiscoverySettings,
    #[command(flatten)]
    zenoh: ZenohSettings,
    #[command(flatten)]
    quic: QuicSettings,
    #[command(flatten)]
    quic_relay: QuicRelaySettings,
    #[command(flatten)]
    events: EventSettings,
    #[command(flatten)]
    outbox: OutboxSettings,
    #[command(flatten)]
    relay: RelaySettings,
    #[command(flatten)]
    web: WebSettings,
    #[command(flatten)]
    foxglove: FoxgloveSettings,
}

impl Settings {
    fn over(self, file: Self) -> Self {
        Self {
            key: self.key.or(file.key),
            listen: [file.listen, self.listen].concat(),
            link_timeout: self.link_timeout.or(file.link_timeout),
            mtu: self.mtu.or(file.mtu),
            backend: self.backend.or(file.backend),
            spin: self.spin || file.spin,
            token: self.token.or(file.token),
            trust: [file.trust, self.trust].concat(),
            metrics: self.metrics.or(file.metrics),
            discovery: self.discovery.over(file.discovery),
            zenoh: self.zenoh.over(file.zenoh),
            quic: self.quic.over(file.quic),
            quic_relay: self.quic_relay.over(file.quic_relay),
            events: self.events.over(file.events),
            outbox: self.outbox.over(file.outbox),
            relay: self.relay.over(file.relay),
            web: self.web.over(file.web),
            foxglove: self.foxglove.over(file.foxglove),
        }
    }

    fn config(&self, key: SecretKey) -> Config {
        let config =
            Config::new(key).wait_mode(if self.spin { WaitMode::Spin } else { WaitMode::Sleep });
        let config = self.listen.iter().cloned().fold(config, Config::listen);
        let config = self.link_timeout.into_iter().fold(config, Config::timeout);
        let config = self.mtu.into_iter().fold(config, Config::mtu);
        let config = self.relay.config().into_iter().fold(config, Config::relay);
        let config = self.trust.iter().copied().fold(config, Config::trust);
        self.backend.into_iter().fold(config, Config::backend)
    }

    fn quic_relay(&self, key: &SecretKey, peers: &[Peer]) -> Result<Option<RelayService>> {
        let relay = &self.quic_relay;
        let Some(address) = relay.address()? else { return Ok(None) };
        RelayService::new(relay, address, key, relay.allowed(key.public(), peers)).map(Some)
    }

    fn check(&self, has_links: bool, remedy: &str) -> Result<()> {
        if let Some(missing_setting) =
            self.events.missing_setting().or(self.outbox.missing_setting())
        {
            return Err(Usage(missing_setting.into()).into());
        }
        let has_relay = self.relay.arp_listen.is_some();
        ensure!(
            has_links
                || has_relay
                || self.quic_relay != QuicRelaySettings::default()
                || self.web != WebSettings::default()
                || self.foxglove != FoxgloveSettings::default()
                || self.events.events.is_some()
                || self.outbox.outbox.is_some()
                || self.metrics.is_some(),
            Usage(format!("there is nothing to serve; {remedy}"))
        );
        ensure!(
            has_relay || self.relay == RelaySettings::default(),
            Usage("the relay has settings but no address; give --arp-listen ADDR".into())
        );
        Ok(())
    }

    fn token(&self) -> Result<Option<Token>> {
        self.token.as_deref().map(read_token).transpose()
    }
}

impl Serve {
    fn load(&self) -> Result<(Settings, Vec<Peer>)> {
        let (settings, mut peers) =
            self.config.as_deref().map(file::read).transpose()?.unwrap_or_default();
        peers.extend(self.peers.to_peers()?);
        Ok((self.settings.clone().over(settings), peers))
    }

    fn remedy(&self) -> &'static str {
        match self.config {
            Some(_) => "give the file `listen` and a [peers.NAME] table, or a peer `connect`",
            None => {
                "give --listen URL with --allow NAME=KEY, --connect NAME=KEY@URL, --web ADDR, --foxglove ADDR, --arp-listen ADDR, --events DIR, --outbox DIR or --metrics ADDR"
            }
        }
    }

    fn start(&self, context: &Context, settings: &Settings, peers: Vec<Peer>) -> Result<Running> {
        let dials = settings.zenoh != ZenohSettings::default()
            || peers.iter().any(|peer| !peer.urls().is_empty() || !peer.lookups().is_empty());
        let dials = dials || settings.quic.makes_reachable();
        let has_links = dials || !settings.listen.is_empty();
        let is_dht_node = settings.quic.quic_dht_port.is_some();
        settings.check(has_links || is_dht_node, self.remedy())?;
        // Each link and client takes a descriptor.
        let _ = crate::context::raise_file_limit();
        let key = settings.key.as_ref().map_or_else(SecretKey::generate, SecretKey::load)?;
        let public = key.public();
        let allows_nobody = peers.is_empty();
        let token = settings.token()?;
        let quic_relay = settings.quic_relay(&key, &peers)?;
        let shows_key = quic_relay.is_some() && settings.quic_relay.quic_relay_cert.is_none();
        let config = settings.config(key.clone()).hive(&context.hive).peers(peers);
        let config = settings.discovery.apply(config);
        let config = settings.quic.apply(config)?;
        let config = token.iter().cloned().fold(settings.zenoh.apply(config)?, Config::token);
        config.check().map_err(|error| Usage(error.to_string()))?;
        let own_token = token.clone().map(|token| (key.clone(), token));
        let mut gateways =
            GatewayPlan::new(&settings.web, &settings.foxglove, &context.hive, own_token)?;
        let mut ledgers = Ledgers::default();
        // A key that lasts for one run would leave a directory behind each time.
        let checker = settings.key.as_ref().map_or("bridge".into(), |_| format!("bridge-{public}"));
        let config = config.ledger(ledgers.open(context, &checker, &settings.trust)?);
        gateways.open_ledger(context, &mut ledgers)?;

        context.end_gracefully();
        let store = settings.events.builder().map(|store| store.hive(&context.hive).key(key));
        let running = Running::start(Plan {
            hive: context.hive.clone(),
            bridge: config,
            dials: dials || is_dht_node,
            quic_relay,
            store: store.zip(settings.events.events.clone()),
            outbox: settings.outbox.clone(),
            token,
            metrics: settings.metrics,
            gateways,
            ledgers,
        })?;
        if settings.key.is_none() && (has_links || shows_key) {
            log!(
                warn,
                "this key lasts only until the next start; `hivesync keygen FILE` makes one for --key"
            );
        }
        if allows_nobody && has_links {
            self.warn_of_no_peers(settings);
        }
        log!(
            info,
            "serving {:?} on {}, with the key {public}",
            context.hive.path(),
            running.bridge.backend()
        );
        Ok(running)
    }

    fn warn_of_no_peers(&self, settings: &Settings) {
        if settings.zenoh.zenoh.is_some() {
            log!(
                warn,
                "it has no peer, which only a router can do without; --allow NAME=KEY adds one"
            );
        } else if settings.quic.quic_dht_port.is_none() {
            log!(warn, "no link can come up yet; {}", self.remedy());
        }
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let is_stale = Arc::new(AtomicBool::new(false));
        signal_hook::flag::register(SIGHUP, is_stale.clone())?;
        if self.with_parent {
            set_parent_process_death_signal(Some(Signal::TERM))?;
        }
        let (settings, peers) = self.load()?;
        let mut running = self.start(context, &settings, peers)?;
        while !context.is_interrupted() {
            running.work()?;
            if is_stale.swap(false, Relaxed) {
                match self.reload(&mut running, &settings) {
                    Ok(outcome) => log!(info, "{outcome}"),
                    Err(error) => log!(error, "keeping the old settings: {error:#}"),
                }
            }
        }
        Ok(())
    }

    fn reload(&self, running: &mut Running, old: &Settings) -> Result<String> {
        ensure!(
            self.config.is_some() || old.token.is_some(),
            "there is no --config or --token file to read again"
        );
        let (settings, peers) = self.load()?;
        let token = settings.token()?;
        if let Some(token) = &token {
            token.check_holder(running.bridge.key())?;
        }
        let allowed = settings.quic_relay.allowed(running.bridge.key(), &peers);
        running.bridge.set_peers(peers)?;
        if let Some(relay) = &mut running.quic_relay {
            relay.set_allowed(allowed);
        }
        running.set_token(token.clone())?;
        let read = if token.is_some() {
            "read the peers and the token again"
        } else {
            "read the peers again"
        };
        let mut settings = Settings { token: old.token.clone(), ..settings };
        settings.quic_relay.quic_relay_allow.clone_from(&old.quic_relay.quic_relay_allow);
        let is_same = settings == *old;
        Ok(if is_same {
            read.into()
        } else {
            format!("{read}; the other settings change only with a restart")
        })
    }
}
