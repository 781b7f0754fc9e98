//! One viewer's own server, and the threads that feed it from the hive.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use foxglove::websocket::{Capability, ServerListener};
use foxglove::{Context, WebSocketServer, WebSocketServerHandle};
use hivesync::dynamic::EntryKind;
use hivesync::{Hive, Node};
use tokio::sync::OwnedSemaphorePermit;

use crate::backlog::{self, Backlog};
use crate::channels::Channels;
use crate::config::Config;
use crate::discovery::{Change, Discovery};
use crate::params::{self, ParamRequest, ParamServer};
use crate::services::Services;

/// The hive is polled, since a writer must make a system call to wake a reader that waits.
const POLL_PERIOD: Duration = Duration::from_millis(5);
const DISCOVERY_PERIOD: Duration = Duration::from_millis(250);

/// Dropping it stops the server.
#[derive(Debug)]
pub struct Viewer {
    /// Where its server listens.
    pub address: SocketAddr,
    pub backlog: Arc<Backlog>,
    has_left: Arc<AtomicBool>,
    begin: mpsc::Sender<()>,
}

/// Other users of this host can find a viewer's server, and need no key there. So any second
/// connection ends the server, before that connection is told anything.
struct OnlyOneClient {
    has_one: AtomicBool,
    has_left: Arc<AtomicBool>,
}

impl ServerListener for OnlyOneClient {
    fn on_client_connect(&self) {
        if self.has_one.swap(true, Relaxed) {
            self.has_left.store(true, Relaxed);
        }
    }
}

struct Feeder {
    hive: Hive,
    node: Node,
    context: Arc<Context>,
    backlog: Arc<Backlog>,
    has_left: Arc<AtomicBool>,
    /// None unless writing is allowed.
    param_requests: Option<mpsc::Receiver<ParamRequest>>,
}

impl Feeder {
    fn run(self, server: &WebSocketServerHandle) -> Result<()> {
        let Self { hive, node, context, backlog, has_left, param_requests } = self;
        let has_left = &*has_left;
        let mut services = param_requests.as_ref().map(|_| Services::new(&node)).transpose()?;
        let mut channels = Channels::new(&node, context, backlog);
        let mut discovery = Discovery::new(&node, &hive)?;
        let params = ParamServer::new(&node, &hive)?;
        let (found, changes) = mpsc::channel();
        // Both of the other threads may have to wait for a peer.
        thread::scope(|scope| {
            scope.spawn(move || {
                while !has_left.load(Relaxed) {
                    discovery.look(|change| found.send(change).is_ok() && !has_left.load(Relaxed));
                    thread::sleep(DISCOVERY_PERIOD);
                }
            });
            if let Some(requests) = param_requests {
                scope.spawn(move || params.run(server, &requests, has_left));
            }
            while !has_left.load(Relaxed) {
                for change in changes.try_iter() {
                    let (Change::Added(entry, _) | Change::Removed(entry)) = &change;
                    match &mut services {
                        _ if entry.kind != EntryKind::Node => channels.apply(change),
                        Some(services) => services.apply(change, server),
                        None => {}
                    }
                }
                channels.pump(server);
                if let Some(services) = &mut services {
                    services.pump(server, has_left);
                }
                thread::sleep(POLL_PERIOD);
            }
        });
        Ok(())
    }
}

impl Viewer {
    pub async fn start(config: &Config, place: OwnedSemaphorePermit) -> Result<Self> {
        let random = getrandom::u32()?.to_le_bytes();
        // A page could find a port of 127.0.0.1 by trying all, and get past the check of its origin.
        // It cannot try all the ports of eight million addresses.
        let ip = Ipv4Addr::new(127, random[0] | 0x80, random[1], random[2].clamp(1, 254));
        let name = format!("foxglove-{:06x}", getrandom::u32()? >> 8);
        let node = Node::builder(&name).hive(&config.hive).requests().join()?;

        let context = Context::new();
        let has_left = Arc::<AtomicBool>::default();
        let only_one =
            Arc::new(OnlyOneClient { has_one: false.into(), has_left: has_left.clone() });
        let mut server = WebSocketServer::new()
            .listener(only_one.clone())
            .channel_filter_fn(move |_| !only_one.has_left.load(Relaxed))
            .name("hivesync")
            .bind(ip.to_string(), 0)
            .context(&context)
            .message_backlog_size(backlog::MAX_MESSAGES);
        let (handler, param_requests) = params::channel();
        if config.allows_writing {
            server = server
                .capabilities([Capability::Services])
                .supported_encodings(["json"])
                .parameter_handler(handler);
        }
        let server = server.start().await?;

        let (begin, may_begin) = mpsc::channel();
        let address = (ip, server.port()).into();
        let viewer = Self { address, backlog: Arc::default(), has_left, begin };
        let feeder = Feeder {
            hive: config.hive.clone(),
            node,
            context,
            backlog: viewer.backlog.clone(),
            has_left: viewer.has_left.clone(),
            param_requests: config.allows_writing.then_some(param_requests),
        };
        thread::Builder::new().name("foxglove-viewer".into()).spawn(move || {
            if may_begin.recv().is_ok()
                && let Err(error) = feeder.run(&server)
            {
                tracing::warn!("cannot serve a Foxglove viewer: {error:#}");
            }
            drop(server.stop());
            drop(place);
        })?;
        Ok(viewer)
    }

    /// Until this is called, its server has nothing of the hive.
    pub fn begin_feeding(&self) {
        let _ = self.begin.send(());
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        self.has_left.store(true, Relaxed);
    }
}
