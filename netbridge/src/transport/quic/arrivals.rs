//! Finds out how far a stream has arrived, which QUIC knows but does not tell.
//!
//! The sender asks only where it has to know, as when a table's datagrams must not overtake its
//! first tick. Questions and answers go on a stream of their own.

use std::collections::BTreeMap;

use hivesync_codec::link::MAX_STREAMS;

use crate::error::{Violation, require};

pub(crate) const ARRIVALS_STREAM: u64 = u32::MAX as u64;

/// Each record is one of these, the stream as a u16, and an offset as a u64.
const QUESTION: u8 = 0;
const ANSWER: u8 = 1;
const RECORD_BYTES: usize = 11;

#[derive(Debug, Clone, Copy, Default)]
struct Outgoing {
    asked: u64,
    arrived: u64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Incoming {
    received: u64,
    /// The offset that the peer has asked about, until that is answered.
    question: Option<u64>,
}

#[derive(Debug, Default)]
pub(crate) struct Arrivals {
    outgoing: BTreeMap<u16, Outgoing>,
    incoming: BTreeMap<u16, Incoming>,
    /// The start of a record that has not come whole.
    partial: Vec<u8>,
    unsent: Vec<u8>,
}

fn write(kind: u8, stream: u16, offset: u64, out: &mut Vec<u8>) {
    out.push(kind);
    out.extend(stream.to_be_bytes());
    out.extend(offset.to_be_bytes());
}

impl Arrivals {
    /// If that is not known yet, it asks the peer. A stream has one open question at most.
    pub fn has_arrived(&mut self, stream: u16, offset: u64) -> bool {
        let outgoing = self.outgoing.entry(stream).or_default();
        if outgoing.arrived < offset && outgoing.arrived >= outgoing.asked {
            outgoing.asked = offset;
            write(QUESTION, stream, offset, &mut self.unsent);
        }
        outgoing.arrived >= offset
    }

    /// How many bytes of one of the peer's streams QUIC has brought.
    pub fn received(&self, stream: u16) -> u64 {
        self.incoming.get(&stream).map_or(0, |incoming| incoming.received)
    }

    /// Counts bytes of one of the peer's streams, after they have been acted on.
    pub fn count(&mut self, stream: u16, bytes: usize) {
        let incoming = self.incoming.entry(stream).or_default();
        incoming.received += bytes as u64;
        if incoming.question.take_if(|offset| *offset <= incoming.received).is_some() {
            write(ANSWER, stream, incoming.received, &mut self.unsent);
        }
    }

    /// Takes the next bytes of the peer's questions and answers.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<(), Violation> {
        let mut all = std::mem::take(&mut self.partial);
        all.extend_from_slice(bytes);
        let (records, rest) = all.as_chunks::<RECORD_BYTES>();
        self.partial = rest.into();
        for &[kind, high, low, offset @ ..] in records {
            let (stream, offset) = (u16::from_be_bytes([high, low]), u64::from_be_bytes(offset));
            require(usize::from(stream) < MAX_STREAMS, "it has too many streams")?;
            match (kind, self.outgoing.get_mut(&stream)) {
                (QUESTION, _) => {
                    self.incoming.entry(stream).or_default().question = Some(offset);
                    self.count(stream, 0);
                }
                (ANSWER, Some(outgoing)) => outgoing.arrived = outgoing.arrived.max(offset),
                _ => return Err(Violation::Rule("it answers what was not asked")),
            }
        }
        Ok(())
    }

    /// The questions and answers that are to go.
    pub fn take_unsent(&mut self) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut self.unsent)).filter(|bytes| !bytes.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pass(from: &mut Arrivals, to: &mut Arrivals) {
        for byte in from.take_unsent().unwrap() {
            to.receive(&[byte]).unwrap();
        }
    }

    #[test]
    fn a_question_is_asked_once_and_answered_when_its_bytes_have_come() {
        let [mut sender, mut receiver] = [(); 2].map(|()| Arrivals::default());
        assert!(!sender.has_arrived(7, 100));
        pass(&mut sender, &mut receiver);
        receiver.count(7, 99);
        assert!(!sender.has_arrived(7, 100) && !sender.has_arrived(7, 150));
        assert_eq!((sender.take_unsent(), receiver.take_unsent()), (None, None));
        receiver.count(7, 21);
        pass(&mut receiver, &mut sender);
        assert!(sender.has_arrived(7, 120) && !sender.has_arrived(7, 150));

        // This time the bytes are there before the question.
        receiver.count(7, 30);
        pass(&mut sender, &mut receiver);
        pass(&mut receiver, &mut sender);
        assert!(sender.has_arrived(7, 150));
    }

    #[test]
    fn records_that_no_bridge_would_send_are_refused() {
        for (kind, stream) in [(ANSWER, 1), (2, 1), (QUESTION, u16::MAX)] {
            let mut record = Vec::new();
            write(kind, stream, 0, &mut record);
            assert!(Arrivals::default().receive(&record).is_err());
        }
    }
}
