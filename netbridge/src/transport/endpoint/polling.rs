//! What an endpoint does when it is polled: it runs its timers, and sends.

use super::Endpoint;
use crate::transport::application::{Application, PeerId, Streams};
use crate::transport::ending::Ending;
use crate::transport::outbox::Action;
use crate::{Carrier, SECOND};

impl Endpoint {
    /// Dials, repeats handshake packets and gives up stalled handshakes. The caller runs it again
    /// at `next_at`, or at [`Endpoint::timers_at`] if that is sooner.
    #[cold]
    pub fn run_timers(&mut self, next_at: u64, application: &mut impl Application, now: u64) {
        self.timers_at = next_at;
        self.dial_peers(application, now);
        let mut stalled = Vec::new();
        for (&path, handshake) in &mut self.handshakes {
            if now - handshake.started >= self.config.timeout {
                stalled.push((path, handshake.why_stalled()));
            } else {
                handshake.repeat_if_due(&mut self.outbox, now);
            }
        }
        for (path, why) in stalled {
            self.end(path, Ending::silent(why), application, now);
        }
    }

    /// Closes the links that were opened on demand and have had nothing to carry. Only the dialler
    /// does, since only it knows whether a link is meant to stay open.
    pub fn close_idle_links(&mut self, application: &mut impl Application, now: u64) {
        let Some(linger) = self.linger else { return };
        let mut idle = Vec::new();
        for (&path, link) in self.connections.iter_mut().filter(|(_, it)| it.is_up) {
            let is_on_demand = path.carrier == Carrier::Zenoh
                && link.is_dialler()
                && !self.peers[&link.peer].config.always_dials_zenoh();
            if !is_on_demand
                || application.wants_link(link.peer)
                || application.is_using_link(link.peer)
            {
                link.used_at = now;
            } else if now - link.used_at >= linger {
                idle.push(path);
            }
        }
        for path in idle {
            self.end(path, Ending::idle(), application, now);
        }
    }

    /// Lets `produce` queue items on each link, sends what may go, and ends the links that have
    /// been silent too long. Returns when there will be more to do.
    #[inline]
    pub fn transmit<A: Application>(
        &mut self,
        mut produce: impl FnMut(&mut A, PeerId, Streams<'_>),
        application: &mut A,
        now: u64,
    ) -> u64 {
        let mut due_at = u64::MAX;
        let mut silent = Vec::new();
        for (&path, connection) in &mut self.connections {
            let id = connection.peer;
            if connection.has_timed_out(now) {
                silent.push(path);
            } else if let Some(peer) = self.peers.get_mut(&id) {
                due_at = due_at.min(connection.transmit(
                    |streams| produce(application, id, streams),
                    &mut self.unsent,
                    &mut peer.status.counts,
                    &mut self.outbox,
                    now,
                ));
            }
        }
        for path in silent {
            let seconds = self.config.timeout as f64 / SECOND as f64;
            let ending = Ending::silent(format!("nothing has come from it for {seconds} s"));
            self.end(path, ending, application, now);
        }
        due_at.min(self.timers_at)
    }

    #[inline]
    pub fn take_actions(&mut self, each: impl FnMut(Action<&[u8]>)) {
        self.outbox.drain(each);
    }

    #[cfg(feature = "simulation")]
    pub fn key_renewals(&self) -> u64 {
        self.connections.values().map(|connection| connection.rekeying.generation).sum()
    }

    /// Sends any bytes on a stream of each connection or, with no stream, as the frames of a packet.
    #[cfg(feature = "simulation")]
    pub fn send_raw(&mut self, stream: Option<hivesync_codec::link::Stream>, bytes: &[u8]) {
        for connection in self.connections.values_mut() {
            if let Some(stream) = stream {
                connection.out.push_bytes(stream, bytes);
            } else if let Some(peer) = self.peers.get_mut(&connection.peer) {
                connection.send(bytes, &mut peer.status.counts, &mut self.outbox);
            }
        }
    }
}
