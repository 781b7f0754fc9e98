//! The receiving end of every lane into one node.
//!
//! A few lanes are polled. The others are parked, and cost nothing until their senders flag them.

use std::collections::VecDeque;

use super::lane_writer::abandon_unmapped;
use super::{AuditTimer, Counter, LaneHeader, LaneKind, MAX_LANES, Member, Phase, WaitQueue};
use crate::ordering::Relaxed;
use crate::ring::{PendingSet, lane};
use crate::{Error, Region, Result};

/// This many lanes stay polled however idle they are.
const HOT_LANES: usize = 4;
/// Past those, a lane is parked when it has been found empty this often in a row.
const IDLE_POLLS: u32 = 16;
/// Only a stream of new senders keeps a scan of the flags going for this many passes.
pub(super) const MAX_PASSES: usize = 16;

const ADOPTED: &str = "only adopted lanes are queued";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Polled,
    Parked,
    /// Its sender has left.
    Ended,
}

#[derive(Debug)]
struct LaneReader {
    lane: lane::Consumer,
    header: LaneHeader,
    state: State,
    idle_polls: u32,
}

impl LaneReader {
    fn has_ended(&self, member: &Member) -> bool {
        self.lane.is_closed() || !member.hive().is_alive(self.header.sender)
    }
}

/// A record, borrowed where it lies. Dropping it gives its room back to the sender.
#[derive(Debug)]
pub struct Received<'a> {
    reader: &'a mut LaneReader,
    member: &'a Member,
}

impl Received<'_> {
    /// Who sent it.
    #[inline(always)]
    pub fn header(&self) -> &LaneHeader {
        &self.reader.header
    }

    /// Its bytes.
    #[inline(always)]
    pub fn payload(&self) -> &[u8] {
        self.reader.lane.payload()
    }

    /// Whether its sender has closed the lane, or has died.
    pub fn has_lane_ended(&self) -> bool {
        self.reader.has_ended(self.member)
    }
}

impl Drop for Received<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.member.is_ours() {
            self.reader.lane.release();
        }
    }
}

/// All of a node's incoming lanes of one kind. A node creates each of its mailboxes only once.
#[derive(Debug)]
pub struct Mailbox {
    lane_kind: LaneKind,
    readers: Vec<Option<Box<LaneReader>>>,
    /// Served in turn, so that no sender starves another.
    polled: VecDeque<usize>,
    /// Served first and oldest first, so that what a program sent before a restart comes first.
    ended: VecDeque<usize>,
    /// The lane that has the record which was found, and that record's kind and length.
    found: usize,
    found_record: (u8, usize),
    /// Valid lanes that could not be mapped. Each audit tries them again.
    unopened: Vec<usize>,
    audits: AuditTimer,
    received: u64,
    counters: Region,
    pending: PendingSet,
    adopted: Region,
    wait_queue: WaitQueue,
}

impl Mailbox {
    /// The mailbox of `member`, which every later call must be given.
    pub fn new(member: &Member, lane_kind: LaneKind) -> Self {
        let hive = member.hive();
        let id = member.id();
        Self {
            lane_kind,
            readers: Vec::new(),
            polled: VecDeque::with_capacity(MAX_LANES),
            ended: VecDeque::with_capacity(MAX_LANES),
            found: 0,
            found_record: (0, 0),
            unopened: Vec::new(),
            audits: AuditTimer::default(),
            received: 0,
            counters: hive.counters(id),
            pending: hive.pending_lanes(id, lane_kind),
            adopted: hive.adopted_lanes(id, lane_kind),
            wait_queue: hive.inbox_queue(id, lane_kind),
        }
    }

    /// Where to sleep until a record comes.
    pub fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    #[inline(always)]
    fn reader(&mut self, number: usize) -> &mut LaneReader {
        self.readers[number].as_mut().expect(ADOPTED)
    }

    /// Whether a record waits. A damaged lane is reported once and given up.
    #[inline(always)]
    pub fn poll(&mut self, member: &Member, phase: Phase) -> Result<bool> {
        // The usual case in a conversation, in which nothing else needs looking at.
        if self.polled.len() == 1 && self.ended.is_empty() && phase == Phase::Spin {
            self.found = self.polled[0];
            let readers = &mut self.readers;
            let pending = &self.pending;
            let lane = &mut readers[self.found].as_mut().expect(ADOPTED).lane;
            let stamped = lane.watcher();
            let flagged = pending.watcher();
            phase.spin_until(move || stamped() || flagged());
            if !pending.is_flagged() && matches!(lane.poll(), Ok(true)) {
                self.found_record = lane.found();
                return Ok(true);
            }
        } else {
            phase.spin_until(|| self.may_have_record());
        }
        self.poll_all(member, phase)
    }

