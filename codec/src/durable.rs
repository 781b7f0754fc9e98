//! Durable messages: what a sender gives an outbox, what that keeps in a file and sends on, and
//! what the receiver answers.

use xxhash_rust::xxh3::xxh3_64;

use crate::Result;
use crate::cursor::{Cursor, write_bytes};

/// The format's version.
pub const VERSION: u8 = 1;
/// The name of an outbox's node. Receivers know durable messages by it.
pub const OUTBOX: &str = "hivesync.outbox";
const FILE_MAGIC: &[u8; 4] = b"HSOB";

/// What identifies a message. Its sender draws it at random.
pub type Id = [u8; 16];

/// A message, and who has sent it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Envelope<'a> {
    /// The bytes that were sent.
    pub payload: &'a [u8],
    /// The message's id.
    pub id: &'a Id,
    /// The message that the receiver must have had before this one, or zeros.
    pub previous: &'a Id,
    /// The sender's name.
    pub name: &'a str,
    /// The sender's key.
    pub key: &'a [u8; 32],
    /// The sender's signature of [`authorisation`].
    pub proof: &'a [u8; 64],
}

/// What a node signs to let the outbox that has this key speak for it.
pub fn authorisation(outbox: &[u8; 32]) -> Vec<u8> {
    [b"hivesync: this node sends through the outbox ", &outbox[..]].concat()
}

impl<'a> Envelope<'a> {
    /// Appends it. The payload is first, so that a receiver reads it where a plain message's is.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.payload);
        let start = out.len();
        out.push(VERSION);
        out.extend(self.id.iter().chain(self.previous).chain(self.key).chain(self.proof));
        write_bytes(self.name.as_bytes(), out);
        out.extend(((out.len() - start) as u16).to_be_bytes());
    }

    /// Reads one. It checks no signature.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let whole = Cursor::new(bytes, "durable message");
        let (rest, len) = bytes.split_last_chunk().ok_or_else(|| whole.truncated())?;
        let start = rest.len().checked_sub(u16::from_be_bytes(*len).into());
        let (payload, trailer) = rest.split_at(start.ok_or_else(|| whole.truncated())?);
        let mut trailer = Cursor::new(trailer, "durable message");
        trailer.version(VERSION)?;
        let envelope = Self {
            payload,
            id: trailer.array()?,
            previous: trailer.array()?,
            key: trailer.array()?,
            proof: trailer.array()?,
            name: trailer.long_text()?,
        };
        trailer.finish().map(|()| envelope)
    }
}

/// A message that an outbox is to keep.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Submission<'a> {
    /// The receiver's name or key.
    pub to: &'a str,
    /// How long it may wait. `u64::MAX` leaves that to the outbox.
    pub time_to_live_ns: u64,
    /// The message.
    pub envelope: Envelope<'a>,
}

impl<'a> Submission<'a> {
    /// Appends it.
    pub fn write(&self, out: &mut Vec<u8>) {
        write_bytes(self.to.as_bytes(), out);
        out.extend(self.time_to_live_ns.to_be_bytes());
        self.envelope.write(out);
    }

    /// Reads one.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "durable message");
        Ok(Self {
            to: body.long_text()?,
            time_to_live_ns: body.u64()?,
            envelope: Envelope::parse(body.take_rest())?,
        })
    }
}

/// A file of an outbox.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stored<'a> {
    /// When the outbox took the message, in nanoseconds since 1970.
    pub stored_at_ns: u64,
    /// The message.
    pub submission: Submission<'a>,
}

impl<'a> Stored<'a> {
    /// The file's bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = [&FILE_MAGIC[..], &[VERSION], &self.stored_at_ns.to_be_bytes()].concat();
        self.submission.write(&mut bytes);
        bytes.extend(xxh3_64(&bytes).to_be_bytes());
        bytes
    }

    /// Reads a file. The checksum is judged first, so that damage is not taken for another version.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let whole = Cursor::new(bytes, "outbox file");
        let (covered, checksum) = bytes.split_last_chunk().ok_or_else(|| whole.truncated())?;
        let mut body = Cursor::new(covered, "outbox file");
        if xxh3_64(covered).to_be_bytes() != *checksum || body.array()? != FILE_MAGIC {
            return Err(body.malformed("its checksum is wrong"));
        }
        body.version(VERSION)?;
        Ok(Self { stored_at_ns: body.u64()?, submission: Submission::parse(body.take_rest())? })
    }
}

/// A receiver's answer, after which the outbox removes the message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Acknowledgement {
    /// The message.
    pub id: Id,
    /// Whether the receiver takes no messages from that sender.
    pub is_refused: bool,
}

impl Acknowledgement {
    /// Its bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&[VERSION, self.is_refused.into()], &self.id[..]].concat()
    }

    /// Reads one.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut body = Cursor::new(bytes, "acknowledgement");
        body.version(VERSION)?;
        let acknowledgement = Self { is_refused: body.u8()? != 0, id: *body.array()? };
        body.finish().map(|()| acknowledgement)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: Stored<'_> = Stored {
        stored_at_ns: 7,
        submission: Submission {
            to: "base:log",
            time_to_live_ns: 9,
            envelope: Envelope {
                payload: b"landed",
                id: &[1; 16],
                previous: &[2; 16],
                name: "arm",
                key: &[3; 32],
                proof: &[4; 64],
            },
        },
    };

    #[test]
    fn a_file_reads_back_and_no_changed_bit_or_cut_goes_unnoticed() {
        let bytes = STORED.to_bytes();
        assert_eq!(Stored::parse(&bytes).unwrap(), STORED);
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 4;
            assert!(matches!(Stored::parse(&changed), Err(crate::Error::Malformed { .. })));
            assert!(Stored::parse(&bytes[..at]).is_err());
        }
    }

    #[test]
    fn an_envelope_starts_with_its_payload_and_one_that_is_cut_is_refused() {
        let mut bytes = Vec::new();
        STORED.submission.envelope.write(&mut bytes);
        assert!(bytes.starts_with(b"landed"));
        assert!((0..bytes.len()).all(|len| Envelope::parse(&bytes[..len]).is_err()));
    }
}
