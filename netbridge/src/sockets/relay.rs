//! Tells the ARP relay what its sockets do. It acts on the driver, so that waits until the driver
//! has said all.

use std::ops::Range;

use hivesync::gateway::Gateway;
use socket2::Socket;

use super::{RELAY, Sockets};
use crate::arp::Doorway;
use crate::driver::{Completion, Role};
use crate::hub::Hub;
use crate::{RelayConfig, Result, Url};

enum Note {
    Accepted(Socket),
    Received(Range<usize>),
    Failed,
}

pub(crate) struct RelaySockets {
    pub doorway: Doorway,
    notes: Vec<(u64, Note)>,
    bytes: Vec<u8>,
}

impl RelaySockets {
    pub(super) fn note(&mut self, id: u64, completion: Completion<'_>) {
        self.notes.push((
            id,
            match completion {
                Completion::Accepted(socket) => Note::Accepted(socket),
                Completion::Received(bytes) => {
                    self.bytes.extend_from_slice(bytes);
                    Note::Received(self.bytes.len() - bytes.len()..self.bytes.len())
                }
                _ => Note::Failed,
            },
        ));
    }
}

impl Sockets {
    pub(super) fn start_relay(
        &mut self,
        config: RelayConfig,
        address: Url,
        hub: &Hub,
    ) -> Result<()> {
        let doorway = Doorway::new(config, address, hub.key, &hub.shared.gateway)?;
        self.relay = Some(RelaySockets { doorway, notes: Vec::new(), bytes: Vec::new() });
        Ok(())
    }

    pub(super) fn report_to_relay(&mut self, gateway: &Gateway, now: u64) {
        let Some(mut relay) = self.relay.take_if(|relay| !relay.notes.is_empty()) else { return };
        for (id, note) in relay.notes.drain(..) {
            match note {
                Note::Accepted(socket) => {
                    if let Some(from) = socket.peer_addr().ok().and_then(|from| from.as_socket())
                        && let Ok(id) = self.add(socket, Role::Stream, RELAY)
                    {
                        relay.doorway.accepted(id, from.ip(), now, &mut *self.driver);
                    }
                }
                Note::Received(range) => relay.doorway.received(
                    id,
                    &relay.bytes[range],
                    now,
                    (&mut *self.driver, gateway),
                ),
                Note::Failed => relay.doorway.closed(id, (&mut *self.driver, gateway)),
            }
        }
        relay.bytes.clear();
        relay.bytes.shrink_to(1 << 20);
        self.relay = Some(relay);
    }
}
