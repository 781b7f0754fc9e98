//! Carries bulk topics. A frame crosses in pieces, straight from its publisher's memory into a loan
//! on the other side. The next frame to be sent is the newest of each publisher.

use std::collections::VecDeque;

use hivesync::bridge_support::{
    BridgeNode, BulkMirror, ControlBlock, Phase, Refusal, is_ready, wait_queue_of,
};
use hivesync::{BulkSubscriber, Frame, Loan};
use hivesync_codec::link::{Item, SampleStamp, Subject, capability};

use super::pace::Pace;
use super::publishers::{DescribedPublishers, Provenance};
use super::{Turn, short_cause};
use crate::error::{Violation, require};
use crate::limits::MAX_FRAME_BYTES;

const PIECE_BYTES: usize = 16 << 10;
/// Where other topics share the stream and wait for a piece, or a cap counts it, a piece is only as
/// long as can go at once, but no shorter than this.
const MIN_PIECE_BYTES: usize = 512;
/// How many pieces go in one turn, before the other topics have theirs.
const PIECES_PER_TURN: usize = 8;
/// A bulk topic has at most this many publishers.
const FRAMES_PER_ROUND: usize = 4;

#[derive(Debug)]
pub(super) struct FrameFeed {
    subscriber: BulkSubscriber,
    pub pace: Pace,
    /// The frame that is on its way, and how much of it has gone.
    sending: Option<(Frame, usize)>,
    /// The other publishers' frames that were taken with it.
    waiting: VecDeque<Frame>,
    missed: u64,
    publishers: DescribedPublishers,
}

fn provenance_of(frame: &Frame) -> Option<Provenance> {
    let publisher = frame.publisher().cloned();
    Some(Provenance { publisher, sequence: frame.sequence()?, time_ns: frame.time_ns()? })
}

impl FrameFeed {
    pub fn new(subscriber: BulkSubscriber, mut pace: Pace) -> Self {
        // A frame fills its packets anyway.
        pace.is_batched = false;
        Self {
            subscriber,
            pace,
            sending: None,
            waiting: VecDeque::new(),
            missed: 0,
            publishers: DescribedPublishers::default(),
        }
    }

    /// Takes one frame from each publisher that has one, since iceoryx2 would always prefer the
    /// first publisher.
    fn take_round(&mut self, turn: &mut Turn<'_>) {
        if !self.pace.may_send(turn, || false) {
            return;
        }
        turn.listen(wait_queue_of(&self.subscriber));
        is_ready(
            &mut self.subscriber,
            if turn.shared.is_audit { Phase::Audit } else { Phase::Poll },
        );
        for _ in 0..FRAMES_PER_ROUND {
            match self.subscriber.try_recv() {
                Ok(Some(frame)) => self.waiting.push_back(frame),
                Err(error) if self.waiting.is_empty() => {
                    return turn.shared.report(turn.peer, "cannot read a bulk topic for it", error);
                }
                _ => break,
            }
        }
        if !self.waiting.is_empty() {
            self.pace.sent(turn);
        }
    }

    fn next_frame(&mut self, turn: &mut Turn<'_>) -> Option<(Frame, usize)> {
        if self.waiting.is_empty() {
            self.take_round(turn);
        }
        let frame = self.waiting.pop_front()?;
        let is_too_long = frame.len() > MAX_FRAME_BYTES;
        let missed = frame.missed().saturating_add(is_too_long.into());
        self.missed = self.missed.saturating_add(missed);
        turn.counts.samples_skipped = turn.counts.samples_skipped.saturating_add(missed);
        if is_too_long {
            turn.shared.report(
                turn.peer,
                "a frame is left out",
                format_args!("it is past a link's limit of {MAX_FRAME_BYTES} bytes"),
            );
            turn.shared.wake_at(turn.now());
            return None;
        }
        Some((frame, 0))
    }

    /// Returns whether it has sent anything.
    pub fn pump(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        for count in 0..PIECES_PER_TURN {
            self.sending = self.sending.take().or_else(|| self.next_frame(turn));
            let Some((frame, offset)) = &mut self.sending else { return count > 0 };
            let piece_bytes = match self.pace.room(turn) {
                0 => return count > 0,
                _ if turn.out.has_more_streams() && !self.pace.has_byte_cap() => PIECE_BYTES,
                room => room.clamp(MIN_PIECE_BYTES, PIECE_BYTES),
            };
            if *offset == 0
                && turn.peer_has(capability::TYPES)
                && let Some(provenance) = provenance_of(frame)
            {
                if !self.publishers.ensure(id, self.pace.stream, Some(&provenance), turn) {
                    return true;
                }
                self.pace.push(&Item::FrameStamp { id, stamp: provenance.stamp() }, turn);
            }
            let len = frame.len();
            let missed = std::mem::take(&mut self.missed);
            let payload = &frame[*offset..len.min(*offset + piece_bytes)];
            self.pace.push(&Item::Piece { id, missed, len, offset: *offset, payload }, turn);
            *offset += payload.len();
            if *offset == len {
                self.sending = None;
                turn.counts.samples_sent += 1;
            }
        }
        turn.shared.wake_at(turn.now());
        true
    }
}

#[derive(Debug)]
pub(super) struct FrameImport {
    /// The frame that is coming, and how much of it has. None for one that there is no room for.
    receiving: Option<(Loan, usize)>,
    /// The stamp of the frame that comes next.
    pub next_stamp: Option<SampleStamp>,
    pub mirror: BulkMirror,
    pub control: ControlBlock,
}

impl FrameImport {
    pub fn open(bridge_node: &BridgeNode, name: &str) -> hivesync::Result<Self> {
        Ok(Self {
            receiving: None,
            next_stamp: None,
            mirror: bridge_node.bulk_mirror(name, MAX_FRAME_BYTES),
            control: bridge_node.control(Subject::Bulk, name)?,
        })
    }

    /// A frame that a broken link has cut short is lost.
    pub fn abandon(&mut self) {
        self.next_stamp = None;
        self.control.skip_frames(self.receiving.take().is_some().into());
    }

    pub fn piece(
        &mut self,
        missed: u64,
        len: usize,
        offset: usize,
        payload: &[u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        require(len <= MAX_FRAME_BYTES && offset + payload.len() <= len, "a frame is too long")?;
        if offset == 0 {
            let stamp = self.next_stamp;
            self.abandon();
            let loan = self.mirror.loan(len, stamp);
            let failure = loan.as_ref().err().map(|error| Refusal::Failed(short_cause(error)));
            self.control.set_refusal(failure.as_ref());
            self.receiving = loan
                .inspect_err(|error| turn.shared.report(turn.peer, "a frame is lost", error))
                .ok()
                .zip(Some(0));
            let missed = missed.saturating_add(self.receiving.is_none().into());
            self.control.skip_frames(missed.try_into().unwrap_or(u32::MAX));
            turn.counts.samples_missed = turn.counts.samples_missed.saturating_add(missed);
        }
        let Some((loan, filled)) = &mut self.receiving else { return Ok(()) };
        require((loan.len(), *filled) == (len, offset), "a frame's pieces do not fit together")?;
        *filled += payload.len();
        loan[offset..*filled].copy_from_slice(payload);
        if let Some((loan, _)) = self.receiving.take_if(|(_, filled)| *filled == len) {
            turn.counts.samples_received += 1;
            loan.publish()
                .unwrap_or_else(|error| turn.shared.report(turn.peer, "a frame is lost", error));
        }
        Ok(())
    }
}
