//! Binding a listener in the ways that a robot needs: just after a kill, and before its network is up.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

pub(crate) const BACKLOG: i32 = 4096;
/// io_uring frees a killed process's ports some milliseconds after that has gone.
const PORT_TIMEOUT: Duration = Duration::from_secs(2);

/// Whether a socket's address is one that the host has now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AddressState {
    /// It has.
    Up,
    /// Not yet. The socket takes calls as soon as it has.
    Awaited,
}

pub(crate) fn bind(socket: &Socket, address: SocketAddr) -> io::Result<AddressState> {
    match socket.bind(&address.into()) {
        Err(cause) if cause.kind() == io::ErrorKind::AddrNotAvailable => {
            match address {
                SocketAddr::V4(_) => socket.set_freebind_v4(true)?,
                SocketAddr::V6(_) => socket.set_freebind_v6(true)?,
            }
            socket.bind(&address.into()).map(|()| AddressState::Awaited)
        }
        bound => bound.map(|()| AddressState::Up),
    }
}

/// Repeats `attempt` for a short while if its port is taken.
pub(crate) fn when_port_is_free<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(cause)
                if cause.kind() == io::ErrorKind::AddrInUse && started.elapsed() < PORT_TIMEOUT =>
            {
                std::thread::sleep(Duration::from_millis(5));
            }
            outcome => return outcome,
        }
    }
}

/// Listens as a bridge does. It waits up to two seconds for a killed process's port to be freed,
/// and takes an address that the host does not have yet.
pub fn listen_tcp(address: SocketAddr) -> io::Result<(TcpListener, AddressState)> {
    when_port_is_free(|| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        let state = bind(&socket, address)?;
        socket.listen(BACKLOG)?;
        Ok((socket.into(), state))
    })
}
