//! The reading end of a table.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{
    Anchor, AuditTimer, Channel, FileName, Member, News, Patience, Phase, Place, ReaderCounts,
};

use super::Sampler;
use super::binding::{Bindings, Handle, Places, Wanted};
use super::follower::Follower;
use super::view::Step;
use crate::membership::Core;
use crate::name::Named;
use crate::refusal::{self, RefusalNotice};
use crate::waiter::sealed::Sealed;
use crate::{Array, Error, Field, FieldType, Result, Scalar, Source, Tick, Values};

/// Reads a table, in either of two ways that do not disturb each other:
///
/// - [`latest`](Self::latest) and [`snapshot`](Self::snapshot) give the newest values, exactly.
/// - [`next`](Self::next) gives every tick and what changed, to the fields' resolutions.
///
/// Values that are read together come from one tick. The reader follows the table through new
/// writers and new fields. While a field that it has a handle for is missing or has another type,
/// reads fail and name it; [`forget`](Self::forget) it to go on without.
#[derive(Debug)]
pub struct TableReader {
    table: Table,
    channel: Channel,
    patience: Patience,
}

#[derive(Debug)]
struct Table {
    name: Arc<str>,
    bindings: Bindings,
    sampler: Sampler,
    /// What the caller last saw of the snapshot, and which writer's leaving.
    sampled: ((u64, u64), u64),
    /// The sampler's catalog version when `snapshot` last returned.
    snapshot_catalog: u64,
    /// Whether the last read was of the snapshot rather than the log.
    samples: bool,
    follower: Follower,
    places: Places,
    /// What the last look at the log found: a tick, which the follower holds, or an error.
    found: Option<Result<()>>,
    /// The tick, and the decoder's catalog version, when `next` last returned one.
    delivered: (u64, u64),
    /// Whether the follower's changes are those since that tick.
    in_step: bool,
    /// Ticks up to here came before this reader, and so are no loss.
    opened_at: u64,
    /// The writer whose leaving `next` has reported.
    mourned: u64,
    refusal: RefusalNotice,
    audits: AuditTimer,
    counts: ReaderCounts,
    place: Place,
    anchor: Anchor,
}

impl Table {
    /// The number of the last writer if it has left, or else 0.
    #[inline(always)]
    fn departed(&self) -> u64 {
        let (writers, writer) = self.anchor.writer();
        if self.anchor.member().hive().is_alive(writer) { 0 } else { writers }
    }

    /// Whether a sample would show something new.
    #[inline]
    fn has_news(&self) -> bool {
        let (copied, mourned) = self.sampled;
        (self.anchor.edition(), self.sampler.newest_version()) != copied
            || self.departed() > mourned
            || self.refusal.is_new(&self.anchor)
            || self.anchor.member().check().is_err()
    }

