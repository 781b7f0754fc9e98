//! The receiving end of every lane into one node.
//!
//! A few lanes are polled. The others are parked, and cost nothing until their senders flag them.

use std::collections::VecDeque;

use super::outlet::abandon_unmapped;
use super::{AuditTimer, Channel, Counter, Door, Label, MAX_LANES, Member, Phase};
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
struct Inlet {
    lane: lane::Consumer,
    label: Label,
    state: State,
    idle_polls: u32,
}

/// A record, borrowed where it lies. Dropping it gives its room back to the sender.
#[derive(Debug)]
pub struct Received<'a> {
    inlet: &'a mut Inlet,
    member: &'a Member,
}

impl Received<'_> {
    /// Who sent it.
    #[inline(always)]
    pub fn label(&self) -> &Label {
        &self.inlet.label
    }

    /// Its bytes.
    #[inline(always)]
    pub fn payload(&self) -> &[u8] {
        self.inlet.lane.payload()
    }
}

impl Drop for Received<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.member.is_ours() {
            self.inlet.lane.release();
        }
    }
}

/// Every lane into one door of a node. There is one mailbox for a door's whole life.
#[derive(Debug)]
pub struct Mailbox {
    door: Door,
    inlets: Vec<Option<Box<Inlet>>>,
    /// Served in turn, so that no sender starves another.
    polled: VecDeque<usize>,
    /// Served first and oldest first, so that what a program sent before a restart comes first.
    ended: VecDeque<usize>,
    found: usize,
    /// Lanes that are sound but could not be mapped. Audits try them again.
    unopened: Vec<usize>,
    audits: AuditTimer,
    received: u64,
    counters: Region,
    pending: PendingSet,
    adopted: Region,
    channel: Channel,
}

impl Mailbox {
    /// The mailbox of `member`, which every later call must be given.
    pub fn new(member: &Member, door: Door) -> Self {
        let (hive, id) = (member.hive(), member.id());
        Self {
            door,
            inlets: Vec::new(),
            polled: VecDeque::with_capacity(MAX_LANES),
            ended: VecDeque::with_capacity(MAX_LANES),
            found: 0,
            unopened: Vec::new(),
            audits: AuditTimer::default(),
            received: 0,
            counters: hive.counters(id),
            pending: hive.pending_lanes(id, door),
            adopted: hive.adopted_lanes(id, door),
            channel: hive.inbox_channel(id, door),
        }
    }

    /// Where to sleep until a record comes.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    #[inline(always)]
    fn inlet(&mut self, number: usize) -> &mut Inlet {
        self.inlets[number].as_mut().expect(ADOPTED)
    }

    /// Whether a record waits. A damaged lane is reported once and given up.
    #[inline(always)]
    pub fn poll(&mut self, member: &Member, phase: Phase) -> Result<bool> {
        // The usual case in a conversation, in which nothing else needs looking at.
        if self.polled.len() == 1 && self.ended.is_empty() && phase == Phase::Spin {
            self.found = self.polled[0];
            let (inlets, pending) = (&mut self.inlets, &self.pending);
            let lane = &mut inlets[self.found].as_mut().expect(ADOPTED).lane;
            let (stamped, flagged) = (lane.watcher(), pending.watcher());
            phase.linger(move || stamped() || flagged());
            if !pending.is_flagged() && matches!(lane.poll(), Ok(true)) {
                return Ok(true);
            }
        } else {
            phase.linger(|| self.has_news());
        }
        self.poll_all(member, phase)
    }

    fn has_news(&self) -> bool {
        let stamped = |&number: &usize| {
            self.inlets[number].as_ref().is_some_and(|inlet| inlet.lane.watcher()())
        };
        self.pending.is_flagged()
            || !self.ended.is_empty()
            || self.polled.len() > HOT_LANES
            || self.polled.iter().any(stamped)
    }

