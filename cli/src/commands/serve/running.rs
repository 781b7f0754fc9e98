//! The services of a running `serve`. It ends for a failure only if none of them works.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use hivesync::Hive;
use hivesync::policy::events::{Store, StoreBuilder};
use hivesync::policy::outbox::Outbox;
use hivesync::policy::tokens::Token;
use hivesync_netbridge::{Bridge, Config, Event};

use super::gateways::{GatewayPlan, Gateways};
use super::ledgers::Ledgers;
use super::outbox::{self, OutboxSettings};
use super::quic_relay_service::RelayService;
use super::service::Service;
use crate::log::log;
use crate::metrics;

/// How soon it tells of an event, and acts on a signal.
const SLICE: Duration = Duration::from_millis(50);

/// What is to run.
pub struct Plan {
    pub hive: Hive,
    pub bridge: Config,
    /// Whether the bridge has links to make even if it cannot listen.
    pub dials: bool,
    pub quic_relay: Option<RelayService>,
    pub store: Option<(StoreBuilder, PathBuf)>,
    pub outbox: OutboxSettings,
    pub token: Option<Token>,
    pub metrics: Option<SocketAddr>,
    pub gateways: GatewayPlan,
    pub ledgers: Ledgers,
}

struct EventStore {
    service: Service<Store>,
    directory: PathBuf,
    /// The peers that it has been told to sync with.
    synced: Vec<String>,
}

pub struct Running {
    /// These three come first, so that their last answers still find the bridge.
    gateways: Gateways,
    store: Option<EventStore>,
    outbox: Option<Service<Outbox>>,
    pub bridge: Bridge,
    pub quic_relay: Option<RelayService>,
    metrics: Option<Service<()>>,
    token: Option<Token>,
    dials: bool,
    _ledgers: Ledgers,
}

impl Running {
    pub fn start(plan: Plan) -> Result<Self> {
        let Plan {
            hive,
            bridge,
            dials,
            mut quic_relay,
            store,
            outbox,
            token,
            metrics,
            gateways,
            ledgers,
        } = plan;
        let (outbox, outbox_failure) = outbox.start(&hive).unzip();
        let outbox_failure = outbox_failure.flatten();
        let start_metrics =
            |address| Service::start("metrics", move || metrics::serve(&hive, address));
        let (metrics, metrics_failure) = metrics.map(start_metrics).unzip();
        let metrics_failure = metrics_failure.flatten();
        let mut store_failure = None;
        let store = store.map(|(builder, directory)| {
            let service;
            (service, store_failure) =
                Service::start("the event store", move || Ok(builder.clone().start()?));
            EventStore { service, directory, synced: Vec::new() }
        });
        // No retry can mend a bad name.
        if let Some(error) = store_failure
            .take_if(|error| matches!(error.downcast_ref(), Some(hivesync::Error::BadName { .. })))
        {
            return Err(error);
        }
        let relay_failure = quic_relay.as_mut().and_then(RelayService::start);
        let bridge = Bridge::start(bridge.retry_listening())?;
        let gateways = Gateways::start(gateways);
        let mut running = Self {
            gateways,
            store,
            outbox,
            bridge,
            quic_relay,
            metrics,
            token,
            dials,
            _ledgers: ledgers,
        };
        let events: Vec<_> = std::iter::from_fn(|| running.bridge.next_event()).collect();
        if !running.serves_anything() {
            let unbound = events.iter().find(|event| matches!(event, Event::NotListening { .. }));
            let failure = store_failure.or(outbox_failure).or(metrics_failure).or(relay_failure);
            let failure = failure.or_else(|| running.gateways.take_failure());
            return Err(
                failure.unwrap_or_else(|| anyhow!("{}", unbound.expect("something has failed")))
            );
        }
        running.describe_listeners(events);
        if let Some((metrics, error)) = running.metrics.as_mut().zip(metrics_failure) {
            metrics.fail(&error);
        }
        if let Some((store, error)) = running.store.as_mut().zip(store_failure) {
            store.service.fail(&error);
        }
        if let Some((outbox, error)) = running.outbox.as_mut().zip(outbox_failure) {
            outbox.fail(&error);
        }
        if let Some((relay, error)) = running.quic_relay.as_mut().zip(relay_failure) {
            relay.fail(&error);
        }
        running.announce_store()?;
        Ok(running)
    }

