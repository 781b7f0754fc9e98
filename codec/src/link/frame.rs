//! What is sealed in a packet: any number of frames.

use super::write_numbers;
use crate::cursor::{Cursor, write_bytes};
use crate::{Error, Result};

const ACK: u8 = 0x01;
const ACK_NOW: u8 = 0x02;
const PING: u8 = 0x03;
const PONG: u8 = 0x04;
const CLOSE: u8 = 0x05;
const LOOSE: u8 = 0x06;
const REKEY: u8 = 0x07;
const SEGMENT: u8 = 0x08;
const PLACED_SEGMENT: u8 = 0x09;
const PADDING: u8 = 0x0A;
const CHALLENGE: u8 = 0x0B;
const RESPONSE: u8 = 0x0C;
/// Plus the stream.
const CHUNK: u8 = 0x10;
const NUMBERED_CHUNK: u8 = 0x14;

/// A link has at most this many streams in each direction. The first are the four of [`Stream`].
pub const MAX_STREAMS: usize = 8192;

/// The streams that every link has. A stream is a reliable, ordered sequence of items, and waits for
/// no other's lost packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    /// Greetings, subscriptions, statuses and urgent messages. It goes before the others.
    Control,
    /// Other messages.
    Messages,
    /// Tables' ticks.
    State,
    /// Topics' samples.
    Samples,
}

impl Stream {
    /// Each, at the index that it casts to.
    pub const ALL: [Self; 4] = [Self::Control, Self::Messages, Self::State, Self::Samples];

    /// The longest item. For the state stream, that is the largest CATALOG with its BASELINE.
    pub const fn max_item_bytes(self) -> usize {
        if matches!(self, Self::State) { 20 << 20 } else { 65 << 10 }
    }
}

/// Why a link ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CloseReason(pub u8);

impl CloseReason {
    /// The bridge is stopping.
    pub const STOPPING: Self = Self(0);
    /// The other's key is not on the allow-list.
    pub const NOT_ALLOWED: Self = Self(1);
    /// Both sides dialled, and the other link stays.
    pub const DUPLICATE: Self = Self(2);
    /// A newer link has come from the same key.
    pub const REPLACED: Self = Self(3);
    /// The other has broken the protocol.
    pub const VIOLATION: Self = Self(4);
    /// The peer's settings have changed.
    pub const RECONFIGURED: Self = Self(5);
    /// The other's token is missing, or does not allow the link.
    pub const UNAUTHORIZED: Self = Self(6);
    /// It was opened on demand, and has had nothing to carry.
    pub const IDLE: Self = Self(7);
}

/// Which packets have arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ack<'a> {
    /// The highest number.
    pub largest: u64,
    /// How long ago that one came, in microseconds.
    pub delay_us: u64,
    /// How many packets before `largest` this acknowledgement covers.
    pub span: u64,
    /// A bit for each of those packets, set if it is missing. The lowest bit is the newest packet.
    /// Trailing zero bytes are left out.
    pub missing: &'a [u8],
}

impl Ack<'_> {
    /// Whether it says that this packet has arrived.
    #[inline]
    pub fn covers(&self, number: u64) -> bool {
        self.largest.checked_sub(number).is_some_and(|back| {
            let is_missing = |bit: u64| {
                self.missing.get((bit / 8) as usize).is_some_and(|byte| byte >> (bit % 8) & 1 != 0)
            };
            back == 0 || (back <= self.span && !is_missing(back - 1))
        })
    }
}

