//! The reading end of a topic.

use std::ops::Deref;
use std::time::Duration;

use hivesync_shm::hive::{
    Anchor, AuditTimer, Channel, FileName, Member, News, Patience, Phase, Place, ReaderCounts,
};
use hivesync_shm::ring::broadcast::{self, Read};

use crate::limits::MAX_PAYLOAD_BYTES;
use crate::membership::Core;
use crate::name::Named;
use crate::refusal::{self, RefusalNotice};
use crate::waiter::sealed::Sealed;
use crate::{Error, HiveError, Result, Source};

#[derive(Debug)]
struct Seat {
    ring: broadcast::Reader,
    /// The last sequence number read or skipped.
    sequence: u64,
    /// After damage it is left alone, until an audit finds a whole newest record.
    damaged: bool,
    /// Whether a bridge writes it, which skips the numbers of samples that never came.
    has_gaps: bool,
}

impl Seat {
    /// Reads the next sample, and returns how many were missed before it.
    #[inline]
    fn read(&mut self, out: &mut Vec<u8>) -> hivesync_shm::Result<Option<u64>> {
        let sequence = match self.ring.read(out)? {
            Read::Empty => return Ok(None),
            Read::Record(sequence) if sequence == self.sequence.wrapping_add(1) => Some(sequence),
            Read::Record(sequence) if self.has_gaps && sequence > self.sequence => Some(sequence),
            Read::Record(_) => {
                return Err(HiveError::Corrupt("a topic's samples are out of order"));
            }
            Read::Lapped => self.ring.read_newest(out)?,
        };
        let sequence = sequence.ok_or(HiveError::Corrupt("a topic's ring has lost its place"))?;
        Ok(Some(self.move_to(sequence)))
    }

    /// Returns how many samples lie between.
    fn move_to(&mut self, sequence: u64) -> u64 {
        sequence.saturating_sub(std::mem::replace(&mut self.sequence, sequence)).saturating_sub(1)
    }
}

/// Receives a topic's samples, in each publisher's order. One that falls a whole ring behind goes
/// on from the newest sample, and is told how many it missed.
#[derive(Debug)]
pub struct Subscriber {
    seats: Seats,
    channel: Channel,
    patience: Patience,
}

#[derive(Debug)]
struct Seats {
    topic: String,
    is_remote: bool,
    refusal: RefusalNotice,
    seats: Vec<Seat>,
    /// A bit for each seat that has been tried, and for each of those that could not be opened.
    tried: u64,
    failed: u64,
    turn: usize,
    audits: AuditTimer,
    payload: Vec<u8>,
    /// What the last look found: how many were missed before `payload`, or an error.
    found: Option<Result<u64>>,
    /// Its position is the sum of the seats' sequence numbers.
    counts: ReaderCounts,
    place: Option<Place>,
    anchor: Anchor,
}

impl Seats {
    /// Opens the seats that `bits` lists, and returns the first failure.
    #[cold]
    fn open(&mut self, bits: u64) -> Result<()> {
        let mut outcome = Ok(());
        (self.tried, self.failed) = (self.tried | bits, self.failed & !bits);
        for number in super::seats(bits) {
            let file = FileName::Seat(self.topic.clone(), number);
            let region = self.anchor.member().hive().open_segment(&file);
            let region = region
                .and_then(|region| region.ok_or(HiveError::Corrupt("a topic's ring is missing")));
            match region.and_then(broadcast::Reader::new) {
                Ok(ring) => self.seats.push(Seat {
                    ring,
                    sequence: 0,
                    damaged: false,
                    has_gaps: self.is_remote,
                }),
                Err(error) => {
                    (self.failed, outcome) =
                        (self.failed | 1 << number, outcome.and(Err(error.into())))
                }
            }
        }
        outcome
    }

    #[inline]
    fn look(&mut self, phase: Phase) -> bool {
        if self.found.is_none() {
            self.found = self.poll(phase).transpose();
        }
        self.found.is_some()
    }

