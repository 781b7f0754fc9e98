//! The addresses at which a bridge takes calls.

use std::io;
use std::net::SocketAddr;

use super::resolver::{choose, resolve};
use super::sockets::new_socket;
use super::{Owner, Sockets};
use crate::driver::{Role, report_local_address};
use crate::listen::{AddressState, BACKLOG, bind};
use crate::{Carrier, Error, Result, Url};

/// An address to listen at.
#[derive(Debug)]
pub(super) struct Listener {
    pub url: Url,
    pub owner: Owner,
    address: SocketAddr,
    /// Whether to leave IPv4 to another listener at this port.
    is_only_v6: bool,
}

/// A listener that has got its port.
pub(super) struct Bound {
    pub address: Url,
    pub state: AddressState,
}

fn failure(url: &Url, cause: io::Error) -> Error {
    Error::Listen { url: url.to_string(), cause }
}

impl Listener {
    pub fn at(url: &Url, owner: Owner) -> Result<Self> {
        let address = resolve(url).and_then(|addresses| choose(&addresses, 0));
        let address = address.map_err(|cause| failure(url, cause))?;
        Ok(Self { url: url.clone(), owner, address, is_only_v6: false })
    }

    /// The listeners for links. An IPv6 one takes IPv4 too, unless another has that at its port.
    pub fn for_links(urls: &[Url]) -> Result<Vec<Self>> {
        // QUIC has sockets of its own.
        let urls = urls.iter().filter(|url| url.carrier() != Carrier::Quic);
        let listeners = urls.map(|url| Self::at(url, Owner::Carrier(url.carrier())));
        let mut all = listeners.collect::<Result<Vec<_>>>()?;
        let port_of = |it: &Self| (it.url.carrier(), it.address.port());
        let ipv4_ports: Vec<_> =
            all.iter().filter(|it| it.address.is_ipv4()).map(port_of).collect();
        for listener in &mut all {
            listener.is_only_v6 =
                listener.address.port() != 0 && ipv4_ports.contains(&port_of(listener));
        }
        Ok(all)
    }

    pub fn failure(&self, cause: io::Error) -> Error {
        failure(&self.url, cause)
    }

    pub fn open(&self, sockets: &mut Sockets) -> io::Result<Bound> {
        let carrier = self.url.carrier();
        let is_tcp = carrier == Carrier::Tcp;
        let socket = new_socket(carrier, self.address)?;
        if self.address.is_ipv6() {
            socket.set_only_v6(self.is_only_v6)?;
        }
        // So that a restart need not wait for old connections. On UDP it would let two share a port.
        socket.set_reuse_address(is_tcp)?;
        if self.owner == Owner::Relay {
            // Or the kernel would hold megabytes for each client that does not read.
            socket.set_send_buffer_size(64 << 10)?;
        }
        let state = bind(&socket, self.address)?;
        if is_tcp {
            socket.listen(BACKLOG)?;
        } else if self.address.ip().is_unspecified() {
            // A firewall or a NAT lets an answer pass only from the address that was dialled.
            report_local_address(&socket, self.address)?;
        }
        let bound = socket.local_addr()?.as_socket().unwrap_or(self.address);
        sockets.add(socket, if is_tcp { Role::Listener } else { Role::Datagrams }, self.owner)?;
        Ok(Bound { address: Url::new(carrier, bound), state })
    }
}
