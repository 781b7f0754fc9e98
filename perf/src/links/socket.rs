//! A Unix socket, for comparison.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;

use anyhow::Result;

use super::{TIMEOUT, fill, stands_for};
use crate::{Link, Setup};

/// A longer payload goes as several, since the socket's buffer bounds a datagram.
const DATAGRAM: usize = 64 << 10;

pub struct UnixSocket {
    socket: UnixDatagram,
    /// The other side's address, until this side has connected to it.
    other: Option<PathBuf>,
    payload: Vec<u8>,
}

impl UnixSocket {
    pub fn open(setup: &Setup) -> Result<Self> {
        let (own, other) = setup.names();
        let socket = UnixDatagram::bind_addr(&address(setup.hive.path().join(own))?)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        Ok(Self {
            socket,
            other: Some(setup.hive.path().join(other)),
            payload: vec![0; setup.bytes],
        })
    }
}

/// An abstract address, since a path may be too long for a socket.
fn address(path: PathBuf) -> Result<SocketAddr> {
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(path);
    Ok(SocketAddr::from_abstract_name(format!("hivesync-bench-{hash:x}"))?)
}

impl Link for UnixSocket {
    fn send(&mut self, sequence: u64) -> Result<()> {
        if let Some(other) = self.other.take() {
            self.socket.connect_addr(&address(other)?)?;
        }
        fill(&mut self.payload, sequence);
        Ok(self.payload.chunks(DATAGRAM).try_for_each(|piece| self.socket.send(piece).map(drop))?)
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        self.payload.chunks_mut(DATAGRAM).try_fold(true, |right, piece| {
            Ok(self.socket.recv(piece)? == piece.len() && stands_for(piece, sequence) && right)
        })
    }
}
