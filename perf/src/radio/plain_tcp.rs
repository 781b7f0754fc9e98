//! Plain TCP: a connection for each stream, with CUBIC and the kernel's usual buffers.

use std::io::{BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use socket2::SockRef;

use super::load::{Load, Stream, sequence_of};
use super::run::Side;

pub(super) fn port(stream: Stream) -> u16 {
    7500 + stream as u16
}

/// Sends the samples that are due from when the base has dialled, each after its length.
pub(super) fn send(load: &Load) -> Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::UNSPECIFIED, port(load.stream)))?;
    // Before there is a connection, since one that has started with BBR goes on pacing.
    let chosen = SockRef::from(&listener).set_tcp_congestion(b"cubic");
    chosen.context("this kernel does not offer TCP's CUBIC")?;
    let (mut connection, _) = listener.accept()?;
    connection.set_nodelay(true)?;
    let missed = load.last_due(hivesync::now_ns());
    load.play(|sequence, payload| {
        if sequence > missed {
            connection.write_all(&[&(payload.len() as u32).to_le_bytes(), payload].concat())?;
        }
        Ok(())
    })
}

pub(super) fn receive(stream: Stream, arrived: impl Fn(u64)) -> Result<()> {
    let mut connection = loop {
        match TcpStream::connect((Side::Robot.address(), port(stream))) {
            Ok(connection) => break BufReader::new(connection),
            Err(_) => thread::sleep(Duration::from_millis(50)),
        }
    };
    let mut payload = Vec::new();
    loop {
        let mut len = [0; 4];
        connection.read_exact(&mut len)?;
        payload.resize(u32::from_le_bytes(len) as usize, 0);
        connection.read_exact(&mut payload)?;
        arrived(sequence_of(&payload));
    }
}