    #[inline(always)]
    fn sample(&mut self, whole: bool) -> Result<Values<'_>> {
        self.anchor.member().check()?;
        let departed = self.departed();
        self.sampler.follow(&self.anchor, self.anchor.member().hive())?;
        let found =
            if whole { self.sampler.read_whole() } else { self.sampler.read_bound(&self.bindings) };
        (self.samples, self.sampled) = (true, (self.sampler.copied(), departed));
        self.refusal.take(&self.anchor);
        if self.anchor.is_refused() {
            refusal::check(&self.anchor, self.name.clone())?;
        }
        if !found? {
            let hive = self.anchor.member().hive().label().clone();
            return Err(Error::NoTick { table: self.name.clone(), hive });
        }
        self.sampler.locate(&self.bindings);
        let (sampler, moment) = (&self.sampler, self.sampler.notes().moment);
        if let Some(handle) = sampler.places().missing() {
            return Err(self.bindings.explain(handle, &self.name, sampler.catalog()));
        }
        self.counts.position = moment.tick;
        self.place.report(self.counts);
        Ok(Values {
            image: sampler.image(),
            places: sampler.places(),
            moment,
            anchor: &self.anchor,
        })
    }

    /// Whether [`Table::take`] has a tick or an error to give.
    #[inline]
    fn look(&mut self, phase: Phase) -> bool {
        if self.found.is_none() {
            self.found = self.poll(phase).map(|found| found.then_some(())).transpose();
        }
        self.found.is_some()
    }

    #[inline]
    fn poll(&mut self, phase: Phase) -> Result<bool> {
        self.anchor.member().check()?;
        let audit = self.audits.is_due(phase);
        // Asked first, so that the writer's last tick comes before the news of its leaving.
        let departed = self.departed();
        let Self { follower, sampler, anchor, .. } = self;
        follower.linger(phase);
        if follower.advance(sampler, anchor, audit)? {
            return Ok(true);
        }
        if self.refusal.take(anchor) {
            refusal::check(anchor, self.name.clone())?;
        }
        if departed <= self.mourned {
            return Ok(false);
        }
        if follower.salvage(sampler, anchor).inspect_err(|_| self.mourned = departed)? {
            return Ok(true);
        }
        self.mourned = departed;
        Err(Error::WriterGone { table: self.name.clone() })
    }

    #[inline]
    fn take(&mut self) -> Result<Tick<'_>> {
        self.anchor.member().check()?;
        self.samples = false;
        if let Err(error) = self.found.take().unwrap_or(Err(Error::TimedOut)) {
            if error.is_corrupt() {
                (self.in_step, self.counts.repairs) = (false, self.counts.repairs + 1);
                self.place.report(self.counts);
            }
            return Err(error);
        }
        let Follower { decoder, moment, frame_bytes, .. } = &self.follower;
        self.places.update(&self.bindings, decoder.catalog(), decoder.catalog_version());
        if let Some(handle) = self.places.missing() {
            self.in_step = false;
            return Err(self.bindings.explain(handle, &self.name, decoder.catalog()));
        }
        let (last, catalog) =
            std::mem::replace(&mut self.delivered, (moment.tick, decoder.catalog_version()));
        // A mirror's first tick is where its origin stood when this reader came.
        if last == 0 && self.opened_at == 0 && self.name.contains(':') {
            self.opened_at = moment.tick;
        }
        let between = |after: u64| moment.tick.saturating_sub(after).saturating_sub(1);
        self.counts.missed = self.counts.missed.saturating_add(between(last.max(self.opened_at)));
        self.counts.position = moment.tick;
        self.place.report(self.counts);
        let fields_changed = catalog != decoder.catalog_version();
        let in_step = std::mem::replace(&mut self.in_step, true) && !fields_changed;
        let changes = in_step.then(|| decoder.changes());
        let step =
            Step { missed: between(last), fields_changed, changes, frame_bytes: *frame_bytes };
        let values = Values {
            image: decoder.held(),
            places: &self.places,
            moment: *moment,
            anchor: &self.anchor,
        };
        Ok(Tick::new(values, decoder.catalog(), step))
    }
}

impl TableReader {
    pub(crate) fn open(core: &Core, name: &str) -> Result<Self> {
        let is_remote = Named::Table.check_anywhere(name)?;
        let anchor = Anchor::open(&core.member, FileName::Table(name.into()))?;
        let (name, mut follower) = (Arc::from(name), Follower::default());
        let mut sampler = Sampler::new(&name);
        let found = follower.jump(&mut sampler, &anchor)?.then_some(Ok(()));
        let counts = ReaderCounts { position: follower.moment.tick, ..ReaderCounts::default() };
        let channel = anchor.channel().clone();
        let table = Table {
            name,
            bindings: Bindings::new(),
            sampler,
            sampled: ((0, 0), 0),
            snapshot_catalog: 0,
            samples: false,
            places: Places::default(),
            found,
            delivered: (0, u64::MAX),
            in_step: false,
            opened_at: follower.moment.tick,
            follower,
            mourned: 0,
            refusal: RefusalNotice::default(),
            audits: AuditTimer::default(),
            counts,
            // Last, so that a writer who counts this reader can rely on it.
            place: anchor.take_place(counts)?,
            anchor,
        };
        if is_remote {
            core.member.hive().tell(News::Local);
        }
        Ok(Self { table, channel, patience: core.patience.clone() })
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        &self.table.name
    }

    fn bind(
        &mut self,
        name: &str,
        field_type: FieldType,
        array_len: Option<usize>,
    ) -> Result<Handle> {
        let Table { name: table, sampler, anchor, follower, bindings, .. } = &mut self.table;
        let wanted = Wanted { name: name.into(), field_type, array_len };
        anchor.member().check()?;
        // The copies at hand usually settle it, and `next` may be about to give the follower's.
        if [sampler.catalog(), follower.decoder.catalog()]
            .iter()
            .all(|known| wanted.check(table, known).is_err())
        {
            sampler.follow(anchor, anchor.member().hive())?;
            if sampler.read_whole()? {
                wanted.check(table, sampler.catalog())?;
            }
        }
        Ok(bindings.bind(wanted))
    }

    /// A handle to a field of one value. If the table has no tick yet, the first read checks it.
    pub fn field<T: Scalar>(&mut self, name: &str) -> Result<Field<T>> {
        Ok(Field { handle: self.bind(name, T::TYPE, None)?, of: PhantomData })
    }

