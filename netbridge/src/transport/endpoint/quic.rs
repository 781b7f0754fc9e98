//! What the QUIC carrier reports. It makes the handshakes, and the endpoint decides who may stay.

use hivesync_codec::link::CloseReason;

use super::Endpoint;
use crate::transport::application::Application;
use crate::transport::connection::Connection;
use crate::transport::ending::{Ending, not_allowed};
use crate::transport::handshake::{Handshake, Secured};
use crate::transport::path::Path;
use crate::transport::quic::{News, Order, Session, Traffic};
use crate::transport::secure::Cipher;
use crate::{Event, Url};

impl Endpoint {
    /// Someone at `address` has begun a handshake. The carrier limits how many do.
    pub fn quic_answered(&mut self, path: Path, address: Url, now: u64) {
        self.handshakes.insert(path, Handshake::new(path, address, None, now));
    }

    pub fn quic_news(
        &mut self,
        path: Path,
        news: News,
        application: &mut impl Application,
        now: u64,
    ) {
        let connection = self.connections.get_mut(&path);
        if let Some(connection) = &connection {
            self.agenda.set_due(connection.peer);
        }
        let outcome = match (news, connection) {
            (News::Closed(reason), _) => Err(Ending::told(reason)),
            (News::Failed(why), _) => Err(Ending::silent(why)),
            (News::Secured(session), _) => self.on_secured(path, session, application, now),
            (_, None) => Ok(()),
            (News::Datagram(bytes), Some(connection)) => {
                connection.receive_datagram(&bytes, application, now).map_err(Ending::from)
            }
            (News::Read { stream, bytes }, Some(connection)) => {
                let outcome = connection.receive_stream(stream, &bytes, application, now);
                if outcome.is_ok() && !connection.is_up {
                    self.choose_quic_link(path, application, now);
                }
                outcome.map_err(Ending::from)
            }
            (News::Room(room), Some(connection)) => return connection.out.set_quic_room(room),
            (News::Traffic(traffic), Some(connection)) => {
                if traffic.packets_lost > 0 {
                    connection.out.note_quic_loss(now);
                }
                return self.count_traffic(path, traffic);
            }
            (News::Moved(address), Some(_)) => self.on_moved(path, address, application, now),
        };
        if let Err(ending) = outcome {
            self.end(path, ending, application, now);
        }
    }

    pub fn take_quic_orders(&mut self, mut each: impl FnMut(Path, Order)) {
        self.outbox.orders.drain(..).for_each(|(path, order)| each(path, order));
    }

    /// Turns a handshake into a connection, if the key is a peer's. TLS has already checked that
    /// one who was dialled has the key that was dialled.
    fn on_secured(
        &mut self,
        path: Path,
        session: Session,
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Ending> {
        let Session { key, binding, address, round_trip, is_resumed } = session;
        let Some(handshake) = self.handshakes.get(&path) else { return Ok(()) };
        let cipher = Cipher::of_tls(binding, handshake.dialled.is_some());
        let secured = Secured { cipher, proof: None, round_trip };
        let Some(id) = self.peer_with(key) else {
            self.outbox.orders.push((path, Order::Close(CloseReason::NOT_ALLOWED)));
            return Err(Ending::silent(not_allowed(key)));
        };
        let peer = &self.peers[&id].config;
        if is_resumed {
            application
                .events()
                .push_rate_limited(now, || Event::Resumed { peer: peer.name.clone() });
        }
        let mut connection = Connection::over_quic(path, address, id, secured, &self.config, now);
        connection.out.set_cap(peer.max_bytes_per_second);
        connection.greet(self.config.incarnation, application, now);
        self.handshakes.remove(&path);
        self.is_greeting = true;
        self.connections.insert(path, Box::new(connection));
        Ok(())
    }

    fn choose_quic_link(&mut self, path: Path, application: &mut impl Application, now: u64) {
        self.choose_link(path, application, now);
        if self.connections.get(&path).is_some_and(|connection| connection.is_up) {
            self.outbox.orders.push((path, Order::Admit));
        }
    }

    fn count_traffic(&mut self, path: Path, traffic: Traffic) {
        let Some(peer) = self.peers.get_mut(&self.connections[&path].peer) else { return };
        let counts = &mut peer.status.counts;
        counts.bytes_sent += traffic.bytes_sent;
        counts.bytes_received += traffic.bytes_received;
        counts.packets_sent += traffic.packets_sent;
        counts.packets_lost += traffic.packets_lost;
    }

    fn on_moved(
        &mut self,
        path: Path,
        address: Url,
        application: &mut impl Application,
        now: u64,
    ) -> Result<(), Ending> {
        let Some(link) = self.connections.get_mut(&path) else { return Ok(()) };
        if std::mem::replace(&mut link.address, address.clone()) == address || !link.is_up {
            return Ok(());
        }
        application.link_moved(link.peer, &address)?;
        let Some(peer) = self.peers.get_mut(&link.peer) else { return Ok(()) };
        peer.status.address = address.to_string();
        let moved = || Event::Moved { peer: peer.config.name.clone(), address };
        application.events().push_rate_limited(now, moved);
        Ok(())
    }
}
