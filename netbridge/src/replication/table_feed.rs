//! A table going out.
//!
//! Over an ordered carrier, each tick is sent as a SYNC frame, and one LEAP frame replaces
//! those that the link was too slow for. Over a lossy carrier, `chain_sender` makes the updates.

use std::ops::Range;

use hivesync::bridge_support::{Arrival, FrameSource, Record};
use hivesync_codec::link::{
    Item, Known, Stamp, Stream, TickWriter, Update, add_table_frame, capability,
};
use hivesync_codec::table::State;

use super::chain_sender::{ChainSender, Checksums, Tick, add_tick};
use super::compression::push_compressed;
use super::pace::Pace;
use super::{Scratch, Turn};
use crate::MILLISECOND;

/// On an ordered carrier a burst may take this long to cross before its rest is merged.
const MAX_WAIT: u64 = 100 * MILLISECOND;
/// The most bytes of missed ticks that a new link replays. More would be a backlog.
const MAX_REPLAY_BYTES: usize = 128 << 10;
/// On a lossy one, where ticks can share an update, they may wait this long for their stream's turn.
const MAX_LOSSY_WAIT: u64 = 20 * MILLISECOND;
/// The most bytes of ticks in one item on an ordered carrier.
const MAX_TICKS_BYTES: usize = 1024;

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
    fn update<'a>(&mut self, id: u64, next: Self, frames: &'a [u8]) -> Update<'a> {
        let source = (self.catalog.is_none() || self.source != next.source).then_some(next.source);
        let step = if source.is_some() { next.stamp } else { next.stamp.since(self.stamp) };
        *self = next;
        Update { id, writer_alive: next.alive, source, chain: None, step, frames }
    }
}

#[derive(Debug)]
pub(super) struct TableFeed {
    frame_source: FrameSource,
    pub pace: Pace,
    sent: Sent,
    /// What the peer held when it subscribed.
    known: Option<Known>,
    pub repair: Option<Range<usize>>,
    chain: ChainSender,
    /// Whether the peer has been refused the table, since its bridge could not read the fields.
    is_refused: bool,
}

impl TableFeed {
    pub fn new(frame_source: FrameSource, known: Option<Known>, pace: Pace) -> Self {
        Self {
            frame_source,
            pace,
            sent: Default::default(),
            known,
            repair: None,
            chain: ChainSender::default(),
            is_refused: false,
        }
    }

    /// Learns whether a loose update has arrived.
    pub fn settle(&mut self, sequence: u64, arrived: bool) {
        self.chain.settle(sequence, arrived);
    }