    /// A handle to an array of `len` values. If the table has no tick yet, the first read checks it.
    pub fn array<T: Scalar>(&mut self, name: &str, len: usize) -> Result<Array<T>> {
        Ok(Array { handle: self.bind(name, T::TYPE, Some(len))?, len, of: PhantomData })
    }

    /// Gives up the handles to a field, so that reads no longer need it.
    pub fn forget(&mut self, name: &str) {
        let Table { bindings, follower, delivered, found, .. } = &mut self.table;
        bindings.forget(name);
        // A tick that was refused for want of the field can now be had.
        if follower.holds_another_than(delivered.0) {
            found.get_or_insert(Ok(()));
        }
    }

    /// The newest values of the fields that this reader has handles for. It costs only those
    /// fields and never waits; before the first commit it fails with [`Error::NoTick`].
    #[inline]
    pub fn latest(&mut self) -> Result<Values<'_>> {
        self.table.sample(false)
    }

    /// As [`TableReader::latest`], but fails with [`Error::Stale`] if the tick was committed more
    /// than `max_age` ago. Read commands this way: a table keeps its last values when its writer
    /// hangs or dies, or its link breaks.
    #[inline]
    pub fn latest_within(&mut self, max_age: Duration) -> Result<Values<'_>> {
        self.table.sample(false)?;
        let Table { name, sampler, anchor, .. } = &self.table;
        let moment = sampler.notes().moment;
        moment.check_age(name, max_age)?;
        Ok(Values { image: sampler.image(), places: sampler.places(), moment, anchor })
    }

    /// As [`TableReader::latest`], for every field. All count as changed, and none as missed.
    pub fn snapshot(&mut self) -> Result<Tick<'_>> {
        self.table.sample(true)?;
        Ok(self.sampled_tick())
    }

    /// As [`TableReader::latest_within`], for every field.
    pub fn snapshot_within(&mut self, max_age: Duration) -> Result<Tick<'_>> {
        let moment = self.table.sample(true)?.moment;
        moment.check_age(&self.table.name, max_age)?;
        Ok(self.sampled_tick())
    }

    fn sampled_tick(&mut self) -> Tick<'_> {
        let Table { sampler, snapshot_catalog, anchor, .. } = &mut self.table;
        let version = sampler.catalog_version();
        let fields_changed = std::mem::replace(snapshot_catalog, version) != version;
        let values = Values {
            image: sampler.image(),
            places: sampler.places(),
            moment: sampler.notes().moment,
            anchor,
        };
        let step = Step { missed: 0, fields_changed, changes: None, frame_bytes: 0 };
        Tick::new(values, sampler.catalog(), step)
    }

    /// Waits until [`TableReader::latest`] has a newer tick than it last gave, or the writer has
    /// left since.
    #[inline]
    pub fn wait(&mut self, timeout: Duration) -> Result<()> {
        let Self { table, channel, patience } = self;
        match patience.wait(
            channel.signal(),
            timeout,
            #[inline(always)]
            |phase| {
                table.sampler.linger(phase, table.sampled.0.1);
                table.has_news().then_some(())
            },
        ) {
            Some(()) => Ok(table.anchor.member().check()?),
            None => Err(Error::TimedOut),
        }
    }

    /// Waits for the next tick. The first is the one that was newest when the table was opened.
    ///
    /// A reader that falls a whole log behind goes on from the newest tick, and is told how many it
    /// [missed](Tick::missed). When a writer leaves, this fails once with [`Error::WriterGone`].
    #[inline]
    pub fn next(&mut self, timeout: Duration) -> Result<Tick<'_>> {
        let Self { table, channel, patience } = self;
        patience.wait(
            channel.signal(),
            timeout,
            #[inline(always)]
            |phase| table.look(phase).then_some(()),
        );
        table.take()
    }

    /// As [`TableReader::next`], without waiting.
    #[inline]
    pub fn try_next(&mut self) -> Result<Option<Tick<'_>>> {
        self.table.samples = false;
        if self.table.look(Phase::Poll) { self.table.take().map(Some) } else { Ok(None) }
    }

    /// How many of the ticks committed since the table was opened `next` has had to skip.
    pub fn missed(&self) -> u64 {
        self.table.counts.missed
    }

    /// Whether the table has a live writer. A stopped process is alive.
    pub fn writer_alive(&self) -> bool {
        super::view::writer_alive(&self.table.anchor)
    }
}

impl Source for TableReader {}

impl Sealed for TableReader {
    fn channel(&self) -> (&Member, &Channel) {
        (self.table.anchor.member(), &self.channel)
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        if self.table.samples { self.table.has_news() } else { self.table.look(phase) }
    }
}
