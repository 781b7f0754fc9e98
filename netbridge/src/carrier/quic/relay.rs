//! A relay, which passes encrypted packets between bridges that cannot reach each other, and tells
//! each its public address.

use std::collections::HashSet;
use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use hivesync::{Key, SecretKey};
use iroh::EndpointId;
use iroh_relay::KeyCache;
use iroh_relay::http::RELAY_PROBE_PATH;
use iroh_relay::server::http_server::BytesBody;
use iroh_relay::server::{
    Access, AccessControl, ClientRequest, ConnectionId, Handlers, RelayService,
};
use tokio::sync::oneshot;

use super::mailbox::lock;
use super::relay_ports::Ports;
use super::{keys, tls};
use crate::limits::MAX_PEERS;
use crate::{Error, Result};

/// What a client is told that is allowed, but finds no room.
pub(super) const FULL: &str = "the relay is full";

/// How a [`QuicRelay`] starts. By default it admits nobody.
#[derive(Debug, Clone)]
#[must_use]
pub struct QuicRelayConfig {
    address: SocketAddr,
    tls: rustls::ServerConfig,
    allowed: Vec<Key>,
    is_open: bool,
}

impl QuicRelayConfig {
    /// A relay at this TCP and UDP port, whose clients know it by `key`.
    pub fn with_key(address: SocketAddr, key: &SecretKey) -> Result<Self> {
        Ok(Self { address, tls: tls::self_made(key)?, allowed: Vec::new(), is_open: false })
    }

    /// A relay at this TCP and UDP port, with a chain of certificates and its private key from PEM files.
    pub fn with_certificate(address: SocketAddr, certificate: &Path, key: &Path) -> Result<Self> {
        let tls = tls::from_files(certificate, key)?;
        Ok(Self { address, tls, allowed: Vec::new(), is_open: false })
    }

    /// Admits the bridges that have these keys.
    pub fn allow(mut self, keys: impl IntoIterator<Item = Key>) -> Self {
        self.allowed.extend(keys);
        self
    }

    /// Admits every key.
    pub fn open(self) -> Self {
        Self { is_open: true, ..self }
    }
}

#[derive(Debug)]
struct Door {
    allowed: Mutex<HashSet<Key>>,
    is_open: bool,
    clients: AtomicUsize,
}

impl AccessControl for Door {
    async fn on_connect(&self, request: &ClientRequest) -> Access {
        let key = keys::key_of(request.endpoint_id());
        if !self.is_open && !lock(&self.allowed).contains(&key) {
            return Access::Deny { reason: Some("the key is not allowed".into()) };
        }
        if self.clients.load(Relaxed) >= MAX_PEERS {
            return Access::Deny { reason: Some(FULL.into()) };
        }
        self.clients.fetch_add(1, Relaxed);
        Access::Allow
    }

    fn on_disconnect(&self, _: EndpointId, _: ConnectionId) {
        self.clients.fetch_sub(1, Relaxed);
    }
}

/// A running relay, on a thread of its own. Dropping it stops it.
pub struct QuicRelay {
    address: SocketAddr,
    door: Arc<Door>,
    service: RelayService,
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl fmt::Debug for QuicRelay {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "QuicRelay({})", self.address)
    }
}

fn relay_service(door: Arc<Door>) -> RelayService {
    // A client that UDP does not reach finds the relay by a GET here.
    let mut handlers = Handlers::default();
    handlers.insert(
        (Default::default(), RELAY_PROBE_PATH),
        Box::new(|_, response| Ok(response.body(Box::new(String::new()) as BytesBody)?)),
    );
    let cache = KeyCache::new(MAX_PEERS);
    RelayService::new(handlers, Default::default(), None, cache, door, Arc::default())
}

impl QuicRelay {
    /// Begins to listen.
    pub fn start(config: QuicRelayConfig) -> Result<Self> {
        let door = Arc::new(Door {
            allowed: Mutex::new(config.allowed.iter().copied().collect()),
            is_open: config.is_open,
            clients: AtomicUsize::new(0),
        });
        let service = relay_service(door.clone());
        let url = format!("https://{}", config.address);
        let (stop, stopped) = oneshot::channel();
        let (report, outcome) = std::sync::mpsc::channel();
        let serving = service.clone();
        let serve = async move {
            let ports = match Ports::bind(config.address, config.tls).await {
                Ok(ports) => ports,
                Err(cause) => return drop(report.send(Err(cause))),
            };
            let _ = report.send(ports.address());
            tokio::select! {
                () = ports.serve(serving) => {}
                _ = stopped => {}
            }
        };
        let thread = super::threads::spawn("hivesync-relay", serve)?;
        let address = outcome.recv().unwrap_or_else(|lost| Err(io::Error::other(lost)));
        let address = address.map_err(|cause| Error::Listen { url, cause })?;
        Ok(Self { address, door, service, thread: Some((stop, thread)) })
    }

    /// Where it listens, with the port that it was given in place of 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Replaces the keys that it admits, and drops the clients that it no longer does.
    pub fn set_allowed(&self, keys: impl IntoIterator<Item = Key>) {
        let new: HashSet<_> = keys.into_iter().collect();
        let old = std::mem::replace(&mut *lock(&self.door.allowed), new.clone());
        if !self.door.is_open {
            for id in old.difference(&new).copied().filter_map(keys::endpoint_id) {
                self.service.clients().disconnect(id, None);
            }
        }
    }
}

impl Drop for QuicRelay {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
