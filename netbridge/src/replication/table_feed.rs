//! A table going out.
//!
//! Over an ordered carrier, each tick is sent as a SYNC frame, and one LEAP frame replaces
//! those that the link was too slow for. Over a lossy carrier, each tick is a LEAP from the last
//! acknowledged one.

use std::ops::Range;

use hivesync::bridge_support::{Arrival, FrameSource, Record};
use hivesync_codec::link::{
    Chain, Item, Known, Stamp, Stream, Update, add_table_frame, capability,
};
use hivesync_codec::table::{DEFAULT_CHECKSUM_TICKS, State};

use super::chain::Images;
use super::pace::Pace;
use super::{Scratch, Turn};
use crate::MILLISECOND;

/// On an ordered carrier a burst may take this long to cross before its rest is merged.
const MAX_WAIT: u64 = 100 * MILLISECOND;
/// The most bytes of missed ticks that a new link replays. More would be a backlog.
const MAX_REPLAY_BYTES: usize = 128 << 10;
/// An update of this size asks for an immediate acknowledgement, which costs less than leaping from
/// an old base.
const ACK_NOW_BYTES: usize = 200;

fn stamp(Record { tick_time, position, .. }: Record<'_>) -> Stamp {
    let lag_us = (tick_time.committed_ns as i64).wrapping_sub(tick_time.time_ns) / 1000;
    Stamp {
        tick: tick_time.tick as i64,
        time_ns: tick_time.time_ns,
        lag_us,
        position: position as i64,
    }
}

fn copy_frames(record: Record<'_>, frames: &mut Vec<u8>) {
    record.frames(|frame| add_table_frame(frames, |out| out.extend_from_slice(frame)));
}

/// What the peer has been sent.
#[derive(Debug, Clone, Copy, Default)]
struct Sent {
    /// The source's catalog version, or None if the peer needs a new CATALOG and BASELINE.
    catalog: Option<u64>,
    /// The log whose frames can follow; 0 if none can.
    source: u64,
    stamp: Stamp,
    alive: bool,
}

impl Sent {
    /// The next update on an ordered carrier.
    fn update<'a>(&mut self, id: u64, next: Self, frames: &'a [u8]) -> Item<'a> {
        let source = (self.catalog.is_none() || self.source != next.source).then_some(next.source);
        let step = if source.is_some() { next.stamp } else { next.stamp.since(self.stamp) };
        *self = next;
        Item::Update(Update { id, writer_alive: next.alive, source, chain: None, step, frames })
    }
}

#[derive(Debug)]
pub(super) struct TableFeed {
    frame_source: FrameSource,
    pace: Pace,
    sent: Sent,
    /// What the peer held when it subscribed.
    known: Option<Known>,
    pub repair: Option<Range<usize>>,
    images: Images,
    /// While an update that was too long to send unreliably is in flight: where it ends in its
    /// stream.
    awaited: Option<usize>,
    /// Whether the last update was lost.
    is_owed: bool,
    /// Whether the peer has been refused the table, since its bridge could not read the fields.
    is_refused: bool,
}

impl TableFeed {
    pub fn new(frame_source: FrameSource, known: Option<Known>) -> Self {
        Self {
            frame_source,
            pace: Default::default(),
            sent: Default::default(),
            known,
            repair: None,
            images: Default::default(),
            awaited: None,
            is_owed: false,
            is_refused: false,
        }
    }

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

    /// Returns whether it has sent anything.
    #[inline]
    pub fn pump(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        let mut has_sent = false;
        while !self.is_awaiting(turn)
            && self.pace.may_send(Stream::State, turn, || self.frame_source.has_changed())
        {
            if !has_sent {
                turn.listen(self.frame_source.wait_queue());
            }
            // Asked first, so that the writer's last tick goes before the news of its leaving.
            let alive = self.frame_source.writer_alive();
            let arrival = match self.step(turn) {
                Ok(arrival) => arrival,
                Err(error) => {
                    if self.sent.catalog.take().is_some() {
                        turn.out.push(Stream::State, &Item::Stale(id));
                    }
                    turn.shared.report(turn.peer, "cannot read a table for it", error);
                    break;
                }
            };
            if self.frame_source.catalog().is_extended() && !turn.peer_has(capability::TYPES) {
                self.refuse(id, turn);
                break;
            }
            let is_owed = self.is_owed || self.repair.is_some() || self.sent.catalog.is_none();
            if self.frame_source.tick_time().tick == 0
                || !(arrival.is_some() || is_owed || alive != self.sent.alive)
            {
                self.pace.catch_up();
                break;
            }
            let alive =
                alive || (self.sent.alive && arrival.is_some() && self.frame_source.has_changed());
            self.send(id, arrival, alive, turn);
            self.pace.sent(turn);
            has_sent = true;
        }
        has_sent
    }

