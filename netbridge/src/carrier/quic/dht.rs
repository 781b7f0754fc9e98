//! Publishes the bridge's addresses in a DHT, signed with its key, and looks up those of its peers.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use iroh::address_lookup::{AddrFilter, AddressLookup};
use iroh::{Endpoint, EndpointAddr, EndpointId, Watcher};
use iroh_mainline_address_lookup::DhtAddressLookup;
use n0_mainline::DhtBuilder;
use tokio::sync::watch;

use super::config::QuicConfig;
use super::mailbox::{Mailbox, Notice, lock};
use super::problems::io_cause;
use crate::Event;
use crate::limits::MAX_PEERS;

/// The first and the longest pause after a failure.
const PAUSES: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(60));
/// How often it looks whether the DHT still has its addresses.
const CHECK_INTERVAL: Duration = Duration::from_secs(300);
/// How often the addresses may fail to show before the operator is told.
const QUIET_FAILURES: u32 = 3;

const NOT_STORED: &str =
    "no node has stored this bridge's addresses; check the nodes that it starts from";

/// What is known of one peer.
#[derive(Default)]
struct Entry {
    found: watch::Sender<Option<EndpointAddr>>,
    is_looking: bool,
}

#[derive(Default)]
pub(super) struct Dht {
    /// None until it has started.
    node: watch::Sender<Option<DhtAddressLookup>>,
    entries: Mutex<HashMap<EndpointId, Entry>>,
}

async fn look_up(node: &DhtAddressLookup, id: EndpointId) -> Option<EndpointAddr> {
    let mut answers = node.resolve(id)?;
    let answer = std::future::poll_fn(|context| answers.as_mut().poll_next(context)).await;
    Some(answer?.ok()?.into_endpoint_addr())
}

async fn start_node(config: &QuicConfig, endpoint: &Endpoint) -> io::Result<DhtAddressLookup> {
    let mut nodes = Vec::new();
    for url in &config.bootstrap {
        let found = tokio::net::lookup_host((url.host(), url.port())).await;
        nodes.extend(found.into_iter().flatten().filter(SocketAddr::is_ipv4));
    }
    if nodes.is_empty() && !config.bootstrap.is_empty() {
        return Err(io::Error::other("none of the nodes that it starts from has an IPv4 address"));
    }
    let mut builder = DhtBuilder::default();
    // This replaces the public nodes, even with none. By default the port would be a well-known one.
    builder.bootstrap(&nodes).port(config.dht_port.unwrap_or(0));
    if config.dht_port.is_some() {
        builder.server_mode();
    }
    DhtAddressLookup::builder()
        .dht_builder(builder)
        .secret_key(endpoint.secret_key().clone())
        .addr_filter(AddrFilter::unfiltered())
        .build()
        .map_err(|error| io_cause(&error))
}

impl Dht {
    /// Begins to look a peer up, unless that is under way. It outlasts the dial, which may be
    /// shorter. The result has what was last found.
    pub fn find(self: &Arc<Self>, id: EndpointId) -> watch::Receiver<Option<EndpointAddr>> {
        let mut entries = lock(&self.entries);
        if entries.len() > MAX_PEERS {
            entries.retain(|_, entry| entry.is_looking);
        }
        let entry = entries.entry(id).or_default();
        if !std::mem::replace(&mut entry.is_looking, true) {
            tokio::spawn(self.clone().look_for(id));
        }
        entry.found.subscribe()
    }

    async fn look_for(self: Arc<Self>, id: EndpointId) {
        let node = self.node.subscribe().wait_for(Option::is_some).await.map(|it| it.clone());
        let Ok(Some(node)) = node else { return };
        let found = look_up(&node, id).await;
        if let Some(entry) = lock(&self.entries).get_mut(&id) {
            entry.is_looking = false;
            entry.found.send_modify(|old| *old = found.or(old.take()));
        }
    }

    /// Joins the DHT, and keeps this bridge's addresses there.
    pub async fn run(
        self: Arc<Self>,
        config: QuicConfig,
        endpoint: Endpoint,
        mailbox: Arc<Mailbox>,
    ) {
        let mut told = None;
        let mut tell = |problem: Option<String>| {
            if told.replace(problem.clone()).as_ref() != Some(&problem) {
                mailbox.post(Notice::Event(Event::Dht { problem }));
            }
        };
        let pause_after = |failures: u32| PAUSES.1.min(PAUSES.0 * (1 << failures.min(16)));
        let mut failures = 0;
        let node = loop {
            match start_node(&config, &endpoint).await {
                Ok(node) => break node,
                Err(cause) => tell(Some(cause.to_string())),
            }
            tokio::time::sleep(pause_after(failures)).await;
            failures += 1;
        };
        self.node.send_replace(Some(node.clone()));

        let mut addresses = endpoint.watch_addr();
        failures = 0;
        loop {
            let own = addresses.get();
            node.publish(&own.clone().into());
            // The add-on does not say whether that has worked, and would try again only in an hour.
            let until_missing = async {
                tokio::time::sleep(pause_after(failures)).await;
                while look_up(&node, own.id).await.as_ref() == Some(&own) {
                    failures = 0;
                    tell(None);
                    tokio::time::sleep(CHECK_INTERVAL).await;
                }
                failures += 1;
                // The first node of a DHT has nobody to ask until others come.
                if failures >= QUIET_FAILURES && !config.bootstrap.is_empty() {
                    tell(Some(NOT_STORED.into()));
                }
            };
            tokio::select! {
                () = until_missing => {}
                changed = addresses.updated() => match changed {
                    Ok(_) => failures = 0,
                    Err(_) => return,
                },
            }
        }
    }
}
