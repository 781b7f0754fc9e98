//! What a carrier moves: one datagram, or one record of a byte stream.

use crate::cursor::Cursor;
use crate::{Error, Result};

/// The version of the link protocol.
pub const VERSION: u16 = 1;

/// The length of an opening. No answer is longer, so forging the source address amplifies nothing.
pub const OPENING_BYTES: usize = 256;

/// What a sealed packet has before its ciphertext.
pub const SEALED_HEADER_BYTES: usize = 4;

/// What an identified packet has besides.
pub const LINK_ID_BYTES: usize = 8;

const MAGIC: [u8; 4] = *b"HIVE";
const OPENING: u8 = 1;
const ANSWER: u8 = 2;
const PROOF: u8 = 3;
const SEALED: u8 = 4;
const MISMATCH: u8 = 5;
const IDENTIFIED: u8 = 6;

/// One packet, borrowing from the bytes that it was parsed from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packet<'a> {
    /// The dialler's first Noise message. In every version it starts with the version.
    Opening {
        /// The dialler's version.
        version: u16,
        /// The message, which its payload pads.
        noise: &'a [u8],
    },
    /// The listener's Noise message.
    Answer(&'a [u8]),
    /// The dialler's second Noise message.
    Proof(&'a [u8]),
    /// Frames, encrypted.
    Sealed {
        /// The low 24 bits of the packet's number, which is its nonce.
        number: u32,
        /// The ciphertext and its tag.
        ciphertext: &'a [u8],
    },
    /// A sealed packet after the id of its link, by which the listener knows it from any address.
    Identified {
        /// The start of the handshake's hash.
        link_id: u64,
        /// As in a sealed packet.
        number: u32,
        /// The ciphertext and its tag.
        ciphertext: &'a [u8],
    },
    /// The listener has another version. It is the same in every version.
    Mismatch {
        /// The listener's version.
        version: u16,
    },
}

fn version(body: &mut Cursor<'_>) -> Result<u16> {
    if *body.array()? == MAGIC { body.u16() } else { Err(body.malformed("it is not hivesync's")) }
}

#[inline]
fn number(body: &mut Cursor<'_>) -> Result<u32> {
    let [high, middle, low] = *body.array()?;
    Ok(u32::from_be_bytes([0, high, middle, low]))
}

impl<'a> Packet<'a> {
    /// What an opening has before its Noise message.
    pub const OPENING_HEADER_BYTES: usize = 7;

    /// Reads the one packet that fills `bytes`.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "link packet");
        let packet = match body.u8()? {
            SEALED => Self::Sealed { number: number(&mut body)?, ciphertext: body.take_rest() },
            IDENTIFIED => Self::Identified {
                link_id: body.u64()?,
                number: number(&mut body)?,
                ciphertext: body.take_rest(),
            },
            OPENING if bytes.len() < OPENING_BYTES => return Err(body.truncated()),
            OPENING => Self::Opening { version: version(&mut body)?, noise: body.take_rest() },
            ANSWER => Self::Answer(body.take_rest()),
            PROOF => Self::Proof(body.take_rest()),
            MISMATCH => Self::Mismatch { version: version(&mut body)? },
            code => return Err(Error::Unknown { what: "link packet type", code }),
        };
        body.finish().map(|()| packet)
    }

    /// Appends the packet.
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        let mut put = |parts: &[&[u8]]| parts.iter().for_each(|part| out.extend_from_slice(part));
        match *self {
            Self::Opening { version, noise } => {
                put(&[&[OPENING], &MAGIC, &version.to_be_bytes(), noise]);
            }
            Self::Answer(noise) => put(&[&[ANSWER], noise]),
            Self::Proof(noise) => put(&[&[PROOF], noise]),
            Self::Sealed { number, ciphertext } => {
                put(&[&[SEALED], &number.to_be_bytes()[1..], ciphertext]);
            }
            Self::Identified { link_id, number, ciphertext } => {
                put(&[
                    &[IDENTIFIED],
                    &link_id.to_be_bytes(),
                    &number.to_be_bytes()[1..],
                    ciphertext,
                ]);
            }
            Self::Mismatch { version } => put(&[&[MISMATCH], &MAGIC, &version.to_be_bytes()]),
        }
    }
}

/// The payload of the last two Noise messages, which ties the sender's Noise key to its identity.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Credentials {
    /// The bridge's Ed25519 key.
    pub key: [u8; 32],
    /// Its signature of the static Noise key.
    pub signature: [u8; 64],
}

impl Credentials {
    /// Reads the credentials that fill `bytes`.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "credentials");
        let credentials = Self { key: *body.array()?, signature: *body.array()? };
        body.finish().map(|()| credentials)
    }

    /// Their bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&self.key[..], &self.signature].concat()
    }
}
