//! Sends a table's updates over a carrier that loses and reorders them.
//!
//! An update that fits a datagram goes loose, and the ticks that are ready behind it go with it. A
//! longer one goes on the table's stream. That is sure to arrive, and in order, so it becomes the
//! base at once and nothing waits for its acknowledgement.

use hivesync::bridge_support::FrameSource;
use hivesync_codec::link::{Chain, Item, Stamp, TickWriter, Update, add_table_frame};
use hivesync_codec::table::{DEFAULT_CHECKSUM_TICKS, FrameType, Header, State};

use super::chain::Images;
use super::compression::push_compressed;
use super::pace::Pace;
use super::{Scratch, Turn};

/// An update of this size asks for an immediate acknowledgement, which costs less than leaping from
/// an old base.
const ACK_NOW_BYTES: usize = 200;
/// The most that an update, and the item that joins ticks to it, have besides the frames.
const MAX_UPDATE_OVERHEAD_BYTES: usize = 80;

/// A tick to send.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tick<'a> {
    pub id: u64,
    pub stamp: Stamp,
    pub writer_alive: bool,
    pub state: State<'a>,
}

/// What to do with the CHECKSUM that follows every 60th tick of a table's log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Checksums {
    Keep,
    /// A chain of updates has checksums of its own.
    Skip,
}

/// Adds the source's present tick to `ticks`, and returns true, if it is just one SYNC frame and
/// `ticks` then stays within `room`.
#[inline]
pub(super) fn add_tick(
    source: &FrameSource,
    step: Stamp,
    checksums: Checksums,
    room: usize,
    ticks: &mut TickWriter,
) -> bool {
    let is_needed = |frame: &[u8]| {
        checksums == Checksums::Keep
            || !Header::parse(frame).is_ok_and(|it| it.frame_type == FrameType::Checksum)
    };
    let record = source.record();
    let mut count = 0;
    let mut len = 0;
    record.frames(|frame| {
        if is_needed(frame) {
            count += 1;
            len += frame.len();
        }
    });
    let mut is_added = false;
    if count == 1 && ticks.bytes().len() + len + TickWriter::MAX_OVERHEAD_BYTES <= room {
        // It takes no frame but a SYNC.
        record.frames(|frame| is_added |= ticks.add(record.tick_time.tick as i64, step, frame));
    }
    is_added
}

#[derive(Debug, Default)]
pub(super) struct ChainSender {
    images: Images,
    /// A loose update that more ticks may yet join. Its frames and those ticks are in the scratch.
    unflushed: Option<Update<'static>>,
    /// Where the last update on the stream ends, until that has arrived.
    awaited: Option<usize>,
    /// The same for the one with the BASELINE. A loose update must not overtake that.
    awaited_start: Option<usize>,
    /// Whether the newest update is loose, and may have come before its base.
    may_have_overtaken: bool,
    /// Whether the newest update has to be made again.
    pub is_owed: bool,
}

impl ChainSender {
    /// Learns whether a loose update has arrived.
    pub fn settle(&mut self, sequence: u64, arrived: bool) {
        if arrived {
            return self.images.promote(sequence);
        }
        self.is_owed |= sequence == self.images.newest;
        if sequence == self.images.candidate.sequence {
            self.images.candidate.sequence = 0;
        }
    }

    /// Looks whether the updates on the stream have arrived.
    #[inline]
    pub fn follow_stream(&mut self, pace: &Pace, turn: &Turn<'_>) {
        let has_arrived = |end: &mut usize| turn.out.has_arrived(pace.stream, *end);
        if self.awaited.is_some() {
            self.awaited_start.take_if(has_arrived);
            if self.awaited.take_if(has_arrived).is_some() {
                self.is_owed |= std::mem::take(&mut self.may_have_overtaken);
            }
        }
    }

    /// Sends the update whose frames, in the scratch, start the table anew.
    pub fn start(&mut self, tick: Tick<'_>, pace: &mut Pace, turn: &mut Turn<'_>) {
        let update = self.next_update(tick, 0, tick.stamp);
        self.send_on_stream(update, tick, pace, turn);
        self.awaited_start = self.awaited;
    }

