//! TCP as a carrier. Each path is one connection.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use hivesync::Key;
use socket2::Socket;

use super::resolver::Resolver;
use super::sockets::new_socket;
use super::{Owner, PacketCarrier, SocketUser, Sockets};
use crate::driver::{Completion, Role};
use crate::hub::Hub;
use crate::transport::{Path, PathId};
use crate::{Carrier, Url};

const OWNER: Owner = Owner::Carrier(Carrier::Tcp);

#[derive(Default)]
pub(super) struct Tcp {
    resolver: Resolver,
    sockets: BTreeMap<Path, u64>,
    paths: BTreeMap<u64, Path>,
    /// Connections that the driver does not have yet.
    accepted: Vec<Socket>,
}

impl Tcp {
    fn register(&mut self, path: Path, socket: u64) {
        self.sockets.insert(path, socket);
        self.paths.insert(socket, path);
    }

    fn connect(&mut self, path: Path, to: SocketAddr, sockets: &mut Sockets) -> io::Result<()> {
        let socket = new_socket(Carrier::Tcp, to)?;
        if let Err(cause) = socket.connect(&to.into())
            && cause.raw_os_error() != Some(libc::EINPROGRESS)
        {
            return Err(cause);
        }
        self.register(path, sockets.add(socket, Role::Connecting, OWNER)?);
        Ok(())
    }
}

impl SocketUser for Tcp {
    fn on_completion(&mut self, socket: u64, completion: Completion<'_>, hub: &mut Hub, now: u64) {
        match (completion, self.paths.get(&socket)) {
            (Completion::Received(bytes), Some(&path)) => hub.received(path, bytes, now),
            (Completion::Connected, Some(&path)) => hub.connected(path, now),
            (Completion::Failed(cause), Some(&path)) => hub.closed(path, cause, now),
            (Completion::Accepted(socket), _) => self.accepted.push(socket),
            _ => {}
        }
    }

    fn poll(&mut self, sockets: &mut Sockets, hub: &mut Hub, now: u64) -> bool {
        let mut has_told = false;
        for socket in std::mem::take(&mut self.accepted) {
            let Some((socket, from)) = sockets.add_accepted(socket, OWNER) else { continue };
            let path = Path { carrier: Carrier::Tcp, id: PathId::Accepted(socket) };
            self.register(path, socket);
            hub.accepted(path, Url::new(Carrier::Tcp, from), from.ip(), now);
            has_told = true;
        }
        while let Some((path, address)) = self.resolver.next_finished() {
            let address = address.inspect(|&address| hub.resolved(path, address));
            if let Err(cause) = address.and_then(|to| self.connect(path, to, sockets)) {
                hub.closed(path, cause, now);
            }
            has_told = true;
        }
        has_told
    }

    fn poll_at(&self, now: u64) -> u64 {
        self.resolver.poll_at(now)
    }
}

impl PacketCarrier for Tcp {
    fn kind(&self) -> Carrier {
        Carrier::Tcp
    }

    fn dial(&mut self, path: Path, _: Key, url: Url, attempt: usize) {
        self.resolver.begin(path, url, attempt);
    }

    fn send(&mut self, path: Path, bytes: &[u8], sockets: &mut Sockets) {
        if let Some(&socket) = self.sockets.get(&path) {
            sockets.driver.send(socket, bytes);
        }
    }

    fn close(&mut self, path: Path, sockets: &mut Sockets) {
        self.resolver.cancel(path);
        if let Some(socket) = self.sockets.remove(&path) {
            self.paths.remove(&socket);
            sockets.close(socket);
        }
    }
}
