//! What the streams carry. On a stream each item follows its length.

use std::ops::Range;

use super::update::UPDATE;
use super::{Update, flag, with_length, write_numbers};
use crate::arp::MAX_PAYLOAD_BYTES;
use crate::cursor::{Cursor, write_bytes, write_number};
use crate::{Error, Result};

const HELLO: u8 = 0x01;
const WELCOME: u8 = 0x02;
const NODE: u8 = 0x03;
const GONE: u8 = 0x04;
const SUBSCRIBE: u8 = 0x05;
const UNSUBSCRIBE: u8 = 0x06;
const REFUSED: u8 = 0x07;
const REPAIR: u8 = 0x08;
const SAMPLE: u8 = 0x09;
const OPEN: u8 = 0x0A;
const ROUTE: u8 = 0x0B;
const END: u8 = 0x0C;
const STATUS: u8 = 0x0D;
const STALE: u8 = 0x0E;
const PIECE: u8 = 0x0F;
const LISTED: u8 = 0x10;
const TIMED_ROUTE: u8 = 0x11;
const FAILED: u8 = 0x12;
const PART: u8 = 0x13;
const STAMPED_SAMPLE: u8 = 0x14;
const FRAME_STAMP: u8 = 0x15;
const SUSPENDED: u8 = 0x16;
const COMPRESSED: u8 = 0x17;
const TICKS: u8 = 0x18;
const UPDATE_AND_TICKS: u8 = 0x19;

/// How a bridge introduces itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Greeting<'a> {
    /// The version of the link protocol.
    pub version: u64,
    /// A bit for each optional part of the protocol that it has. Unknown bits are ignored.
    pub capabilities: u64,
    /// A random number that the bridge chooses when it starts.
    pub incarnation: u64,
    /// After how long a silence it gives the link up.
    pub timeout_ms: u64,
    /// Its clock.
    pub clock_ns: u64,
    /// The hive's own key, which each of its nodes signs to prove its membership.
    pub hive_key: &'a [u8; 32],
    /// That key's signature of the handshake.
    pub hive_proof: &'a [u8; 64],
    /// Its bridge's capability token; empty if it has none.
    pub token: &'a [u8],
}

/// A node of the sender's hive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity<'a> {
    /// The node's number on this link, counting from 1. It is 0 for a node that has already left.
    pub number: u64,
    /// Its key.
    pub key: &'a [u8; 32],
    /// Its signature of its hive's key.
    pub proof: &'a [u8; 64],
    /// Its name.
    pub name: &'a str,
    /// Its capabilities, with spaces between, and `!requests` if it takes those.
    pub advert: &'a str,
}

/// What can be subscribed to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    /// A table's ticks.
    Table,
    /// A topic's samples.
    Topic,
    /// A bulk topic's newest frames.
    Bulk,
    /// A [document](crate::document)'s changes.
    Document,
}

/// Who published a sample or a frame, and when.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SampleStamp {
    /// The id of a publisher that has been described before; 0 if it is unknown.
    pub publisher: u64,
    /// The sample's number among those of its publisher.
    pub sequence: u64,
    /// Its source time.
    pub time_ns: i64,
}

impl SampleStamp {
    fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        let publisher = body.number()?;
        Ok(Self { publisher, sequence: body.number()?, time_ns: body.u64()? as i64 })
    }

    fn write(self, out: &mut Vec<u8>) {
        write_number(self.publisher, out);
        write_number(self.sequence, out);
        out.extend(self.time_ns.to_be_bytes());
    }
}

/// What a subscriber holds of a table from an earlier link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Known {
    /// The fingerprint of its catalog.
    pub catalog: u64,
    /// Identifies the origin's log from which the subscriber can continue; 0 if there is none.
    pub source: u64,
    /// Its tick.
    pub tick: u64,
    /// The position in that log from which to continue.
    pub position: u64,
}

