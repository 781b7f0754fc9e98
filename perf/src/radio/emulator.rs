//! Passes the packets of two TUN devices through a path each way, and counts them.

use std::io::ErrorKind;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use hivesync::now_ns;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use tappers::Tun;

use super::load::Stream;
use super::path::{Path, Profile};
use super::plain_tcp;
use super::run::Side;

/// How many packets one side may send before those that are due get their turn.
const BATCH: usize = 64;
const TCP: u8 = 6;

/// What the carrier has offered to the path, before any drops, in bytes of IP packets.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Counts {
    pub from_robot: u64,
    pub from_base: u64,
    /// The longest that the emulator itself was late, for want of a core.
    pub stall_ns: u64,
}

struct State {
    /// By the side that sends.
    paths: [Path<Vec<u8>>; 2],
    counts: Counts,
}

pub(super) struct Emulator {
    /// By side.
    devices: [Tun; 2],
    state: Mutex<State>,
}

/// False for IPv6's chatter, and for packets to an old address that a host would send back.
fn is_from(side: Side, packet: &[u8]) -> bool {
    packet.len() >= 20 && packet[0] >> 4 == 4 && packet[12..15] == side.address().octets()[..3]
}

fn is_of_competing_flow(packet: &[u8]) -> bool {
    let header_bytes = usize::from(packet[0] & 0xf) * 4;
    let port = plain_tcp::port(Stream::Flow).to_be_bytes();
    let ports = packet.get(header_bytes..header_bytes + 4).unwrap_or_default();
    packet[9] == TCP && (ports.starts_with(&port) || ports.ends_with(&port))
}

impl Emulator {
    pub fn new(devices: [Tun; 2], profile: Profile, seed: u64) -> Self {
        let paths = [seed, !seed].map(|seed| Path::new(profile, seed));
        Self { devices, state: Mutex::new(State { paths, counts: Counts::default() }) }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_profile(&self, profile: Profile) {
        self.state().paths.iter_mut().for_each(|path| path.set_profile(now_ns(), profile));
    }

    /// The counts since the last call.
    pub fn take_counts(&self) -> Counts {
        std::mem::take(&mut self.state().counts)
    }

    /// Returns only if a device fails.
    pub fn run(&self) -> Result<()> {
        let mut buffer = vec![0; usize::from(u16::MAX)];
        let mut due = None;
        loop {
            self.wait(due)?;
            let mut state = self.state();
            let late_ns = due.map_or(0, |due| now_ns().saturating_sub(due));
            state.counts.stall_ns = state.counts.stall_ns.max(late_ns);
            for (from, to) in [(Side::Robot, Side::Base), (Side::Base, Side::Robot)] {
                self.take_in(from, &mut state, &mut buffer)?;
                while let Some(packet) = state.paths[from as usize].receive(now_ns()) {
                    self.devices[to as usize].send(&packet)?;
                }
            }
            due = state.paths.iter().filter_map(Path::next_due).min();
        }
    }

    fn wait(&self, until_ns: Option<u64>) -> Result<()> {
        let left = until_ns.map(|until| Duration::from_nanos(until.saturating_sub(now_ns())));
        let timeout = left.map(Timespec::try_from).transpose()?;
        let mut devices = self.devices.each_ref().map(|device| PollFd::new(device, PollFlags::IN));
        match poll(&mut devices, timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    fn take_in(&self, side: Side, state: &mut State, buffer: &mut [u8]) -> Result<()> {
        for _ in 0..BATCH {
            let len = match self.devices[side as usize].recv(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                len => len?,
            };
            let packet = &buffer[..len];
            if !is_from(side, packet) {
                continue;
            }
            match side {
                _ if is_of_competing_flow(packet) => {}
                Side::Robot => state.counts.from_robot += len as u64,
                Side::Base => state.counts.from_base += len as u64,
            }
            state.paths[side as usize].send(now_ns(), len, packet.to_vec());
        }
        Ok(())
    }
}
