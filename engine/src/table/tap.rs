//! A bridge's reader of a table, which gives the log's frames as they are.

use hivesync_codec::table::Decoder;
use hivesync_shm::hive::{Anchor, Channel, FileName, Member, Phase, Place, ReaderCounts};
use hivesync_shm::ring::broadcast::Read;

use super::Sampler;
use super::follower::Follower;
use super::record::{self, Moment};
use crate::membership::Core;
use crate::name::Named;
use crate::waiter::sealed::Sealed;
use crate::{Result, Source};

/// How a [`Tap`] has come to its tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    /// By the log's next record, whose [frames](Tap::record) lead there.
    Logged,
    /// By the snapshot. The decoder's changes are those since its last tick.
    Jumped,
}

/// One tick's record in a log.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    /// The tick.
    pub moment: Moment,
    /// Where the log goes on.
    pub position: u64,
    bytes: &'a [u8],
}

impl Record<'_> {
    /// Hands over each frame.
    #[inline]
    pub fn frames(&self, mut each: impl FnMut(&[u8])) {
        // It has been parsed before.
        let _ = record::parse(0, self.bytes, |frame| {
            each(frame);
            Ok(())
        });
    }
}

/// Follows a table of this hive for a peer, and counts as one of its readers.
#[derive(Debug)]
pub struct Tap {
    sampler: Sampler,
    follower: Follower,
    /// The last writer whose unlogged tick has been looked for.
    salvaged: u64,
    counts: ReaderCounts,
    place: Place,
    anchor: Anchor,
}

impl Tap {
    pub(crate) fn open(core: &Core, name: &str) -> Result<Self> {
        Named::Table.check(name)?;
        let anchor = Anchor::open(&core.member, FileName::Table(name.into()))?;
        let (mut sampler, mut follower) = (Sampler::new(&name.into()), Follower::default());
        follower.jump(&mut sampler, &anchor)?;
        let counts = ReaderCounts { position: follower.moment.tick, ..ReaderCounts::default() };
        Ok(Self {
            sampler,
            follower,
            salvaged: 0,
            counts,
            place: anchor.take_place(counts)?,
            anchor,
        })
    }

    /// Where to sleep until there is news.
    pub fn channel(&self) -> &Channel {
        self.anchor.channel()
    }

    /// Whether the table has a live writer.
    #[inline]
    pub fn writer_alive(&self) -> bool {
        super::view::writer_alive(&self.anchor)
    }

    /// False after damage, until it has moved on.
    pub fn is_sound(&self) -> bool {
        !self.follower.lost
    }

    /// A hint that there is a later tick.
    #[inline]
    pub fn has_news(&self) -> bool {
        self.follower.has_news(&self.anchor)
    }

    /// Moves to the next tick that can be had, if there is one.
    #[inline]
    pub fn advance(&mut self, audit: bool) -> Result<Option<Arrival>> {
        let (writers, alive) = (self.anchor.writer().0, self.writer_alive());
        let (before, Self { follower, sampler, anchor, salvaged, .. }) =
            (self.moment(), &mut *self);
        let moved = follower.advance(sampler, anchor, audit)?
            || (!alive
                && std::mem::replace(salvaged, writers) != writers
                && follower.salvage(sampler, anchor)?);
        Ok(moved.then(|| self.arrived(before)))
    }

    /// Moves to the newest tick, if that is another.
    pub fn skip_to_newest(&mut self) -> Result<Option<Arrival>> {
        let before = self.moment();
        Ok(self.follower.jump(&mut self.sampler, &self.anchor)?.then(|| self.arrived(before)))
    }

    fn arrived(&mut self, before: Moment) -> Arrival {
        self.counts.position = self.moment().tick;
        let skipped = self.counts.position.saturating_sub(before.tick).saturating_sub(1);
        self.counts.missed = self.counts.missed.saturating_add(skipped);
        self.place.report(self.counts);
        if self.follower.frame_bytes == 0 { Arrival::Jumped } else { Arrival::Logged }
    }

    /// The table at its tick.
    pub fn decoder(&self) -> &Decoder {
        &self.follower.decoder
    }

    /// Its tick, which is 0 if the table has had none.
    pub fn moment(&self) -> Moment {
        self.follower.moment
    }

    /// Tells its log from every other, and is never 0.
    pub fn source(&self) -> u64 {
        (u64::from(self.anchor.member().hive().id()) << 32 ^ self.follower.edition).max(1)
    }

    /// Its tick's record, which has frames only after [`Arrival::Logged`].
    #[inline]
    pub fn record(&self) -> Record<'_> {
        let Follower { log, moment, record, frame_bytes, .. } = &self.follower;
        let bytes = if *frame_bytes == 0 { &[][..] } else { record };
        Record { moment: *moment, position: log.as_ref().map_or(0, |log| log.position()), bytes }
    }

    /// Hands over the records from `position` on, which follow `tick`, for as long as `each` wants
    /// more. Returns whether they have led all the way to this tap's tick.
    pub fn replay(
        &self,
        mut tick: u64,
        position: u64,
        mut each: impl FnMut(Record<'_>) -> bool,
    ) -> bool {
        let Some(mut log) = self.follower.log.clone() else { return false };
        log.seek(position);
        let (mut bytes, mut is_first) = (Vec::new(), true);
        while tick < self.moment().tick {
            let Ok(Read::Record(next)) = log.read(&mut bytes) else { return false };
            // A tick that came from the snapshot has its own record next.
            if std::mem::take(&mut is_first) && next == tick {
                continue;
            }
            let Ok(moment) = record::parse(next, &bytes, |_| Ok(())) else { return false };
            if next <= tick || !each(Record { moment, position: log.position(), bytes: &bytes }) {
                return false;
            }
            tick = next;
        }
        tick == self.moment().tick
    }
}

impl Source for Tap {}

impl Sealed for Tap {
    fn channel(&self) -> (&Member, &Channel) {
        (self.anchor.member(), self.anchor.channel())
    }

    fn is_ready(&mut self, _: Phase) -> bool {
        self.has_news()
    }
}