    #[inline]
    fn poll(&mut self, phase: Phase) -> Result<Option<u64>> {
        self.anchor.member().check()?;
        match self.seats.as_slice() {
            [seat] => phase.linger(seat.ring.watcher()),
            seats => phase.linger(|| seats.iter().any(|seat| seat.ring.watcher()())),
        }
        let (new, audit) = (self.anchor.edition() & !self.tried, self.audits.is_due(phase));
        if new != 0 {
            self.open(new)?;
        } else if audit && self.failed != 0 {
            // Their damage has been reported.
            self.open(self.failed).or_else(Error::unless_corrupt)?;
        }
        for _ in 0..self.seats.len() {
            self.turn = if self.turn + 1 < self.seats.len() { self.turn + 1 } else { 0 };
            let seat = &mut self.seats[self.turn];
            let read = match (seat.damaged, audit) {
                (false, false) => seat.read(&mut self.payload),
                (false, true) => seat.ring.audit().and_then(|()| seat.read(&mut self.payload)),
                (true, false) => Ok(None),
                (true, true) => {
                    let newest = seat.ring.read_newest(&mut self.payload).ok().flatten();
                    seat.damaged = newest.is_none();
                    Ok(newest
                        .filter(|&newest| newest != seat.sequence)
                        .map(|newest| seat.move_to(newest)))
                }
            };
            if let Some(missed) = read.inspect_err(|_| seat.damaged = true)? {
                return Ok(Some(missed));
            }
        }
        if self.refusal.take(&self.anchor) {
            refusal::check(&self.anchor, self.topic.as_str())?;
        }
        Ok(None)
    }

    #[inline]
    fn take(&mut self) -> Result<Sample<'_>> {
        self.anchor.member().check()?;
        let found = self.found.take().unwrap_or(Err(Error::TimedOut));
        match &found {
            Ok(missed) => {
                self.counts.position = self.counts.position.wrapping_add(*missed).wrapping_add(1);
                self.counts.missed = self.counts.missed.saturating_add(*missed);
            }
            Err(error) => self.counts.repairs += u64::from(error.is_corrupt()),
        }
        self.place.iter().for_each(|place| place.report(self.counts));
        Ok(Sample { missed: found?, payload: &self.payload, ring: self.turn })
    }
}

impl Subscriber {
    pub(crate) fn open(core: &Core, topic: &str) -> Result<Self> {
        let is_remote = Named::Topic.check_anywhere(topic)?;
        let anchor = Anchor::open(&core.member, FileName::Topic(topic.into()))?;
        let channel = anchor.channel().clone();
        let mut seats = Seats {
            topic: topic.into(),
            is_remote,
            refusal: RefusalNotice::default(),
            seats: Vec::new(),
            tried: 0,
            failed: 0,
            turn: 0,
            audits: AuditTimer::default(),
            payload: Vec::with_capacity(MAX_PAYLOAD_BYTES),
            found: None,
            counts: ReaderCounts::default(),
            place: None,
            anchor,
        };
        // Publishers pass a damaged seat by, so it must not keep subscribers out.
        seats.open(seats.anchor.edition()).or_else(Error::unless_corrupt)?;
        for seat in &mut seats.seats {
            match seat.ring.skip_to_end() {
                Ok(sequence) => seat.sequence = sequence.unwrap_or(0),
                Err(_) => seat.damaged = true,
            }
            seats.counts.position = seats.counts.position.wrapping_add(seat.sequence);
        }
        // Last, so that a publisher who counts this subscriber can rely on it.
        seats.place = Some(seats.anchor.take_place(seats.counts)?);
        if is_remote {
            core.member.hive().tell(News::Local);
        }
        Ok(Self { seats, channel, patience: core.patience.clone() })
    }

    /// The next sample, if one is waiting.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Sample<'_>>> {
        if self.seats.look(Phase::Poll) { self.seats.take().map(Some) } else { Ok(None) }
    }

    /// Waits for the next sample.
    #[inline]
    pub fn recv(&mut self, timeout: Duration) -> Result<Sample<'_>> {
        let Self { seats, channel, patience } = self;
        patience.wait(
            channel.signal(),
            timeout,
            #[inline(always)]
            |phase| seats.look(phase).then_some(()),
        );
        seats.take()
    }
}

impl Source for Subscriber {}

impl Sealed for Subscriber {
    fn channel(&self) -> (&Member, &Channel) {
        (self.seats.anchor.member(), &self.channel)
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.seats.look(phase)
    }
}

/// One payload of a topic. It is the subscriber's own copy, so holding it delays nobody.
#[derive(Debug, Clone, Copy)]
pub struct Sample<'a> {
    payload: &'a [u8],
    missed: u64,
    /// Which of its subscriber's rings it has come from.
    pub(crate) ring: usize,
}

impl<'a> Sample<'a> {
    /// The bytes that were published.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// How many of its publisher's samples were overwritten unread, or left out by a link, just
    /// before this one.
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

impl Deref for Sample<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.payload
    }
}