    fn poll_all(&mut self, member: &Member, phase: Phase) -> Result<bool> {
        if self.audits.is_due(phase) {
            self.audit(member)?;
        }
        if (self.pending.is_flagged() || !self.ended.is_empty()) && self.attend(member)? {
            return Ok(true);
        }
        for _ in 0..self.polled.len() {
            let (number, crowded) = (self.polled[0], self.polled.len() > HOT_LANES);
            let inlet = self.inlet(number);
            inlet.idle_polls = inlet.idle_polls.saturating_add(1);
            let parks = crowded && inlet.idle_polls > IDLE_POLLS;
            match if parks { inlet.lane.park().map(|idle| !idle) } else { inlet.lane.poll() } {
                Ok(true) => {
                    inlet.idle_polls = 0;
                    self.found = number;
                    return Ok(true);
                }
                Ok(false) if parks => {
                    inlet.state = State::Parked;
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
            let front = self.polled.pop_front();
            self.polled.extend(front);
        }
    }

    /// The record that [`Mailbox::poll`] has just found.
    #[inline(always)]
    pub fn take<'a>(&'a mut self, member: &'a Member) -> Received<'a> {
        self.rotate();
        self.received += 1;
        self.counters.store(Counter::Received as usize + self.door as usize, self.received);
        Received { inlet: self.inlet(self.found), member }
    }

    /// The kind and length of that record.
    #[inline(always)]
    pub fn peek(&mut self) -> (u8, usize) {
        self.inlet(self.found).lane.found()
    }

    /// The bytes of that record.
    pub fn peek_payload(&mut self) -> &[u8] {
        self.inlet(self.found).lane.payload()
    }

    /// Who has sent that record.
    pub fn peek_label(&mut self) -> &Label {
        &self.inlet(self.found).label
    }

    /// Gives up the lane of the record just found, which makes no sense to the caller.
    pub fn reject(&mut self, member: &Member, problem: &'static str) -> Error {
        self.give_up(member, self.found, Error::Corrupt(problem))
    }

    /// Does what is rarely needed. Returns whether an ended lane has a record.
    #[inline(never)]
    fn attend(&mut self, member: &Member) -> Result<bool> {
        if self.pending.is_flagged() {
            self.collect(member)?;
        }
        while let Some(&number) = self.ended.front() {
            let inlet = self.inlet(number);
            // Asked first, so that the look below sees the very last record.
            let finished = inlet.lane.is_closed() || member.hive().is_gone(inlet.label.sender);
            match inlet.lane.audit() {
                Ok(true) => {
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
        let inlet = self.inlet(number);
        inlet.lane.unpark();
        (inlet.state, inlet.idle_polls) = (State::Polled, 0);
        self.polled.push_back(number);
    }

    /// Looks at every flagged lane.
    fn collect(&mut self, member: &Member) -> Result<()> {
        let (mut outcome, mut any_new) = (Ok(()), false);
        // Another pass finds an older lane that was flagged just behind the last one's scan.
        for _ in 0..MAX_PASSES {
            let mut found_new = false;
            let mut flagged = [0_u64; MAX_LANES / 64];
            self.pending.drain(|number| flagged[number / 64] |= 1 << (number % 64));
            for number in
                (0..).zip(flagged).flat_map(|(index, bits)| crate::ring::set_bits(index, bits))
            {
                if self.inlets.get(number).is_none_or(Option::is_none) {
                    (any_new, found_new) = (true, true);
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
        // Each newcomer pays for a look at the others, so the dead never pile up.
        (0..self.inlets.len()).for_each(|number| self.review(member, number, false));
        outcome
    }

    fn adopt(&mut self, member: &Member, number: usize) -> Result<()> {
        let file = self.door.lane(member.id(), number);
        let inlet = member.hive().open_segment(&file).and_then(|words| {
            let Some(words) = words else { return Ok(None) };
            let (label, words) = Label::read(&words)?;
            let lane = lane::Consumer::new(words)?;
            Ok(Some(Inlet { lane, label, state: State::Parked, idle_polls: 0 }))
        });
        match inlet {
            Ok(Some(inlet)) => {
                self.inlets.resize_with(self.inlets.len().max(number + 1), || None);
                self.inlets[number] = Some(Box::new(inlet));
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
        let Some(Some(inlet)) = self.inlets.get_mut(number) else { return };
        if inlet.state == State::Ended {
            return;
        }
        if inlet.lane.is_closed() || !member.hive().is_alive(inlet.label.sender) {
            inlet.state = State::Ended;
            let serial = Some(inlet.label.serial);
            let serial_of =
                |other: usize| self.inlets[other].as_ref().map(|other| other.label.serial);
            let place = self.ended.partition_point(|&other| serial_of(other) < serial);
            self.ended.insert(place, number);
            self.polled.retain(|&other| other != number);
        } else if flagged && inlet.state == State::Parked {
            self.start_polling(number);
        }
    }

    /// Looks for dead senders, and for damage that polling cannot see.
    #[cold]
    fn audit(&mut self, member: &Member) -> Result<()> {
        self.unopened.drain(..).for_each(|number| self.pending.insert(number));
        self.collect(member)?;
        for number in 0..self.inlets.len() {
            match self.inlets[number].as_mut().map(|inlet| inlet.lane.audit()) {
                Some(Ok(found)) => self.review(member, number, found),
                Some(Err(error)) => return Err(self.give_up(member, number, error)),
                None => {}
            }
        }
        Ok(())
    }

    #[cold]
    fn give_up(&mut self, member: &Member, number: usize, error: Error) -> Error {
        member.count(Counter::Damaged, 1);
        self.remove(member, number);
        error
    }

    fn remove(&mut self, member: &Member, number: usize) {
        // Even if its sender seems to have left: a scribble can make a live one seem so.
        if let Some(mut inlet) = self.inlets.get_mut(number).and_then(Option::take) {
            inlet.lane.abandon();
        }
        self.polled.retain(|&other| other != number);
        self.ended.retain(|&other| other != number);
        let _ = member.hive().remove(&self.door.lane(member.id(), number));
        self.adopted.word(number / 64).fetch_and(!(1 << (number % 64)), Relaxed);
    }
}