/// One item, borrowing from the bytes that it was parsed from. The side that subscribes or opens a
/// flow chooses its number, and never uses that number again on the link.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Item<'a> {
    /// The dialler's first item.
    Hello(Greeting<'a>),
    /// The listener's first item.
    Welcome(Greeting<'a>),
    /// Announces a node that messages can be sent to.
    Node(Identity<'a>),
    /// The node of this number has left.
    Gone(u64),
    /// Asks for a table or topic.
    Subscribe { id: u64, subject: Subject, name: &'a str, known: Option<Known> },
    /// Ends this subscription.
    Unsubscribe(u64),
    /// What this subscription asks for is not exported.
    Refused(u64),
    /// What this subscription asks for cannot be read, for this cause. An empty cause says that it
    /// can be read again.
    Failed { id: u64, cause: &'a str },
    /// Asks for a FULL_SYNC of `positions`, or if they are empty, for RANGE_CHECKSUMS.
    Repair { id: u64, positions: Range<usize> },
    /// A table's tick.
    Update(Update<'a>),
    /// The ticks that follow a table's last update, or that follow `first` if that is given, as a
    /// [`TickWriter`](super::TickWriter) writes them. `id` is that of `first` too.
    Ticks { id: u64, first: Option<Update<'a>>, ticks: &'a [u8] },
    /// An update of `len` bytes, compressed with DEFLATE.
    Compressed { len: usize, deflated: &'a [u8] },
    /// This subscription's table cannot be read. Its next update builds on nothing.
    Stale(u64),
    /// Every node that was exported when the link came up has now been announced.
    Listed,
    /// How many nanoseconds the clock of the sender's source times is behind that of the link, which
    /// also counts the time that its host has spent in suspend. It is 0 until this comes.
    Suspended(i64),
    /// A topic's sample, and how many were left out before it.
    Sample { id: u64, missed: u64, stamp: Option<SampleStamp>, payload: &'a [u8] },
    /// The stamp of the frame whose first piece comes next.
    FrameStamp { id: u64, stamp: SampleStamp },
    /// The next bytes of a document's changes, or of the description of a topic's publisher.
    Part { id: u64, is_last: bool, payload: &'a [u8] },
    /// The piece at `offset` of a frame of `len` bytes, before which `missed` frames were left out.
    Piece { id: u64, missed: u64, len: usize, offset: usize, payload: &'a [u8] },
    /// Starts a flow of messages `from` a node `to` the node of that number. They go to its inbox,
    /// or with `requests` to its exchange.
    Open { flow: u64, to: u64, requests: bool, from: Identity<'a> },
    /// A flow's next message.
    Route { flow: u64, payload: &'a [u8] },
    /// A flow's next message, with a deadline on the sender's clock. A deadline of 0 has passed.
    TimedRoute { flow: u64, deadline_ns: u64, payload: &'a [u8] },
    /// This flow has no more messages.
    End(u64),
    /// How many of a flow's `messages` and `bytes` have been put into the destination's queue. If
    /// the destination is `offline`, how many it had read.
    Status { flow: u64, messages: u64, bytes: u64, offline: bool },
}

fn payload<'a>(body: &mut Cursor<'a>) -> Result<&'a [u8]> {
    Error::check_size("the payload's length", body.rest().len(), MAX_PAYLOAD_BYTES)?;
    Ok(body.take_rest())
}

/// Appends an item whose last field takes the rest of it.
#[inline]
fn write_with_rest(tag: u8, numbers: &[u64], rest: &[u8], out: &mut Vec<u8>) {
    write_numbers(tag, numbers, out);
    out.extend_from_slice(rest);
}

impl Subject {
    fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        let code = body.u8()?;
        let known = [Self::Table, Self::Topic, Self::Bulk, Self::Document].get(usize::from(code));
        known.copied().ok_or(Error::Unknown { what: "subject", code })
    }
}

impl<'a> Greeting<'a> {
    fn parse(body: &mut Cursor<'a>) -> Result<Self> {
        Ok(Self {
            version: body.number()?,
            capabilities: body.number()?,
            incarnation: body.number()?,
            timeout_ms: body.number()?,
            clock_ns: body.number()?,
            hive_key: body.array()?,
            hive_proof: body.array()?,
            token: body.bytes()?,
        })
    }

    fn write(&self, tag: u8, out: &mut Vec<u8>) {
        let Self { version, capabilities, incarnation, timeout_ms, clock_ns, .. } = *self;
        write_numbers(tag, &[version, capabilities, incarnation, timeout_ms, clock_ns], out);
        out.extend(self.hive_key.iter().chain(self.hive_proof));
        write_bytes(self.token, out);
    }
}

impl<'a> Identity<'a> {
    fn parse(body: &mut Cursor<'a>) -> Result<Self> {
        let number = body.number()?;
        let key = body.array()?;
        let proof = body.array()?;
        Ok(Self { number, key, proof, name: body.long_text()?, advert: body.long_text()? })
    }

    fn write(&self, out: &mut Vec<u8>) {
        write_number(self.number, out);
        out.extend(self.key.iter().chain(self.proof));
        write_bytes(self.name.as_bytes(), out);
        write_bytes(self.advert.as_bytes(), out);
    }
}

impl Known {
    fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        let catalog = body.u64()?;
        let source = body.u64()?;
        Ok(Self { catalog, source, tick: body.u64()?, position: body.u64()? })
    }
}

impl<'a> Item<'a> {
    /// Whether the item may be sent unreliably, outside the streams. Only an update that builds on
    /// another may.
    pub fn may_go_loose(&self) -> bool {
        let (Self::Update(update) | Self::Ticks { first: Some(update), .. }) = self else {
            return false;
        };
        update.chain.is_some_and(|chain| chain.back > 0)
    }

    /// Takes the bytes of the first item of `stream`, if all have come. A length past `limit` is
    /// refused at once.
    #[inline]
    pub fn take(stream: &mut &'a [u8], limit: usize) -> Result<Option<&'a [u8]>> {
        let mut body = Cursor::new(stream, "link item");
        let len = match body.length() {
            Err(Error::Truncated { .. }) => return Ok(None),
            len => len?,
        };
        Error::check_size("the length of a link item", len, limit)?;
        Ok(body.take(len).ok().inspect(|_| *stream = body.rest()))
    }

    /// Reads the one item that fills `bytes`.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let body = &mut Cursor::new(bytes, "link item");
        let item = match body.u8()? {
            ROUTE => Self::Route { flow: body.number()?, payload: payload(body)? },
            TIMED_ROUTE => Self::TimedRoute {
                flow: body.number()?,
                deadline_ns: body.number()?,
                payload: payload(body)?,
            },
            tag @ UPDATE..0x30 => Self::Update(Update::parse(tag, body)?),
            TICKS => Self::Ticks { id: body.number()?, first: None, ticks: body.take_rest() },
            UPDATE_AND_TICKS => {
                let first = Update::parse_item(body.bytes()?)?;
                Self::Ticks { id: first.id, first: Some(first), ticks: body.take_rest() }
            }
            COMPRESSED => Self::Compressed { len: body.length()?, deflated: body.take_rest() },
            HELLO => Self::Hello(Greeting::parse(body)?),
            WELCOME => Self::Welcome(Greeting::parse(body)?),
            NODE => Self::Node(Identity::parse(body)?),
            GONE => Self::Gone(body.number()?),
            SUBSCRIBE => Self::Subscribe {
                id: body.number()?,
                subject: Subject::parse(body)?,
                name: body.long_text()?,
                known: (!body.rest().is_empty()).then(|| Known::parse(body)).transpose()?,
            },
            UNSUBSCRIBE => Self::Unsubscribe(body.number()?),
            REFUSED => Self::Refused(body.number()?),
            FAILED => Self::Failed { id: body.number()?, cause: body.long_text()? },
            REPAIR => {
                Self::Repair { id: body.number()?, positions: body.length()?..body.length()? }
            }
            tag @ (SAMPLE | STAMPED_SAMPLE) => Self::Sample {
                id: body.number()?,
                missed: body.number()?,
                stamp: (tag == STAMPED_SAMPLE).then(|| SampleStamp::parse(body)).transpose()?,
                payload: payload(body)?,
            },
            FRAME_STAMP => {
                Self::FrameStamp { id: body.number()?, stamp: SampleStamp::parse(body)? }
            }
            PART => {
                Self::Part { id: body.number()?, is_last: flag(body)?, payload: payload(body)? }
            }
            PIECE => Self::Piece {
                id: body.number()?,
                missed: body.number()?,
                len: body.length()?,
                offset: body.length()?,
                payload: payload(body)?,
            },
            OPEN => Self::Open {
                flow: body.number()?,
                to: body.number()?,
                requests: flag(body)?,
                from: Identity::parse(body)?,
            },
            STALE => Self::Stale(body.number()?),
            LISTED => Self::Listed,
            SUSPENDED => Self::Suspended(body.u64()? as i64),
            END => Self::End(body.number()?),
            STATUS => Self::Status {
                flow: body.number()?,
                messages: body.number()?,
                bytes: body.number()?,
                offline: flag(body)?,
            },
            code => return Err(Error::Unknown { what: "link item type", code }),
        };
        body.finish().map(|()| item)
    }

    /// Appends the item after its length, as a stream carries it.
    #[inline]
    pub fn write_with_length(&self, out: &mut Vec<u8>) {
        with_length(out, |out| self.write(out));
    }

    /// Appends the item.
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Hello(greeting) => greeting.write(HELLO, out),
            Self::Welcome(greeting) => greeting.write(WELCOME, out),
            Self::Node(node) => {
                out.push(NODE);
                node.write(out);
            }
            Self::Gone(node) => write_numbers(GONE, &[node], out),
            Self::Subscribe { id, subject, name, known } => {
                write_numbers(SUBSCRIBE, &[id, subject as u64], out);
                write_bytes(name.as_bytes(), out);
                let words = known.map(|it| [it.catalog, it.source, it.tick, it.position]);
                out.extend(words.iter().flatten().flat_map(|word| word.to_be_bytes()));
            }
            Self::Unsubscribe(id) => write_numbers(UNSUBSCRIBE, &[id], out),
            Self::Refused(id) => write_numbers(REFUSED, &[id], out),
            Self::Repair { id, positions: Range { start, end } } => {
                write_numbers(REPAIR, &[id, start as u64, end as u64], out);
            }
            Self::Update(update) => update.write(out),
            Self::Ticks { id, first: None, ticks } => write_with_rest(TICKS, &[id], ticks, out),
            Self::Ticks { first: Some(first), ticks, .. } => {
                out.push(UPDATE_AND_TICKS);
                with_length(out, |out| first.write(out));
                out.extend_from_slice(ticks);
            }
            Self::Compressed { len, deflated } => {
                write_with_rest(COMPRESSED, &[len as u64], deflated, out)
            }
            Self::Sample { id, missed, stamp: None, payload } => {
                write_with_rest(SAMPLE, &[id, missed], payload, out)
            }
            Self::Sample { id, missed, stamp: Some(stamp), payload } => {
                write_numbers(STAMPED_SAMPLE, &[id, missed], out);
                stamp.write(out);
                out.extend_from_slice(payload);
            }
            Self::FrameStamp { id, stamp } => {
                write_numbers(FRAME_STAMP, &[id], out);
                stamp.write(out);
            }
            Self::Part { id, is_last, payload } => {
                write_with_rest(PART, &[id, is_last.into()], payload, out)
            }
            Self::Piece { id, missed, len, offset, payload } => {
                write_with_rest(PIECE, &[id, missed, len as u64, offset as u64], payload, out)
            }
            Self::Open { flow, to, requests, from } => {
                write_numbers(OPEN, &[flow, to, requests.into()], out);
                from.write(out);
            }
            Self::Route { flow, payload } => write_with_rest(ROUTE, &[flow], payload, out),
            Self::TimedRoute { flow, deadline_ns, payload } => {
                write_with_rest(TIMED_ROUTE, &[flow, deadline_ns], payload, out)
            }
            Self::Failed { id, cause } => {
                write_numbers(FAILED, &[id], out);
                write_bytes(cause.as_bytes(), out);
            }
            Self::Stale(id) => write_numbers(STALE, &[id], out),
            Self::Listed => write_numbers(LISTED, &[], out),
            Self::Suspended(ns) => {
                out.push(SUSPENDED);
                out.extend(ns.to_be_bytes());
            }
            Self::End(flow) => write_numbers(END, &[flow], out),
            Self::Status { flow, messages, bytes, offline } => {
                write_numbers(STATUS, &[flow, messages, bytes, offline.into()], out);
            }
        }
    }
}
