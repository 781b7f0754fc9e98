//! A table going out.
//!
//! An ordered carrier gets the log's frames as they are, and a LEAP over what it was too slow for.
//! A lossy one gets a LEAP from the acknowledged base for every tick.

use std::ops::Range;

use hivesync::gateway::{Arrival, Record, Tap};
use hivesync_codec::link::{Chain, Item, Known, Stamp, Stream, Update, add_table_frame};
use hivesync_codec::table::{DEFAULT_CHECKSUM_TICKS, State};

use super::chain::Images;
use super::pace::Pace;
use super::{Scratch, Turn};
use crate::MILLISECOND;

/// On an ordered carrier a burst may take this long to cross before its rest is merged.
const PATIENCE: u64 = 100 * MILLISECOND;
/// Past this, what a new link has missed would be a backlog.
const MAX_REPLAY_BYTES: usize = 128 << 10;
/// Past this, a prompt acknowledgement costs less than an ageing base.
const HURRIED_BYTES: usize = 200;

fn stamp(Record { moment, position, .. }: Record<'_>) -> Stamp {
    let lag_us = (moment.committed_ns as i64).wrapping_sub(moment.time_ns) / 1000;
    Stamp { tick: moment.tick as i64, time_ns: moment.time_ns, lag_us, position: position as i64 }
}

fn copy_frames(record: Record<'_>, frames: &mut Vec<u8>) {
    record.frames(|frame| add_table_frame(frames, |out| out.extend_from_slice(frame)));
}

/// What the peer has been sent.
#[derive(Debug, Clone, Copy, Default)]
struct Sent {
    /// The tap's catalog version, or None if the peer must start anew.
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
    tap: Tap,
    pace: Pace,
    sent: Sent,
    /// What the peer held when it subscribed.
    known: Option<Known>,
    pub repair: Option<Range<usize>>,
    images: Images,
    /// The end of an update that was too long to go loose, until it has arrived.
    awaited: Option<usize>,
    /// Whether the last update was lost.
    is_owed: bool,
}

impl TableFeed {
    pub fn new(tap: Tap, known: Option<Known>) -> Self {
        let (pace, sent, images) = Default::default();
        Self { tap, pace, sent, known, repair: None, images, awaited: None, is_owed: false }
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
            && self.pace.may_send(Stream::State, turn, || self.tap.has_news())
        {
            if !has_sent {
                turn.listen(self.tap.channel());
            }
            // Asked first, so that the writer's last tick goes before the news of its leaving.
            let alive = self.tap.writer_alive();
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
            let is_owed = self.is_owed || self.repair.is_some() || self.sent.catalog.is_none();
            if self.tap.moment().tick == 0
                || !(arrival.is_some() || is_owed || alive != self.sent.alive)
            {
                self.pace.catch_up();
                break;
            }
            let alive = alive || (self.sent.alive && arrival.is_some() && self.tap.has_news());
            self.send(id, arrival, alive, turn);
            self.pace.sent(turn);
            has_sent = true;
        }
        has_sent
    }

    fn is_awaiting(&mut self, turn: &Turn<'_>) -> bool {
        if self.awaited.take_if(|end| turn.out.has_arrived(Stream::State, *end)).is_some() {
            self.images.promote(self.images.newest);
        }
        if self.awaited.is_some() && self.tap.has_news() {
            self.pace.fall_behind(turn.now());
        }
        self.awaited.is_some()
    }

    /// Moves the tap on, unless its first tick has yet to go.
    #[inline]
    fn step(&mut self, turn: &Turn<'_>) -> hivesync::Result<Option<Arrival>> {
        let patience = if turn.out.is_ordered() { PATIENCE } else { 0 };
        if self.pace.must_skip(patience, turn)
            && self.tap.has_news()
            && let Some(arrival) = self.tap.skip_to_newest()?
        {
            return Ok(Some(arrival));
        }
        if self.sent.stamp.tick == 0 && self.tap.moment().tick != 0 && self.tap.is_sound() {
            return Ok(None);
        }
        self.tap.advance(turn.shared.is_audit)
    }

    fn send(&mut self, id: u64, arrival: Option<Arrival>, alive: bool, turn: &mut Turn<'_>) {
        let catalog = Some(self.tap.decoder().catalog_version());
        let next =
            Sent { catalog, source: self.tap.source(), stamp: stamp(self.tap.record()), alive };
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

    /// Appends the frames that build on nothing, but for a CATALOG that the peer has.
    fn write_start(&self, state: State<'_>, turn: &mut Turn<'_>) {
        let (catalog, frames) = (self.tap.decoder().catalog(), &mut turn.shared.scratch.frames);
        if self.known.is_none_or(|known| known.catalog != catalog.fingerprint()) {
            add_table_frame(frames, |out| catalog.write_frame(self.tap.moment().tick, out));
        }
        add_table_frame(frames, |out| state.write_baseline(out));
        turn.counts.baselines += 1;
    }

    /// Sends what the log has after the tick that the peer holds, if it has all of that.
    fn replay(&mut self, id: u64, next: Sent, turn: &mut Turn<'_>) -> bool {
        let Some(known) = self.known.filter(|it| it.source == next.source) else { return false };
        let (Scratch { frames, bytes, .. }, mut sent) = (&mut turn.shared.scratch, self.sent);
        let limit = if turn.peer.max_hz.is_some() { 0 } else { MAX_REPLAY_BYTES };
        let limit =
            limit.min(turn.peer.max_bytes_per_second.map_or(usize::MAX, |it| it as usize / 4));
        bytes.clear();
        let is_whole = self.tap.replay(known.tick, known.position, |record| {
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
        let (decoder, Scratch { frames, image, leap, .. }) =
            (self.tap.decoder(), &mut turn.shared.scratch);
        let Some(state) = decoder.state() else { return };
        match arrival {
            _ if has_resumed => add_table_frame(frames, |out| state.write_checksum(out)),
            Some(Arrival::Logged) if self.sent.catalog.is_some() && self.sent.source != 0 => {
                copy_frames(self.tap.record(), frames);
            }
            _ if self.sent.catalog != next.catalog => self.write_start(state, turn),
            None => next.source = self.sent.source,
            Some(_) => {
                decoder.image_before(image);
                add_table_frame(frames, |out| state.write_leap(image, leap, out));
                for run in state.trajectory_runs() {
                    // Under a cap another LEAP comes next, so the motions would go for nothing.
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
                if positions.is_empty() || positions.end > decoder.catalog().value_count() =>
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
        let Some(state) = self.tap.decoder().state() else { return };
        let (sequence, starts) = (self.images.newest + 1, self.sent.catalog != next.catalog);
        let (Scratch { frames, leap, .. }, base) = (&mut turn.shared.scratch, &self.images.base);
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
            self.images.keep(sequence, next.stamp, self.tap.decoder().held());
            if starts || bytes.len() > HURRIED_BYTES {
                turn.out.hurry();
            }
        }
        (self.images.newest, self.sent) = (sequence, next);
        (self.known, self.repair, self.is_owed) = (None, None, false);
    }
}
