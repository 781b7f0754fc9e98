//! Forwards a table as frames. `docs/formats.md` specifies the frames.

use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::table::Decoder;
use hivesync_shm::hive::{AuditTimer, HiveChange, Member, Phase, WaitQueue, WaitStrategy};

use crate::membership::Core;
use crate::name::NameKind;
use crate::refusal::{self, RefusalNotice};
use crate::table::{Arrival, FrameSource, Mirror, TickTime};
use crate::waiter::sealed::Sealed;
use crate::{Error, FormatError, Result, Source};

/// The frames that bring a copy of a table to one tick.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TickFrames {
    /// The tick's number and times. Move the commit time to the local clock before giving it to a
    /// [`MirrorWriter`] on another host.
    pub time: TickTime,
    /// Whether the table had a live writer when the tick was read.
    pub writer_alive: bool,
    /// The frames, in order.
    pub frames: Vec<Vec<u8>>,
}

impl TickFrames {
    /// Puts together what has been received.
    pub fn new(time: TickTime, writer_alive: bool, frames: Vec<Vec<u8>>) -> Self {
        Self { time, writer_alive, frames }
    }
}

/// Reads a table as frames. [`Node::frame_reader`](crate::Node::frame_reader) makes one.
///
/// The first tick comes as a CATALOG frame, which describes the fields, and a BASELINE frame, which
/// has every value. Each later tick comes as a SYNC frame with what changed. A reader that falls a
/// whole log behind starts again with a CATALOG and a BASELINE of the newest tick.
///
/// ```
/// # use std::time::Duration;
/// # let hives = [(); 2].map(|()| hivesync_testkit::TestHive::new());
/// # let [here, there] = hives.each_ref().map(|hive| hive.join("gateway"));
/// # here.table("arm/joints").fields(["elbow"]).create()?.commit()?;
/// let mut frames = here.frame_reader("arm/joints")?;
/// let mut mirror = there.mirror_writer("rover/joints")?;
/// mirror.apply(frames.next(Duration::from_secs(1))?)?;
/// assert_eq!(there.watch("rover/joints")?.snapshot()?.fields()[0].name(), "elbow");
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct FrameReader {
    cursor: Cursor,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

#[derive(Debug)]
struct Cursor {
    name: Arc<str>,
    source: FrameSource,
    /// What the last look has found: how the source reached a new tick, or an error.
    found: Option<Result<Arrival>>,
    tick: TickFrames,
    refusal: RefusalNotice,
    audits: AuditTimer,
}

impl Cursor {
    fn look(&mut self, phase: Phase) -> bool {
        if self.found.is_none() {
            self.found = self.poll(phase).transpose();
        }
        self.found.is_some()
    }

    fn poll(&mut self, phase: Phase) -> Result<Option<Arrival>> {
        self.source.control().member().check()?;
        // Check this first, so that the writer's last tick comes before its departure.
        let writer_alive = self.source.writer_alive();
        phase.spin_until(|| self.source.has_changed());
        if let Some(arrival) = self.source.advance(self.audits.is_due(phase))? {
            return Ok(Some(arrival));
        }
        if self.refusal.take(self.source.control()) {
            refusal::check(self.source.control(), self.name.clone())?;
        }
        if !writer_alive && std::mem::take(&mut self.tick.writer_alive) {
            return Err(Error::WriterGone { table: self.name.clone() });
        }
        Ok(None)
    }

    fn take(&mut self) -> Result<&TickFrames> {
        let arrival = self.found.take().unwrap_or(Err(Error::TimedOut))?;
        let frames = &mut self.tick.frames;
        frames.clear();
        if arrival == Arrival::Logged {
            self.source.record().frames(|frame| frames.push(frame.to_vec()));
        } else if let Some(state) = self.source.state() {
            frames.resize(2, Vec::new());
            state.catalog().write_frame(self.source.tick_time().tick, &mut frames[0]);
            state.write_baseline(&mut frames[1]);
        }
        self.tick.time = self.source.tick_time();
        self.tick.writer_alive = self.source.writer_alive();
        Ok(&self.tick)
    }
}

impl FrameReader {
    pub(crate) fn open(core: &Core, table: &str) -> Result<Self> {
        let is_remote = NameKind::Table.check_anywhere(table)?;
        let source = FrameSource::open(core, table)?;
        if is_remote {
            core.member.hive().notify_change(HiveChange::Local);
        }
        let wait_queue = source.control().wait_queue().clone();
        let cursor = Cursor {
            name: table.into(),
            found: (source.tick_time().tick != 0).then_some(Ok(Arrival::Jumped)),
            source,
            tick: TickFrames::default(),
            refusal: RefusalNotice::default(),
            audits: AuditTimer::default(),
        };
        Ok(Self { cursor, wait_queue, wait_strategy: core.wait_strategy.clone() })
    }

    /// Waits for the next tick. When a writer leaves, this fails once with [`Error::WriterGone`].
    pub fn next(&mut self, timeout: Duration) -> Result<&TickFrames> {
        let Self { cursor, wait_queue, wait_strategy } = self;
        wait_strategy.wait(wait_queue.signal(), timeout, |phase| cursor.look(phase).then_some(()));
        cursor.take()
    }

    /// As [`FrameReader::next`], without waiting.
    pub fn try_next(&mut self) -> Result<Option<&TickFrames>> {
        if self.cursor.look(Phase::Poll) { self.cursor.take().map(Some) } else { Ok(None) }
    }
}

impl Source for FrameReader {}

impl Sealed for FrameReader {
    fn member(&self) -> &Member {
        self.cursor.source.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.cursor.look(phase)
    }
}

/// Writes a table from another table's frames, with the same tick numbers and source times.
/// [`Node::mirror_writer`](crate::Node::mirror_writer) makes one. Readers see an ordinary table.
#[derive(Debug)]
pub struct MirrorWriter {
    decoder: Decoder,
    mirror: Mirror,
}

impl MirrorWriter {
    pub(crate) fn open(core: &Core, table: &str) -> Result<Self> {
        NameKind::Table.check_anywhere(table)?;
        Ok(Self { decoder: Decoder::new(), mirror: Mirror::open(core, table)? })
    }

    /// Applies one tick's frames and commits the result.
    ///
    /// The frames are not trusted. If one is refused, readers keep the last good tick, and the next
    /// frames must start with a CATALOG and a BASELINE, as those of a new [`FrameReader`] do.
    pub fn apply(&mut self, tick: &TickFrames) -> Result<()> {
        for frame in &tick.frames {
            if let Err(error) = self.decoder.apply(frame) {
                self.decoder.await_baseline();
                return Err(error.into());
            }
        }
        if self.decoder.state().is_none() {
            return Err(FormatError::NoBaseline.into());
        }
        self.mirror.show(&self.decoder, tick.time, tick.writer_alive).map(drop)
    }

    /// Tells readers that the original table's writer is gone, or can no longer be reached.
    /// Dropping the mirror writer does the same.
    pub fn set_writer_gone(&mut self) {
        self.mirror.set_alive(false);
    }
}
