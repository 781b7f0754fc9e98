//! UDP as a carrier. Each dialled path has a socket of its own; the others share a listener's.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use hivesync::Key;

use super::resolver::Resolver;
use super::sockets::new_socket;
use super::{Owner, PacketCarrier, SocketUser, Sockets};
use crate::driver::{Completion, Ends, Role};
use crate::hub::Hub;
use crate::transport::{Path, PathId};
use crate::{Carrier, Url};

struct Dialled {
    socket: u64,
    to: SocketAddr,
}

#[derive(Default)]
pub(super) struct Udp {
    resolver: Resolver,
    dialled: BTreeMap<Path, Dialled>,
    /// The same by the socket.
    paths: BTreeMap<u64, (Path, SocketAddr)>,
}

impl Udp {
    fn open(&mut self, path: Path, to: SocketAddr, sockets: &mut Sockets) -> io::Result<()> {
        let socket = new_socket(Carrier::Udp, to)?;
        // Not connected, since the address of either side may change.
        let any: IpAddr =
            if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        socket.bind(&SocketAddr::new(any, 0).into())?;
        let socket = sockets.add(socket, Role::Datagrams, Owner::Carrier(Carrier::Udp))?;
        self.register(path, socket, to);
        Ok(())
    }

    fn register(&mut self, path: Path, socket: u64, to: SocketAddr) {
        self.dialled.insert(path, Dialled { socket, to });
        self.paths.insert(socket, (path, to));
    }

    /// The socket that a path's datagrams go through, and their addresses.
    #[inline]
    fn route(&self, path: Path) -> Option<(u64, Ends)> {
        if let PathId::Remote { listener, address, local } = path.id {
            return Some((listener, Ends { remote: address, local }));
        }
        self.dialled.get(&path).map(|it| (it.socket, Ends { remote: it.to, local: None }))
    }
}

impl SocketUser for Udp {
    fn on_completion(&mut self, socket: u64, completion: Completion<'_>, hub: &mut Hub, now: u64) {
        match (completion, self.paths.get(&socket)) {
            (Completion::Datagram(Ends { remote, .. }, bytes), Some(&(path, to))) => {
                if (remote.ip(), remote.port()) == (to.ip(), to.port()) {
                    hub.datagram(path, bytes, now);
                } else {
                    hub.datagram_from_elsewhere(path, remote, bytes, now);
                }
            }
            (Completion::Datagram(Ends { remote, local }, bytes), None) => {
                let id = PathId::Remote { listener: socket, address: remote, local };
                hub.datagram(Path { carrier: Carrier::Udp, id }, bytes, now);
            }
            (Completion::Failed(cause), Some(&(path, _))) => hub.closed(path, cause, now),
            _ => {}
        }
    }

    fn poll(&mut self, sockets: &mut Sockets, hub: &mut Hub, now: u64) -> bool {
        let mut has_told = false;
        while let Some((path, address)) = self.resolver.next_finished() {
            let address = address.inspect(|&address| hub.resolved(path, address));
            match address.and_then(|to| self.open(path, to, sockets)) {
                Ok(()) => hub.connected(path, now),
                Err(cause) => hub.closed(path, cause, now),
            }
            has_told = true;
        }
        has_told
    }

    fn poll_at(&self, now: u64) -> u64 {
        self.resolver.poll_at(now)
    }
}

impl PacketCarrier for Udp {
    fn kind(&self) -> Carrier {
        Carrier::Udp
    }

    fn dial(&mut self, path: Path, _: Key, url: Url, attempt: usize) {
        self.resolver.begin(path, url, attempt);
    }

    fn send(&mut self, path: Path, bytes: &[u8], sockets: &mut Sockets) {
        if let Some((socket, ends)) = self.route(path) {
            sockets.driver.send_to(socket, ends, bytes);
        }
    }

    fn send_unfragmented(&mut self, path: Path, bytes: &[u8], sockets: &mut Sockets) {
        if let Some((socket, ends)) = self.route(path) {
            sockets.driver.send_unfragmented(socket, ends, bytes);
        }
    }

    fn redirect(&mut self, path: Path, to: SocketAddr) {
        if let Some(dialled) = self.dialled.get(&path) {
            self.register(path, dialled.socket, to);
        }
    }

    fn close(&mut self, path: Path, sockets: &mut Sockets) {
        self.resolver.cancel(path);
        if let Some(dialled) = self.dialled.remove(&path) {
            self.paths.remove(&dialled.socket);
            sockets.close(dialled.socket);
        }
    }
}
