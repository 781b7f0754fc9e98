//! Gets large messages to the ROS nodes of this host.
//!
//! The DDS library sends all fragments of a message at once. Loopback has no line rate to slow that
//! down, so a node's socket, which by default holds 208 KiB, drops most of an image. A best-effort
//! subscriber then never gets a whole one. So each local node first gets the same fragments from here,
//! as fast as it empties its socket. DDS readers ignore a fragment that they already have.

use std::collections::HashSet;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use zerodds_rtps::reliable_writer::DEFAULT_FRAGMENT_SIZE;

use super::graph::Endpoint;
use super::guid::Guid;

/// A smaller message fits one datagram on loopback.
pub const MIN_PACED_BYTES: usize = 64_000;
/// All fragments of a message must have one size, so this is the library's.
const FRAGMENT_BYTES: usize = DEFAULT_FRAGMENT_SIZE as usize;
const DATAGRAM_BYTES: usize = MIN_PACED_BYTES / FRAGMENT_BYTES * FRAGMENT_BYTES;
/// An empty socket of the default size has room for these, and for small messages beside them.
const DATAGRAMS_AT_ONCE: usize = 2;
const POLL_PERIOD: Duration = Duration::from_micros(50);
/// A node that takes nothing for this long is left to the library.
const STALL_TIME: Duration = Duration::from_millis(200);

// From section 9.4 of the RTPS 2.5 specification.
const PROTOCOL: [u8; 6] = *b"RTPS\x02\x04";
const INFO_TIMESTAMP: u8 = 0x09;
const INFO_DESTINATION: u8 = 0x0e;
const DATA_FRAGMENT: u8 = 0x16;
const LITTLE_ENDIAN: u8 = 1;
const BYTES_TO_INLINE_QOS: u16 = 28;
const ANY_READER: [u8; 4] = [0; 4];

/// A message as its writer numbers it.
#[derive(Debug, Clone, Copy)]
pub struct Numbered<'a> {
    pub writer: Guid,
    pub sequence: i64,
    pub written_at: SystemTime,
    /// Its length is a multiple of four, so that the library pads it no further.
    pub message: &'a [u8],
}

fn add_submessage(datagram: &mut Vec<u8>, id: u8, parts: &[&[u8]]) {
    let len = parts.iter().map(|part| part.len()).sum::<usize>().next_multiple_of(4);
    datagram.extend([id, LITTLE_ENDIAN]);
    datagram.extend((len as u16).to_le_bytes());
    parts.iter().for_each(|part| datagram.extend_from_slice(part));
    datagram.resize(datagram.len().next_multiple_of(4), 0);
}

impl Numbered<'_> {
    /// The datagram that has the fragments from this byte on.
    fn datagram(&self, reader: Guid, offset: usize, datagram: &mut Vec<u8>) {
        let bytes = &self.message[offset..self.message.len().min(offset + DATAGRAM_BYTES)];
        let writer = self.writer.0;
        let (participant, entity) = writer.split_at(12);
        let vendor = &participant[..2];
        datagram.clear();
        datagram.extend([&PROTOCOL, vendor, participant].concat());
        add_submessage(datagram, INFO_DESTINATION, &[&reader.participant()]);
        let high_then_low = |value: u64| value.rotate_left(32).to_le_bytes();
        let time = self.written_at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let fixed_point = ((time.as_nanos() << 32) / 1_000_000_000) as u64;
        add_submessage(datagram, INFO_TIMESTAMP, &[&high_then_low(fixed_point)]);
        let first_fragment = (offset / FRAGMENT_BYTES + 1) as u32;
        let fragments = bytes.len().div_ceil(FRAGMENT_BYTES) as u16;
        let parts: [&[u8]; 10] = [
            &[0, 0],
            &BYTES_TO_INLINE_QOS.to_le_bytes(),
            &ANY_READER,
            entity,
            &high_then_low(self.sequence as u64),
            &first_fragment.to_le_bytes(),
            &fragments.to_le_bytes(),
            &(FRAGMENT_BYTES as u16).to_le_bytes(),
            &(self.message.len() as u32).to_le_bytes(),
            bytes,
        ];
        add_submessage(datagram, DATA_FRAGMENT, &parts);
    }
}

/// The bytes that wait in the UDP sockets of this port. None if there is no such socket.
fn queued_bytes(sockets: &str, port: u16) -> Option<u64> {
    let queue = |line: &str| {
        let mut columns = line.split_whitespace();
        let own_port = u16::from_str_radix(columns.nth(1)?.rsplit_once(':')?.1, 16).ok()?;
        let received = columns.nth(2)?.split_once(':')?.1;
        u64::from_str_radix(received, 16).ok().filter(|_| own_port == port)
    };
    sockets.lines().filter_map(queue).max()
}

/// One node's process, while a message is on its way there.
struct Receiver {
    address: SocketAddr,
    reader: Guid,
    sent_bytes: usize,
    progressed_at: Instant,
}

#[derive(Debug)]
pub struct Pacer {
    socket: UdpSocket,
    /// These are tried only if they are empty, so that a stopped node delays the others just once.
    stalled: HashSet<SocketAddr>,
}

impl Pacer {
    pub fn new() -> std::io::Result<Self> {
        Ok(Self { socket: UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?, stalled: HashSet::new() })
    }

    /// Sends the message to those of these readers that are on this host.
    pub fn send(&mut self, numbered: Numbered<'_>, readers: &[Endpoint]) {
        // Only this host's own addresses can be bound.
        let is_local = |address: &SocketAddr| UdpSocket::bind((address.ip(), 0)).is_ok();
        let mut receivers: Vec<Receiver> = Vec::new();
        for reader in readers.iter().filter(|reader| reader.addresses.iter().all(is_local)) {
            if let Some(&address) = reader.addresses.first()
                && receivers.iter().all(|known| known.address != address)
            {
                let progressed_at = Instant::now();
                receivers.push(Receiver {
                    address,
                    reader: reader.guid,
                    sent_bytes: 0,
                    progressed_at,
                });
            }
        }
        self.stalled.retain(|address| receivers.iter().any(|it| it.address == *address));
        let mut datagram = Vec::new();
        while !receivers.is_empty() {
            let sockets = fs::read_to_string("/proc/thread-self/net/udp").unwrap_or_default();
            receivers.retain_mut(|receiver| {
                match queued_bytes(&sockets, receiver.address.port()) {
                    Some(0) => self.send_some(&numbered, receiver, &mut datagram),
                    Some(_) if receiver.progressed_at.elapsed() > STALL_TIME => {
                        self.stalled.insert(receiver.address);
                        false
                    }
                    Some(_) => !self.stalled.contains(&receiver.address),
                    None => false,
                }
            });
            thread::sleep(POLL_PERIOD);
        }
    }

    /// Returns whether there is more to send.
    fn send_some(
        &mut self,
        numbered: &Numbered<'_>,
        receiver: &mut Receiver,
        datagram: &mut Vec<u8>,
    ) -> bool {
        self.stalled.remove(&receiver.address);
        receiver.progressed_at = Instant::now();
        for _ in 0..DATAGRAMS_AT_ONCE {
            numbered.datagram(receiver.reader, receiver.sent_bytes, datagram);
            receiver.sent_bytes += DATAGRAM_BYTES;
            let is_sent = self.socket.send_to(datagram, receiver.address).is_ok();
            if !is_sent || receiver.sent_bytes >= numbered.message.len() {
                return false;
            }
        }
        true
    }
}
