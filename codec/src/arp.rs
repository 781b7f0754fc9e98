//! The frames of the Agent Relay Protocol, version 2.
//!
//! A frame is one type byte and a body. Its length comes from whatever carries it.

use crate::cursor::Cursor;
use crate::{Error, Result};

/// The most bytes that one message carries.
pub const MAX_PAYLOAD_BYTES: usize = 65_535;

/// The hardest proof of work that a CHALLENGE may ask for, in leading zero bits.
pub const MAX_DIFFICULTY: u8 = 32;

/// The type byte of [`ArpFrame::Route`].
pub const ROUTE: u8 = 0x01;
const DELIVER: u8 = 0x02;
const STATUS: u8 = 0x03;
const PING: u8 = 0x04;
const PONG: u8 = 0x05;
const CHALLENGE: u8 = 0xC0;
const RESPONSE: u8 = 0xC1;
const ADMITTED: u8 = 0xC2;
const REJECTED: u8 = 0xC3;

/// What became of a ROUTE.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It is in the destination's queue.
    Delivered = 0x00,
    /// Nobody has that key.
    Offline = 0x01,
    /// The sender is past its rate, or the destination's queue is full.
    RateLimited = 0x02,
    /// The payload is past [`MAX_PAYLOAD_BYTES`].
    Oversize = 0x03,
}

/// Why admission was refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rejection {
    /// The signature does not verify.
    BadSignature = 0x01,
    /// The timestamp is outside the window, or the answer came too late.
    TimestampExpired = 0x02,
    /// There are too many connections.
    RateLimited = 0x03,
    /// The proof of work is too weak.
    InvalidProofOfWork = 0x04,
    /// The client did not offer this version of the protocol.
    UnsupportedVersion = 0x10,
}

/// One frame, borrowing from the bytes that it was parsed from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ArpFrame<'a> {
    /// A message going in.
    Route {
        /// The destination's public key.
        to: &'a [u8; 32],
        /// The message.
        payload: &'a [u8],
    },
    /// A message coming out.
    Deliver {
        /// The sender's public key.
        from: &'a [u8; 32],
        /// The message.
        payload: &'a [u8],
    },
    /// The answer to a ROUTE.
    Status {
        /// The destination of that ROUTE.
        to: &'a [u8; 32],
        /// What became of it.
        status: Status,
    },
    /// Asks for a PONG with the same bytes.
    Ping(&'a [u8]),
    /// Answers a PING.
    Pong(&'a [u8]),
    /// Opens admission.
    Challenge {
        /// Random bytes for the client to sign.
        challenge: &'a [u8; 32],
        /// The relay's public key.
        relay: &'a [u8; 32],
        /// Leading zero bits that the proof of work needs; 0 asks for none.
        difficulty: u8,
    },
    /// Answers a CHALLENGE.
    Response {
        /// The client's public key.
        key: &'a [u8; 32],
        /// Seconds since 1970.
        timestamp: u64,
        /// Ed25519 over the challenge and the big-endian timestamp.
        signature: &'a [u8; 64],
        /// The proof of work, if one was asked for.
        nonce: Option<&'a [u8; 8]>,
    },
    /// Admission succeeded.
    Admitted,
    /// Admission failed.
    Rejected(Rejection),
}

impl<'a> ArpFrame<'a> {
    /// Reads the one frame that fills `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "ARP frame");
        let frame = match body.u8()? {
            ROUTE => Self::Route { to: body.array()?, payload: body.take_rest() },
            DELIVER => Self::Deliver { from: body.array()?, payload: body.take_rest() },
            STATUS => Self::Status { to: body.array()?, status: status(body.u8()?)? },
            PING => Self::Ping(body.take_rest()),
            PONG => Self::Pong(body.take_rest()),
            CHALLENGE => Self::Challenge {
                challenge: body.array()?,
                relay: body.array()?,
                difficulty: body.u8()?,
            },
            RESPONSE => Self::Response {
                key: body.array()?,
                timestamp: body.u64()?,
                signature: body.array()?,
                nonce: if body.rest().is_empty() { None } else { Some(body.array()?) },
            },
            ADMITTED => Self::Admitted,
            REJECTED => Self::Rejected(rejection(body.u8()?)?),
            code => return Err(Error::Unknown { what: "ARP frame type", code }),
        };
        body.finish()?;
        frame.check_limits()?;
        Ok(frame)
    }

    /// Appends the frame to `out`, or nothing if it is past a limit.
    pub fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        self.check_limits()?;
        let mut put = |kind: u8, parts: &[&[u8]]| {
            out.push(kind);
            parts.iter().for_each(|part| out.extend_from_slice(part));
        };
        match *self {
            Self::Route { to, payload } => put(ROUTE, &[to, payload]),
            Self::Deliver { from, payload } => put(DELIVER, &[from, payload]),
            Self::Status { to, status } => put(STATUS, &[to, &[status as u8]]),
            Self::Ping(payload) => put(PING, &[payload]),
            Self::Pong(payload) => put(PONG, &[payload]),
            Self::Challenge { challenge, relay, difficulty } => {
                put(CHALLENGE, &[challenge, relay, &[difficulty]]);
            }
            Self::Response { key, timestamp, signature, nonce } => {
                let nonce: &[u8] = nonce.map_or(&[], |nonce| nonce);
                put(RESPONSE, &[key, &timestamp.to_be_bytes(), signature, nonce]);
            }
            Self::Admitted => put(ADMITTED, &[]),
            Self::Rejected(reason) => put(REJECTED, &[&[reason as u8]]),
        }
        Ok(())
    }

    fn check_limits(&self) -> Result<()> {
        let (what, size, limit) = match *self {
            Self::Route { payload, .. }
            | Self::Deliver { payload, .. }
            | Self::Ping(payload)
            | Self::Pong(payload) => ("the payload's length", payload.len(), MAX_PAYLOAD_BYTES),
            Self::Challenge { difficulty, .. } => {
                ("the difficulty", difficulty.into(), MAX_DIFFICULTY.into())
            }
            _ => return Ok(()),
        };
        Error::check_size(what, size, limit)
    }
}

fn status(code: u8) -> Result<Status> {
    [Status::Delivered, Status::Offline, Status::RateLimited, Status::Oversize]
        .into_iter()
        .find(|&status| status as u8 == code)
        .ok_or(Error::Unknown { what: "STATUS code", code })
}

fn rejection(code: u8) -> Result<Rejection> {
    use Rejection::*;
    [BadSignature, TimestampExpired, RateLimited, InvalidProofOfWork, UnsupportedVersion]
        .into_iter()
        .find(|&reason| reason as u8 == code)
        .ok_or(Error::Unknown { what: "REJECTED reason", code })
}
