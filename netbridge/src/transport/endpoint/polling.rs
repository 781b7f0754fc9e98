//! What an endpoint does when it is polled: it runs its timers, and sends.

use super::Endpoint;
use crate::transport::application::{Application, PeerId, Streams};
use crate::transport::ending::Ending;
use crate::transport::outbox::Action;
use crate::transport::path::Path;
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

    /// Visits each link that is due: one on which a packet has come, whose timer has run out, or for
    /// which the application has asked. Returns when there will be more to do.
    ///
    /// `produce` queues items on a link, and returns when it wants that visited again.
    #[inline]
    pub fn transmit<A: Application>(
        &mut self,
        mut produce: impl FnMut(&mut A, PeerId, Streams<'_>) -> u64,
        application: &mut A,
        now: u64,
    ) -> u64 {
        // All are taken first, so that a link which is due again at once waits for the next turn.
        while let Some(id) = self.agenda.take_due(now) {
            self.due.push(id);
        }
        for index in 0..self.due.len() {
            let id = self.due[index];
            if let Some(path) = self.peers.get(&id).and_then(|peer| peer.link) {
                let due_at = self.visit_path(path, &mut produce, application, now);
                self.agenda.set(id, due_at);
            }
        }
        self.due.clear();
        let greeting_at =
            if self.is_greeting { self.visit_greeting(application, now) } else { u64::MAX };
        self.agenda.earliest().min(greeting_at).min(self.timers_at)
    }

    #[cold]
    fn visit_greeting<A: Application>(&mut self, application: &mut A, now: u64) -> u64 {
        let greeting = self.connections.iter().filter(|(_, connection)| !connection.is_up);
        let paths = Vec::from_iter(greeting.map(|(path, _)| *path));
        self.is_greeting = !paths.is_empty();
        let visit = |path| self.visit_path(path, |_, _, _| u64::MAX, application, now);
        paths.into_iter().map(visit).min().unwrap_or(u64::MAX)
    }

    /// Sends what may go on a connection, or ends it if it has been silent too long. Returns when it
    /// needs its next visit.
    #[inline]
    fn visit_path<A: Application>(
        &mut self,
        path: Path,
        produce: impl FnOnce(&mut A, PeerId, Streams<'_>) -> u64,
        application: &mut A,
        now: u64,
    ) -> u64 {
        #[cfg(feature = "simulation")]
        {
            self.visits += 1;
        }
        let Some(connection) = self.connections.get_mut(&path) else { return u64::MAX };
        let id = connection.peer;
        let Some(peer) = self.peers.get_mut(&id) else { return u64::MAX };
        if connection.has_timed_out(now) {
            let seconds = self.config.timeout as f64 / SECOND as f64;
            let ending = Ending::silent(format!("nothing has come from it for {seconds} s"));
            self.end(path, ending, application, now);
            return u64::MAX;
        }
        let mut wanted_at = u64::MAX;
        let due_at = connection.transmit(
            |streams| wanted_at = produce(application, id, streams),
            &mut self.unsent,
            &mut peer.status.counts,
            &mut self.outbox,
            now,
        );
        due_at.min(wanted_at)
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
            self.agenda.set_due(connection.peer);
            if let Some(stream) = stream {
                connection.out.push_bytes(stream, bytes);
            } else if let Some(peer) = self.peers.get_mut(&connection.peer) {
                connection.send(bytes, &mut peer.status.counts, &mut self.outbox);
            }
        }
    }
}