    /// Returns whether it has sent anything.
    #[inline]
    pub fn pump(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        let mut has_sent = false;
        self.chain.follow_stream(&self.pace, turn);
        while self.pace.may_send(turn, || self.frame_source.has_changed()) {
            if !has_sent {
                turn.listen(self.frame_source.wait_queue());
            }
            // Asked first, so that the writer's last tick goes before the news of its leaving.
            let alive = self.frame_source.writer_alive();
            let arrival = match self.step(turn) {
                Ok(arrival) => arrival,
                Err(error) => {
                    self.send_stale(id, turn);
                    turn.shared.report(turn.peer, "cannot read a table for it", error);
                    break;
                }
            };
            if self.frame_source.catalog().is_extended() && !turn.peer_has(capability::TYPES) {
                self.refuse(id, turn);
                break;
            }
            let is_owed =
                self.chain.is_owed || self.repair.is_some() || self.sent.catalog.is_none();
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
        if has_sent {
            self.flush(id, turn);
        }
        has_sent
    }

    /// Queues the ticks that have been gathered in the scratch.
    #[inline]
    fn flush(&mut self, id: u64, turn: &mut Turn<'_>) {
        self.chain.flush(&mut self.pace, turn);
        if !turn.shared.scratch.ticks.bytes().is_empty() {
            let mut ticks = std::mem::take(&mut turn.shared.scratch.ticks);
            self.pace.push(&Item::Ticks { id, first: None, ticks: ticks.bytes() }, turn);
            ticks.clear();
            turn.shared.scratch.ticks = ticks;
        }
    }

    #[cold]
    fn send_stale(&mut self, id: u64, turn: &mut Turn<'_>) {
        self.flush(id, turn);
        if self.sent.catalog.take().is_some() {
            self.pace.push(&Item::Stale(id), turn);
        }
    }

    /// A bridge of the first release would end the whole link at a type that it does not know.
    #[cold]
    fn refuse(&mut self, id: u64, turn: &mut Turn<'_>) {
        self.send_stale(id, turn);
        self.sent.stamp = stamp(self.frame_source.record());
        self.known = None;
        if !std::mem::replace(&mut self.is_refused, true) {
            turn.out.push(Stream::Control, &Item::Refused(id));
            let name = self.frame_source.name();
            let table = format_args!("table {name:?} is refused");
            let reason = "it has types, units or descriptions that this peer's bridge cannot read; \
                          upgrade that bridge";
            turn.shared.report(turn.peer, table, reason);
        }
        // Nothing is sent, so only the newest tick matters. A failure shows in the next step.
        let _ = self.frame_source.skip_to_newest();
    }

    /// Whether ticks can go in a TICKS item. On a lossy carrier they follow a LEAP, which leaves
    /// trajectories at rest.
    #[inline]
    fn can_join_ticks(&self, turn: &Turn<'_>) -> bool {
        turn.peer_has(capability::COMPACT)
            && (turn.out.is_ordered() || self.frame_source.catalog().memory_words() == 0)
    }

    /// Moves the source on, unless its first tick has yet to go.
    #[inline]
    fn step(&mut self, turn: &Turn<'_>) -> hivesync::Result<Option<Arrival>> {
        let max_wait = match turn.out.is_ordered() {
            true => MAX_WAIT,
            false if self.can_join_ticks(turn) => MAX_LOSSY_WAIT,
            false => 0,
        };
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
        if arrival == Some(Arrival::Logged) && self.join(id, next, turn) {
            self.sent = next;
            return;
        }
        self.flush(id, turn);
        turn.shared.scratch.frames.clear();
        if turn.out.is_ordered() {
            self.send_ordered(id, arrival, next, turn);
        } else {
            self.send_lossy(id, next, turn);
        }
    }

    /// Gathers a tick that follows the last in every way, and returns whether it could.
    #[inline]
    fn join(&mut self, id: u64, next: Sent, turn: &mut Turn<'_>) -> bool {
        let sent = self.sent;
        let frame_source = &self.frame_source;
        let follows = (sent.catalog, sent.source) == (next.catalog, next.source)
            && sent.alive
            && next.alive
            && self.repair.is_none();
        let Some(state) = frame_source.state().filter(|_| follows && self.can_join_ticks(turn))
        else {
            return false;
        };
        let step = next.stamp.since(sent.stamp);
        // What is gathered is not queued yet, so it has to be kept within the link's room here. Under a
        // latency budget, full packets matter more.
        let room = match turn.peer.latency_budget.is_zero() {
            true => self.pace.room(turn) + TickWriter::MAX_OVERHEAD_BYTES,
            false => usize::MAX,
        };
        if turn.out.is_ordered() {
            let ticks = &mut turn.shared.scratch.ticks;
            return add_tick(frame_source, step, Checksums::Keep, room.min(MAX_TICKS_BYTES), ticks);
        }
        let tick = Tick { id, stamp: next.stamp, writer_alive: true, state };
        self.chain.join(frame_source, tick, step, room, turn)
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
        let is_capped = self.pace.has_max_hz(turn) || self.pace.has_byte_cap();
        let Scratch { frames, bytes, .. } = &mut turn.shared.scratch;
        let mut sent = self.sent;
        let limit = if is_capped { 0 } else { MAX_REPLAY_BYTES };
        let limit =
            limit.min(turn.peer.max_bytes_per_second.map_or(usize::MAX, |it| it as usize / 4));
        bytes.clear();
        let is_whole = self.frame_source.replay(known.tick, known.position, |record| {
            copy_frames(record, frames);
            let update = sent.update(id, Sent { stamp: stamp(record), ..next }, frames);
            Item::Update(update).write_with_length(bytes);
            frames.clear();
            bytes.len() <= limit
        });
        if is_whole {
            turn.out.push_bytes(self.pace.stream, bytes);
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
        let has_new_catalog = self.sent.catalog != next.catalog;
        let has_max_hz = self.pace.has_max_hz(turn);
        let Scratch { frames, leap, .. } = &mut turn.shared.scratch;
        let Some(state) = self.frame_source.state() else { return };
        match arrival {
            _ if has_resumed => add_table_frame(frames, |out| state.write_checksum(out)),
            Some(Arrival::Logged) if self.sent.catalog.is_some() && self.sent.source != 0 => {
                copy_frames(self.frame_source.record(), frames);
            }
            _ if has_new_catalog => self.write_start(state, turn),
            None => next.source = self.sent.source,
            Some(_) => {
                let image = self.frame_source.held_before();
                add_table_frame(frames, |out| state.write_leap(image, leap, out));
                for run in state.trajectory_runs() {
                    // Under a rate cap the next update is another LEAP, so sending the
                    // trajectories' slopes would be wasted.
                    match has_max_hz {
                        true => next.source = 0,
                        false => add_table_frame(frames, |out| state.write_full_sync(run, out)),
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
        let frames = std::mem::take(frames);
        let update = self.sent.update(id, next, &frames);
        if has_new_catalog {
            push_compressed(update, &mut self.pace, turn);
        } else {
            self.pace.push(&Item::Update(update), turn);
        }
        turn.shared.scratch.frames = frames;
        self.known = None;
    }

    fn send_lossy(&mut self, id: u64, next: Sent, turn: &mut Turn<'_>) {
        let Some(state) = self.frame_source.state() else { return };
        let tick = Tick { id, stamp: next.stamp, writer_alive: next.alive, state };
        if self.sent.catalog == next.catalog {
            self.chain.leap(tick, &mut self.pace, turn);
        } else {
            self.write_start(state, turn);
            self.chain.start(tick, &mut self.pace, turn);
        }
        self.sent = next;
        self.known = None;
        self.repair = None;
    }
}