    fn may_have_record(&self) -> bool {
        let stamped = |&number: &usize| {
            self.readers[number].as_ref().is_some_and(|reader| reader.lane.watcher()())
        };
        self.pending.is_flagged()
            || !self.ended.is_empty()
            || self.polled.len() > HOT_LANES
            || self.polled.iter().any(stamped)
    }

    #[inline(never)]
    fn poll_all(&mut self, member: &Member, phase: Phase) -> Result<bool> {
        if self.audits.is_due(phase) {
            self.audit(member)?;
        }
        if (self.pending.is_flagged() || !self.ended.is_empty())
            && self.handle_flagged_and_ended(member)?
        {
            return Ok(true);
        }
        for _ in 0..self.polled.len() {
            let number = self.polled[0];
            let crowded = self.polled.len() > HOT_LANES;
            let reader = self.reader(number);
            reader.idle_polls = reader.idle_polls.saturating_add(1);
            let parks = crowded && reader.idle_polls > IDLE_POLLS;
            match if parks { reader.lane.park().map(|idle| !idle) } else { reader.lane.poll() } {
                Ok(true) => {
                    reader.idle_polls = 0;
                    self.found_record = reader.lane.found();
                    self.found = number;
                    return Ok(true);
                }
                Ok(false) if parks => {
                    reader.state = State::Parked;
                    self.polled.pop_front();
                }
                Ok(false) => self.rotate(),
                Err(error) => return Err(self.give_up(member, number, error)),
            }
        }
        Ok(false)
    }

    #[inline(always)]
    fn rotate(&mut self) {
        if self.polled.len() > 1 {
            self.polled.rotate_left(1);
        }
    }

    /// The record that [`Mailbox::poll`] has just found.
    #[inline(always)]
    pub fn take<'a>(&'a mut self, member: &'a Member) -> Received<'a> {
        self.rotate();
        self.received += 1;
        self.counters.store(Counter::Received as usize + self.lane_kind as usize, self.received);
        Received { reader: self.reader(self.found), member }
    }

    /// The kind and length of the record that was found.
    #[inline(always)]
    pub fn peek(&self) -> (u8, usize) {
        self.found_record
    }

    /// The bytes of the record that was found.
    pub fn peek_payload(&mut self) -> &[u8] {
        self.reader(self.found).lane.payload()
    }

    /// The header of the lane in which the record was found.
    pub fn peek_header(&mut self) -> &LaneHeader {
        &self.reader(self.found).header
    }

    /// Both the header of that lane and the record's bytes.
    pub fn peek_header_and_payload(&mut self) -> (&LaneHeader, &[u8]) {
        let reader = self.reader(self.found);
        (&reader.header, reader.lane.payload())
    }

    /// Gives up the lane of the record just found, which makes no sense to the caller.
    pub fn reject(&mut self, member: &Member, problem: &'static str) -> Error {
        self.give_up(member, self.found, Error::Corrupt(problem))
    }

    /// Adopts new lanes and drains the lanes of senders that have left. Returns whether one of
    /// those has a record.
    #[inline(never)]
    fn handle_flagged_and_ended(&mut self, member: &Member) -> Result<bool> {
        if self.pending.is_flagged() {
            self.collect(member)?;
        }
        while let Some(&number) = self.ended.front() {
            let reader = self.reader(number);
            // Check this first, so that the poll below sees the very last record.
            let finished = reader.lane.is_closed() || member.hive().is_gone(reader.header.sender);
            match reader.lane.audit() {
                Ok(true) => {
                    self.found_record = reader.lane.found();
                    self.found = number;
                    return Ok(true);
                }
                Ok(false) if finished => self.remove(member, number),
                Ok(false) => {
                    self.ended.pop_front();
                    self.start_polling(number);
                }
                Err(error) => return Err(self.give_up(member, number, error)),
            }
        }
        Ok(false)
    }

    fn start_polling(&mut self, number: usize) {
        let reader = self.reader(number);
        reader.lane.unpark();
        reader.state = State::Polled;
        reader.idle_polls = 0;
        self.polled.push_back(number);
    }