/// One frame, borrowing from the bytes that it was parsed from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkFrame<'a> {
    /// Acknowledges packets. Only a packet with a chunk, a segment, a loose item or padding needs an acknowledgement.
    Ack(Ack<'a>),
    /// Asks for an acknowledgement without the usual delay.
    AckNow,
    /// A heartbeat, with the sender's clock in nanoseconds.
    Ping(u64),
    /// Answers a PING.
    Pong {
        /// The PING's clock, plus the time for which the answer was held.
        echo_ns: u64,
        /// The sender's clock.
        clock_ns: u64,
    },
    /// Ends the link.
    Close(CloseReason),
    /// An item that is sent unreliably: it is not sent again if it is lost.
    Loose(&'a [u8]),
    /// The next bytes of a stream.
    Chunk {
        /// The stream that the bytes belong to.
        stream: Stream,
        /// The chunk's place in it, where the carrier may lose or reorder packets.
        index: Option<u64>,
        /// The bytes.
        bytes: &'a [u8],
    },
    /// Bytes of any stream. Unlike a chunk, they can be sent again in smaller pieces.
    Segment {
        /// The stream's number.
        stream: u64,
        /// Where the bytes start in it, if the carrier may lose or reorder packets.
        offset: Option<u64>,
        /// The bytes.
        bytes: &'a [u8],
    },
    /// Asks the peer to show that it is at its new address, by sending this random number back.
    Challenge([u8; 8]),
    /// Answers a challenge.
    Response([u8; 8]),
    /// Means nothing, but needs an acknowledgement.
    Padding(&'a [u8]),
    /// A message of the key exchange that renews the link's keys.
    Rekey {
        /// Counts the renewals, from 1.
        generation: u64,
        /// The dialler's or the listener's Noise message.
        noise: &'a [u8],
    },
}

impl<'a> LinkFrame<'a> {
    /// The most that a chunk, a segment or a loose item has besides its bytes.
    pub const MAX_OVERHEAD_BYTES: usize = 14;

    /// Reads the first frame of `bytes`, and leaves the rest there.
    #[inline]
    pub fn take(bytes: &mut &'a [u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "link frame");
        let frame = match body.u8()? {
            ACK => Self::Ack(Ack {
                largest: body.number()?,
                delay_us: body.number()?,
                span: body.number()?,
                missing: body.bytes()?,
            }),
            ACK_NOW => Self::AckNow,
            PING => Self::Ping(body.number()?),
            PONG => Self::Pong { echo_ns: body.number()?, clock_ns: body.number()? },
            CLOSE => Self::Close(CloseReason(body.u8()?)),
            LOOSE => Self::Loose(body.bytes()?),
            CHALLENGE => Self::Challenge(*body.array()?),
            RESPONSE => Self::Response(*body.array()?),
            PADDING => Self::Padding(body.bytes()?),
            REKEY => Self::Rekey { generation: body.number()?, noise: body.bytes()? },
            code @ (SEGMENT | PLACED_SEGMENT) => Self::Segment {
                stream: body.number()?,
                offset: (code == PLACED_SEGMENT).then(|| body.number()).transpose()?,
                bytes: body.bytes()?,
            },
            code @ CHUNK..0x18 => Self::Chunk {
                stream: Stream::ALL[usize::from(code & 3)],
                index: (code >= NUMBERED_CHUNK).then(|| body.number()).transpose()?,
                bytes: body.bytes()?,
            },
            code => return Err(Error::Unknown { what: "link frame type", code }),
        };
        *bytes = body.rest();
        Ok(frame)
    }

    /// Appends the frame.
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        let mut with_bytes = |tag, numbers: &[u64], bytes| {
            write_numbers(tag, numbers, out);
            write_bytes(bytes, out);
        };
        match *self {
            Self::Ack(Ack { largest, delay_us, span, missing }) => {
                with_bytes(ACK, &[largest, delay_us, span], missing);
            }
            Self::Loose(bytes) => with_bytes(LOOSE, &[], bytes),
            Self::Chunk { stream, index, bytes } => {
                let tag = if index.is_some() { NUMBERED_CHUNK } else { CHUNK };
                with_bytes(tag + stream as u8, index.as_slice(), bytes);
            }
            Self::Segment { stream, offset: None, bytes } => with_bytes(SEGMENT, &[stream], bytes),
            Self::Segment { stream, offset: Some(offset), bytes } => {
                with_bytes(PLACED_SEGMENT, &[stream, offset], bytes);
            }
            Self::Padding(bytes) => with_bytes(PADDING, &[], bytes),
            Self::Rekey { generation, noise } => with_bytes(REKEY, &[generation], noise),
            Self::Challenge(random) => out.extend([CHALLENGE].into_iter().chain(random)),
            Self::Response(random) => out.extend([RESPONSE].into_iter().chain(random)),
            Self::AckNow => out.push(ACK_NOW),
            Self::Ping(clock_ns) => write_numbers(PING, &[clock_ns], out),
            Self::Pong { echo_ns, clock_ns } => write_numbers(PONG, &[echo_ns, clock_ns], out),
            Self::Close(reason) => out.extend([CLOSE, reason.0]),
        }
    }
}