    fn store(&mut self) -> Option<&mut Store> {
        self.store.as_mut()?.service.running()
    }

    fn serves_anything(&mut self) -> bool {
        self.dials
            || !self.bridge.addresses().is_empty()
            || self.bridge.relay_address().is_some()
            || self.quic_relay.as_mut().is_some_and(RelayService::is_running)
            || self.store().is_some()
            || self.outbox.as_mut().and_then(Service::running).is_some()
            || self.gateways.is_any_running()
            || self.metrics.as_mut().and_then(Service::running).is_some()
    }

    fn describe_listeners(&self, events: Vec<Event>) {
        for address in self.bridge.addresses() {
            log!(info, "listening on {address}");
        }
        if let Some(address) = self.bridge.relay_address() {
            log!(info, "relaying on {}", address.to_string().replacen("tcp", "ws", 1));
        }
        for event in events {
            log_event(&event);
        }
    }

    /// Sets up a store that has just started.
    fn announce_store(&mut self) -> Result<()> {
        let Some(EventStore { service, directory, synced }) = &mut self.store else {
            return Ok(());
        };
        let Some(store) = service.running() else { return Ok(()) };
        synced.clear();
        store.set_token(self.token.clone())?;
        self.bridge.keep_links_for(store.name());
        log!(info, "storing events in {directory:?}, which holds {}", store.head().events);
        Ok(())
    }

    pub fn set_token(&mut self, token: Option<Token>) -> Result<()> {
        self.bridge.set_token(token.clone())?;
        self.token.clone_from(&token);
        Ok(self.store().map_or(Ok(()), |store| store.set_token(token))?)
    }

    fn check_store(&mut self) -> Result<()> {
        if self.store.as_mut().and_then(|store| store.service.keep_running()).is_some() {
            self.announce_store()?;
        }
        let Some(EventStore { service, synced, .. }) = &mut self.store else { return Ok(()) };
        let Some(store) = service.running() else { return Ok(()) };
        // A node that calls a peer can be called back, so the store calls only those that may call it.
        let peers = self.bridge.peers_reaching(store.name());
        if peers != *synced {
            store.set_peers(&peers);
            *synced = peers;
        }
        while let Some(problem) = store.next_problem()? {
            log!(warn, "{problem}");
        }
        Ok(())
    }

    pub fn work(&mut self) -> Result<()> {
        std::iter::from_fn(|| self.bridge.next_event()).for_each(|event| log_event(&event));
        if let Some(metrics) = &mut self.metrics {
            metrics.keep_running();
        }
        if let Some(relay) = &mut self.quic_relay {
            relay.keep_running();
        }
        if let Some(outbox) = &mut self.outbox {
            outbox::keep_running(outbox);
        }
        self.gateways.keep_running();
        if let Err(error) = self.check_store()
            && let Some(mut store) = self.store.take()
        {
            if !self.serves_anything() {
                return Err(error);
            }
            store.service.fail(&error);
            self.store = Some(store);
        }
        Ok(self.bridge.wait(&mut [], SLICE).map(drop)?)
    }
}

fn log_event(event: &Event) {
    match event {
        Event::NotListening { .. } => {
            log!(warn, "going on without a listener, and trying it again: {event}");
        }
        Event::Down { .. }
        | Event::Unreachable { .. }
        | Event::Refused { .. }
        | Event::Fallback { .. }
        | Event::NoMdns { .. }
        | Event::AddressAwaited { .. }
        | Event::QuicRelay { problem: Some(_), .. }
        | Event::Dht { problem: Some(_), .. }
        | Event::Problem { .. } => log!(warn, "{event}"),
        _ => log!(info, "{event}"),
    }
}