    /// Looks at every flagged lane.
    fn collect(&mut self, member: &Member) -> Result<()> {
        let mut outcome = Ok(());
        let mut any_new = false;
        // Another pass finds an older lane that was flagged just behind the last one's scan.
        for _ in 0..MAX_PASSES {
            let mut found_new = false;
            let mut flagged = [0_u64; MAX_LANES / 64];
            self.pending.drain(|number| flagged[number / 64] |= 1 << (number % 64));
            for number in
                (0..).zip(flagged).flat_map(|(index, bits)| crate::ring::set_bits(index, bits))
            {
                if self.readers.get(number).is_none_or(Option::is_none) {
                    any_new = true;
                    found_new = true;
                    outcome = outcome.and(self.adopt(member, number));
                }
                self.review(member, number, true);
            }
            if !found_new {
                break;
            }
        }
        if !any_new {
            return outcome;
        }
        // Check all lanes whenever a new one comes, so that dead senders' lanes do not pile up.
        (0..self.readers.len()).for_each(|number| self.review(member, number, false));
        outcome
    }

    fn adopt(&mut self, member: &Member, number: usize) -> Result<()> {
        let file = self.lane_kind.lane(member.id(), number);
        let reader = member.hive().open_segment(&file).and_then(|words| {
            let Some(words) = words else { return Ok(None) };
            let (header, words) = LaneHeader::read(&words)?;
            let lane = lane::Consumer::new(words)?;
            Ok(Some(LaneReader { lane, header, state: State::Parked, idle_polls: 0 }))
        });
        match reader {
            Ok(Some(reader)) => {
                self.readers.resize_with(self.readers.len().max(number + 1), || None);
                self.readers[number] = Some(Box::new(reader));
                self.adopted.word(number / 64).fetch_or(1 << (number % 64), Relaxed);
                Ok(())
            }
            // A late flag, for a lane that is gone or was meant for the slot's last node.
            Ok(None) => Ok(()),
            Err(error @ (Error::Corrupt(_) | Error::Version { .. })) => {
                abandon_unmapped(member.hive(), &file);
                Err(self.give_up(member, number, error))
            }
            // Out of descriptors, say, which must not keep the other lanes from being read.
            Err(error) => {
                self.unopened.retain(|&other| other != number);
                self.unopened.push(number);
                Err(error)
            }
        }
    }

    /// Moves a lane to the queue that it belongs in.
    fn review(&mut self, member: &Member, number: usize, flagged: bool) {
        let Some(Some(reader)) = self.readers.get_mut(number) else { return };
        if reader.state == State::Ended {
            return;
        }
        if reader.has_ended(member) {
            reader.state = State::Ended;
            let serial = Some(reader.header.serial);
            let serial_of =
                |other: usize| self.readers[other].as_ref().map(|other| other.header.serial);
            let place = self.ended.partition_point(|&other| serial_of(other) < serial);
            self.ended.insert(place, number);
            self.polled.retain(|&other| other != number);
        } else if flagged && reader.state == State::Parked {
            self.start_polling(number);
        }
    }

    /// Looks for dead senders, and for damage that polling cannot see.
    #[cold]
    fn audit(&mut self, member: &Member) -> Result<()> {
        self.unopened.drain(..).for_each(|number| self.pending.insert(number));
        self.collect(member)?;
        for number in 0..self.readers.len() {
            match self.readers[number].as_mut().map(|reader| reader.lane.audit()) {
                Some(Ok(found)) => self.review(member, number, found),
                Some(Err(error)) => return Err(self.give_up(member, number, error)),
                None => {}
            }
        }
        Ok(())
    }

    #[cold]
    fn give_up(&mut self, member: &Member, number: usize, error: Error) -> Error {
        tracing::debug!("giving up a lane: {error}");
        member.count(Counter::Damaged, 1);
        self.remove(member, number);
        error
    }

    fn remove(&mut self, member: &Member, number: usize) {
        // Abandon it even if its sender seems to have left, since a stray write can make a live
        // sender seem dead.
        if let Some(mut reader) = self.readers.get_mut(number).and_then(Option::take) {
            reader.lane.abandon();
        }
        self.polled.retain(|&other| other != number);
        self.ended.retain(|&other| other != number);
        member.hive().remove_or_log(&self.lane_kind.lane(member.id(), number));
        self.adopted.word(number / 64).fetch_and(!(1 << (number % 64)), Relaxed);
    }
}