    /// A bridge of the first release would end the whole link at a type that it does not know.
    #[cold]
    fn refuse(&mut self, id: u64, turn: &mut Turn<'_>) {
        if self.sent.catalog.take().is_some() {
            turn.out.push(Stream::State, &Item::Stale(id));
        }
        self.sent.stamp = stamp(self.frame_source.record());
        self.known = None;
        if !std::mem::replace(&mut self.is_refused, true) {
            turn.out.push(Stream::Control, &Item::Refused(id));
            let table = format_args!("table {:?} is refused", self.frame_source.name());
            let reason = "it has types, units or descriptions that this peer's bridge cannot read; \
                          upgrade that bridge";
            turn.shared.report(turn.peer, table, reason);
        }
        // Nothing is sent, so only the newest tick matters. A failure shows in the next step.
        let _ = self.frame_source.skip_to_newest();
    }

    fn is_awaiting(&mut self, turn: &Turn<'_>) -> bool {
        if self.awaited.take_if(|end| turn.out.has_arrived(Stream::State, *end)).is_some() {
            self.images.promote(self.images.newest);
        }
        if self.awaited.is_some() && self.frame_source.has_changed() {
            self.pace.fall_behind(turn.now());
        }
        self.awaited.is_some()
    }

    /// Moves the source on, unless its first tick has yet to go.
    #[inline]
    fn step(&mut self, turn: &Turn<'_>) -> hivesync::Result<Option<Arrival>> {
        let max_wait = if turn.out.is_ordered() { MAX_WAIT } else { 0 };
        if self.pace.must_skip(max_wait, turn)
            && self.frame_source.has_changed()
            && let Some(arrival) = self.frame_source.skip_to_newest()?
        {
            return Ok(Some(arrival));
        }
        if self.sent.stamp.tick == 0
            && self.frame_source.tick_time().tick != 0
            && self.frame_source.is_intact()
        {
            return Ok(None);
        }
        self.frame_source.advance(turn.shared.is_audit)
    }

    fn send(&mut self, id: u64, arrival: Option<Arrival>, alive: bool, turn: &mut Turn<'_>) {
        let catalog = Some(self.frame_source.catalog_version());
        let next = Sent {
            catalog,
            source: self.frame_source.source(),
            stamp: stamp(self.frame_source.record()),
            alive,
        };
        let ticks = next.stamp.tick.wrapping_sub(self.sent.stamp.tick);
        turn.counts.ticks_sent += u64::from(ticks != 0);
        if self.sent.catalog.is_some() {
            let merged = ticks.saturating_sub(1).max(0) as u64;
            turn.counts.ticks_merged = turn.counts.ticks_merged.saturating_add(merged);
        }
        turn.shared.scratch.frames.clear();
        if turn.out.is_ordered() {
            self.send_ordered(id, arrival, next, turn);
        } else {
            self.send_lossy(id, next, turn);
        }
    }

    /// Appends a CATALOG, unless the peer has it, and a BASELINE.
    fn write_start(&self, state: State<'_>, turn: &mut Turn<'_>) {
        let catalog = self.frame_source.catalog();
        let frames = &mut turn.shared.scratch.frames;
        if self.known.is_none_or(|known| known.catalog != catalog.fingerprint()) {
            add_table_frame(frames, |out| {
                catalog.write_frame(self.frame_source.tick_time().tick, out)
            });
        }
        add_table_frame(frames, |out| state.write_baseline(out));
        turn.counts.baselines += 1;
    }

