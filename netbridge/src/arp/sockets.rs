//! Puts the relay on the bridge's event loop.

use std::ops::Range;

use socket2::Socket;

use super::RelayConfig;
use super::listener::{RelayIo, RelayListener};
use crate::carrier::{Owner, SocketUser, Sockets};
use crate::driver::Completion;
use crate::hub::Hub;
use crate::{Result, Url};

/// A completion that waits for the next poll, since answering it needs the driver.
enum Pending {
    Accepted(Socket),
    Received(Range<usize>),
    Failed,
}

pub(crate) struct RelaySockets {
    config: RelayConfig,
    /// None until it has its port.
    listener: Option<RelayListener>,
    pending: Vec<(u64, Pending)>,
    /// What the ranges in `pending` point into.
    bytes: Vec<u8>,
}

impl RelaySockets {
    pub fn new(config: RelayConfig) -> Self {
        Self { config, listener: None, pending: Vec::new(), bytes: Vec::new() }
    }
}

impl SocketUser for RelaySockets {
    fn on_listening(&mut self, address: &Url, hub: &Hub) -> Result<()> {
        let config = self.config.clone();
        self.listener =
            Some(RelayListener::new(config, address.clone(), hub.key(), hub.bridge_node())?);
        Ok(())
    }

    fn on_completion(&mut self, socket: u64, completion: Completion<'_>, _: &mut Hub, _: u64) {
        if self.listener.is_none() {
            return;
        }
        let pending = match completion {
            Completion::Accepted(socket) => Pending::Accepted(socket),
            Completion::Received(bytes) => {
                self.bytes.extend_from_slice(bytes);
                Pending::Received(self.bytes.len() - bytes.len()..self.bytes.len())
            }
            _ => Pending::Failed,
        };
        self.pending.push((socket, pending));
    }

    fn poll(&mut self, sockets: &mut Sockets, hub: &mut Hub, now: u64) -> bool {
        let Some(listener) = &mut self.listener else { return false };
        let lanes = hub.take_unrouted_lanes();
        let io = &mut RelayIo { sockets, bridge_node: hub.bridge_node() };
        for (id, pending) in self.pending.drain(..) {
            match pending {
                Pending::Accepted(socket) => {
                    if let Some((id, from)) = io.sockets.add_accepted(socket, Owner::Relay) {
                        listener.accepted(id, from.ip(), now, io);
                    }
                }
                Pending::Received(range) => listener.received(id, &self.bytes[range], now, io),
                Pending::Failed => listener.closed(id, io),
            }
        }
        self.bytes.clear();
        self.bytes.shrink_to(1 << 20);
        listener.turn(now, lanes, io);
        false
    }

    fn stop(&mut self, sockets: &mut Sockets, hub: &Hub) {
        if let Some(listener) = &mut self.listener {
            listener.stop(&mut RelayIo { sockets, bridge_node: hub.bridge_node() });
        }
    }
}