    /// Sends a LEAP from the base. Call [`ChainSender::flush`] before the turn ends.
    pub fn leap(&mut self, tick: Tick<'_>, pace: &mut Pace, turn: &mut Turn<'_>) {
        let Scratch { frames, leap, .. } = &mut turn.shared.scratch;
        let base = &self.images.base;
        let sequence = self.images.newest + 1;
        add_table_frame(frames, |out| tick.state.write_leap(&base.image, leap, out));
        if sequence.is_multiple_of(DEFAULT_CHECKSUM_TICKS) {
            add_table_frame(frames, |out| tick.state.write_checksum(out));
        }
        let fits = frames.len() + MAX_UPDATE_OVERHEAD_BYTES <= turn.out.max_loose_bytes();
        let mut update =
            self.next_update(tick, sequence - base.sequence, tick.stamp.since(base.stamp));
        if !fits || self.awaited_start.is_some() {
            return self.send_on_stream(update, tick, pace, turn);
        }
        // The peer drops an update that comes before its base, so such a one cannot be a candidate.
        self.may_have_overtaken = self.awaited.is_some();
        let keep = self.images.candidate.sequence == 0 && self.awaited.is_none();
        update.chain.iter_mut().for_each(|chain| chain.keep = keep);
        if keep {
            self.images.keep(sequence, tick.stamp, tick.state.held());
        }
        self.unflushed = Some(update);
    }

    fn next_update(&mut self, tick: Tick<'_>, back: u64, step: Stamp) -> Update<'static> {
        self.images.newest += 1;
        self.is_owed = false;
        let chain = Some(Chain { sequence: self.images.newest, back, keep: true });
        Update {
            id: tick.id,
            writer_alive: tick.writer_alive,
            source: None,
            chain,
            step,
            frames: &[],
        }
    }

    fn send_on_stream(
        &mut self,
        update: Update<'_>,
        tick: Tick<'_>,
        pace: &mut Pace,
        turn: &mut Turn<'_>,
    ) {
        let frames = std::mem::take(&mut turn.shared.scratch.frames);
        let update = Update { frames: &frames, ..update };
        self.awaited = Some(if update.chain.is_some_and(|chain| chain.back == 0) {
            turn.out.request_ack_now();
            push_compressed(update, pace, turn)
        } else {
            pace.push(&Item::Update(update), turn)
        });
        turn.shared.scratch.frames = frames;
        self.may_have_overtaken = false;
        self.images.keep(self.images.newest, tick.stamp, tick.state.held());
        self.images.promote(self.images.newest);
    }

    /// Adds the source's tick, which is `step` after the last, to the update that has yet to go.
    /// Returns false if there is none, or its ticks would take more than `room`.
    pub fn join(
        &mut self,
        source: &FrameSource,
        tick: Tick<'_>,
        step: Stamp,
        room: usize,
        turn: &mut Turn<'_>,
    ) -> bool {
        let Some(Update { chain: Some(chain), .. }) = self.unflushed else { return false };
        let Scratch { frames, ticks, .. } = &mut turn.shared.scratch;
        let room = room.min(turn.out.max_loose_bytes() - MAX_UPDATE_OVERHEAD_BYTES - frames.len());
        let is_added = add_tick(source, step, Checksums::Skip, room, ticks);
        if is_added && chain.keep {
            self.images.keep(chain.sequence, tick.stamp, tick.state.held());
        }
        is_added
    }

    #[inline]
    pub fn flush(&mut self, pace: &mut Pace, turn: &mut Turn<'_>) {
        let Some(update) = self.unflushed.take() else { return };
        let Scratch { frames, ticks, bytes, .. } = &mut turn.shared.scratch;
        let update = Update { frames, ..update };
        bytes.clear();
        match ticks.bytes() {
            [] => Item::Update(update).write(bytes),
            ticks => Item::Ticks { id: update.id, first: Some(update), ticks }.write(bytes),
        }
        turn.out.push_loose(pace.stream, (update.id, self.images.newest), bytes);
        if update.chain.is_some_and(|chain| chain.keep) && frames.len() > ACK_NOW_BYTES {
            turn.out.request_ack_now();
        }
        ticks.clear();
        let len = bytes.len();
        pace.spend(len, turn);
    }
}
