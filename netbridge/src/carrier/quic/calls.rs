//! The bridge's side of QUIC. It starts the thread when that is first needed.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::thread::JoinHandle;

use hivesync::Key;
use socket2::{Domain, Socket, Type};
use tokio::sync::mpsc::{self, UnboundedSender};

use super::dial::Dial;
use super::endpoint::Settings;
use super::mailbox::{Mailbox, Notice, lock};
use super::runner::Runner;
use super::threads;
use crate::carrier::{Owner, PacketCarrier, SocketUser, Sockets};
use crate::driver::{Completion, Role};
use crate::hub::Hub;
use crate::listen::when_port_is_free;
use crate::transport::Path;
use crate::transport::quic::{News, Order};
use crate::{Carrier, Config, Error, Event, Peer, Result, Url};

struct Running {
    mailbox: Arc<Mailbox>,
    dials: UnboundedSender<Dial>,
    thread: JoinHandle<()>,
}

pub(in crate::carrier) struct QuicCarrier {
    settings: Settings,
    running: Option<Running>,
    connections: BTreeMap<Path, UnboundedSender<Order>>,
    /// The dials that the thread has yet to get.
    dials: Vec<Dial>,
    /// The paths that close once they have had their last orders.
    closing: Vec<Path>,
    notices: Vec<Notice>,
}

impl QuicCarrier {
    /// Returns it with the addresses that it listens at.
    pub fn start(
        config: &Config,
        sockets: &mut Sockets,
        hub: &mut Hub,
    ) -> Result<(Self, Vec<Url>)> {
        let mut carrier = Self {
            settings: Settings::new(config)?,
            running: None,
            connections: BTreeMap::new(),
            dials: Vec::new(),
            closing: Vec::new(),
            notices: Vec::new(),
        };
        if !carrier.settings.takes_calls() {
            return Ok((carrier, Vec::new()));
        }
        let url_of = |address: &SocketAddr| Url::new(Carrier::Quic, *address);
        let wanted = Vec::from_iter(carrier.settings.listen.iter().map(url_of));
        for address in &carrier.settings.listen {
            // Only to wait, as other listeners do, for a bridge that has just been killed.
            let _ = when_port_is_free(|| std::net::UdpSocket::bind(address));
        }
        let bound = carrier.start_thread(sockets)?.recv().map_err(io::Error::other)?;
        let address = wanted.first().cloned().unwrap_or_else(Url::quic);
        let addresses = match bound {
            Ok(_) if wanted.is_empty() => Vec::new(),
            Ok(bound) => bound.iter().map(url_of).collect(),
            Err(cause) if cause.kind() == io::ErrorKind::AddrNotAvailable => {
                hub.push_event(Event::AddressAwaited { address });
                wanted
            }
            Err(cause) => {
                let error = Error::Listen { url: address.to_string(), cause };
                if !config.retries_listening {
                    return Err(error);
                }
                hub.push_event(Event::NotListening { address, reason: error.to_string() });
                Vec::new()
            }
        };
        Ok((carrier, addresses))
    }

    fn start_thread(
        &mut self,
        sockets: &mut Sockets,
    ) -> io::Result<Receiver<io::Result<Vec<SocketAddr>>>> {
        let (ours, theirs) = Socket::pair(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        sockets.add(ours, Role::Stream, Owner::Carrier(Carrier::Quic))?;
        let mailbox = Mailbox::new(theirs);
        let (sender, dials) = mpsc::unbounded_channel();
        let (bound, outcome) = std::sync::mpsc::channel();
        let runner =
            Runner { settings: self.settings.clone(), mailbox: mailbox.clone(), dials, bound };
        let thread = threads::spawn("hivesync-quic", runner.run())?;
        self.running = Some(Running { mailbox, dials: sender, thread });
        Ok(outcome)
    }

    fn hand_over(&mut self, dial: Dial, sockets: &mut Sockets) -> io::Result<()> {
        if self.running.is_none() {
            self.start_thread(sockets)?;
        }
        let sent = self.running.as_ref().and_then(|running| running.dials.send(dial).ok());
        sent.ok_or_else(|| io::Error::other("the QUIC thread has crashed"))
    }
}

impl SocketUser for QuicCarrier {
    fn on_completion(&mut self, _: u64, _: Completion<'_>, hub: &mut Hub, now: u64) {
        let Some(running) = &self.running else { return };
        running.mailbox.swap(&mut self.notices);
        for notice in self.notices.drain(..) {
            match notice {
                Notice::Answered(path, address, orders) => {
                    self.connections.insert(path, orders);
                    hub.quic_answered(path, address, now);
                }
                Notice::News(path, news, _permit) => hub.quic_news(path, news, now),
                Notice::Event(event) => hub.push_event(event),
            }
        }
    }

    fn poll(&mut self, sockets: &mut Sockets, hub: &mut Hub, now: u64) -> bool {
        // Each turn comes here, also of a bridge that has no use for QUIC.
        if self.connections.is_empty() && self.closing.is_empty() {
            return false;
        }
        hub.take_quic_orders(|path, order| {
            if let Some(orders) = self.connections.get(&path) {
                // If the connection has ended, the news of that is on its way.
                let _ = orders.send(order);
            }
        });
        for path in self.closing.drain(..) {
            self.connections.remove(&path);
        }
        let mut has_told = false;
        while let Some(dial) = self.dials.pop() {
            let path = dial.path;
            if let Err(cause) = self.hand_over(dial, sockets) {
                hub.quic_news(path, News::Failed(cause.to_string()), now);
                has_told = true;
            }
        }
        has_told
    }
}

impl PacketCarrier for QuicCarrier {
    fn kind(&self) -> Carrier {
        Carrier::Quic
    }

    fn dial(&mut self, path: Path, key: Key, url: Url, attempt: usize) {
        let (sender, orders) = mpsc::unbounded_channel();
        self.connections.insert(path, sender);
        self.dials.push(Dial { path, key, url, attempt, orders });
    }

    /// All that the hub sends over QUIC comes as orders.
    fn send(&mut self, _: Path, _: &[u8], _: &mut Sockets) {}

    fn close(&mut self, path: Path, _: &mut Sockets) {
        self.closing.push(path);
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        *lock(&self.settings.peers) = peers.iter().map(|peer| peer.key).collect();
    }
}

impl Drop for QuicCarrier {
    /// Waits for the links to close.
    fn drop(&mut self) {
        if let Some(Running { dials, thread, .. }) = self.running.take() {
            drop(dials);
            let _ = thread.join();
        }
    }
}