    /// Sends what the log has after the tick that the peer holds, if it has all of that.
    fn replay(&mut self, id: u64, next: Sent, turn: &mut Turn<'_>) -> bool {
        let Some(known) = self.known.filter(|it| it.source == next.source) else { return false };
        let Scratch { frames, bytes, .. } = &mut turn.shared.scratch;
        let mut sent = self.sent;
        let limit = if turn.peer.max_hz.is_some() { 0 } else { MAX_REPLAY_BYTES };
        let limit =
            limit.min(turn.peer.max_bytes_per_second.map_or(usize::MAX, |it| it as usize / 4));
        bytes.clear();
        let is_whole = self.frame_source.replay(known.tick, known.position, |record| {
            copy_frames(record, frames);
            sent.update(id, Sent { stamp: stamp(record), ..next }, frames).write_with_length(bytes);
            frames.clear();
            bytes.len() <= limit
        });
        if is_whole {
            turn.out.push_bytes(Stream::State, bytes);
            turn.counts.resumptions += 1;
            self.sent = sent;
        }
        is_whole
    }

    #[inline]
    fn send_ordered(
        &mut self,
        id: u64,
        arrival: Option<Arrival>,
        mut next: Sent,
        turn: &mut Turn<'_>,
    ) {
        let has_resumed = self.sent.catalog.is_none() && self.replay(id, next, turn);
        let Scratch { frames, leap, .. } = &mut turn.shared.scratch;
        let Some(state) = self.frame_source.state() else { return };
        match arrival {
            _ if has_resumed => add_table_frame(frames, |out| state.write_checksum(out)),
            Some(Arrival::Logged) if self.sent.catalog.is_some() && self.sent.source != 0 => {
                copy_frames(self.frame_source.record(), frames);
            }
            _ if self.sent.catalog != next.catalog => self.write_start(state, turn),
            None => next.source = self.sent.source,
            Some(_) => {
                let image = self.frame_source.held_before();
                add_table_frame(frames, |out| state.write_leap(image, leap, out));
                for run in state.trajectory_runs() {
                    // Under a rate cap the next update is another LEAP, so sending the
                    // trajectories' slopes would be wasted.
                    match turn.peer.max_hz {
                        Some(_) => next.source = 0,
                        None => add_table_frame(frames, |out| state.write_full_sync(run, out)),
                    }
                }
            }
        }
        let frames = &mut turn.shared.scratch.frames;
        match self.repair.take() {
            Some(positions)
                if positions.is_empty() || positions.end > state.catalog().value_count() =>
            {
                add_table_frame(frames, |out| state.write_range_checksums(out));
            }
            Some(positions) => {
                add_table_frame(frames, |out| state.write_full_sync(positions, out));
                add_table_frame(frames, |out| state.write_checksum(out));
            }
            None => {}
        }
        turn.out.push(Stream::State, &self.sent.update(id, next, frames));
        self.known = None;
    }

    fn send_lossy(&mut self, id: u64, next: Sent, turn: &mut Turn<'_>) {
        let Some(state) = self.frame_source.state() else { return };
        let sequence = self.images.newest + 1;
        let starts = self.sent.catalog != next.catalog;
        let Scratch { frames, leap, .. } = &mut turn.shared.scratch;
        let base = &self.images.base;
        let (back, step) = if starts {
            self.write_start(state, turn);
            (0, next.stamp)
        } else {
            add_table_frame(frames, |out| state.write_leap(&base.image, leap, out));
            if sequence.is_multiple_of(DEFAULT_CHECKSUM_TICKS) {
                add_table_frame(frames, |out| state.write_checksum(out));
            }
            (sequence - base.sequence, next.stamp.since(base.stamp))
        };
        let Scratch { frames, bytes, .. } = &mut turn.shared.scratch;
        let update = |keep| {
            let chain = Some(Chain { sequence, back, keep });
            Item::Update(Update { id, writer_alive: next.alive, source: None, chain, step, frames })
        };
        let keep = self.images.candidate.sequence == 0;
        bytes.clear();
        update(keep).write(bytes);
        if starts || !turn.out.push_loose((id, sequence), bytes) {
            self.awaited = Some(turn.out.push(Stream::State, &update(true)));
        }
        if keep || self.awaited.is_some() {
            self.images.keep(sequence, next.stamp, state.held());
            if starts || bytes.len() > ACK_NOW_BYTES {
                turn.out.request_ack_now();
            }
        }
        self.images.newest = sequence;
        self.sent = next;
        self.known = None;
        self.repair = None;
        self.is_owed = false;
    }
}
