//! The reading end of a bulk topic.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use hivesync_codec::link::SampleStamp;
use hivesync_shm::bulk::{Queue, Received};
use hivesync_shm::hive::{
    AuditTimer, ControlBlock, FileName, HiveChange, Member, Phase, ReaderCounts, ReaderSlot,
    WaitQueue, WaitStrategy,
};

use super::BulkTopic;
use super::trailer::{self, HAS_TRAILERS, TRAILER_BYTES};
use crate::refusal::{self, RefusalNotice};
use crate::stoppable_thread::StoppableThread;
use crate::topic::{BULK_SLOTS, KnownPublishers, PublisherInfo, bulk_publishers, read_publisher};
use crate::waiter::sealed::Sealed;
use crate::{Error, Result, Source};

/// How often a [`ForeignPoller`] polls.
const POLL_PERIOD: Duration = Duration::from_micros(500);

#[derive(Debug)]
struct Shared {
    queue: Queue,
    control: ControlBlock,
}

/// A thread that wakes the subscriber for frames of other iceoryx2 programs, which do not wake it
/// themselves.
#[derive(Debug)]
struct ForeignPoller {
    _thread: Option<StoppableThread>,
}

impl ForeignPoller {
    fn start(shared: &Arc<Shared>) -> Self {
        let shared = shared.clone();
        let thread = StoppableThread::spawn("hivesync-poll", move |is_over| {
            while !is_over.load(Relaxed) {
                if shared.queue.is_ready() {
                    shared.control.notify();
                }
                thread::sleep(POLL_PERIOD);
            }
        });
        // If the thread cannot start, frames are still found at each liveness interval.
        Self { _thread: thread.ok() }
    }
}

#[derive(Debug)]
struct Frames {
    poller: Option<ForeignPoller>,
    topic: String,
    refusal: RefusalNotice,
    audits: AuditTimer,
    /// Its position counts the topic's frames: those before it subscribed, those received and those
    /// missed.
    counts: ReaderCounts,
    reader_slot: ReaderSlot,
    publishers: KnownPublishers,
    shared: Arc<Shared>,
}

impl Frames {
    #[inline]
    fn look(&mut self, phase: Phase) -> bool {
        let Shared { queue, control } = &*self.shared;
        if control.member().check().is_err() || self.refusal.is_new(control) {
            return true;
        }
        if self.audits.is_due(phase) {
            let has_foreign_publishers =
                queue.service.ports()[0] > bulk_publishers(control.member().hive(), &self.topic);
            self.poller = has_foreign_publishers
                .then(|| self.poller.take().unwrap_or_else(|| ForeignPoller::start(&self.shared)));
        }
        queue.is_ready()
    }

    #[inline]
    fn take(&mut self) -> Result<Option<Frame>> {
        let Shared { queue, control } = &*self.shared;
        control.member().check()?;
        if self.refusal.take(control) {
            refusal::check(control, self.topic.as_str())?;
        }
        let [_, sent] = control.frames();
        let Some(bytes) = queue.receive(sent.saturating_sub(self.counts.position))? else {
            return Ok(None);
        };
        self.counts.position = self.counts.position.wrapping_add(1);
        // Frames carry no number. A frame counts as lost if it was sent, has not come, and cannot
        // still be in the queue.
        let mut missed = sent.saturating_sub(self.counts.position);
        if missed > 0 && queue.is_ready() {
            missed = missed.saturating_sub(queue.capacity() as u64);
        }
        self.counts.position += missed;
        self.counts.missed = self.counts.missed.saturating_add(missed);
        self.reader_slot.report(self.counts);
        // Looking for a trailer costs a cache miss, which topics with no schema are spared.
        let has_trailers = control.generation() >> HAS_TRAILERS != 0;
        let stamp = has_trailers.then(|| trailer::read(&bytes)).flatten();
        let len = bytes.len() - stamp.map_or(0, |_| TRAILER_BYTES);
        let publisher = stamp.and_then(|stamp| self.publisher(stamp.publisher));
        Ok(Some(Frame { bytes, len, missed, stamp, publisher }))
    }

    fn publisher(&mut self, id: u64) -> Option<PublisherInfo> {
        let hive = self.shared.control.member().hive();
        let file = |slot| FileName::BulkPublishers(self.topic.clone(), slot);
        let read =
            |id| (0..BULK_SLOTS).find_map(|slot| read_publisher(hive, &file(slot), Some(id)));
        self.publishers.get(id, read).cloned()
    }
}

/// Receives a bulk topic's frames, in each publisher's order. One that falls behind loses the oldest.
#[derive(Debug)]
pub struct BulkSubscriber {
    frames: Frames,
    published_before: u64,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

impl BulkSubscriber {
    pub(super) fn open(topic: &BulkTopic, is_remote: bool) -> Result<Self> {
        let (control, service) = topic.open()?;
        let queue = Queue::open(service, topic.depth)?;
        // A frame that begins after this will find the queue.
        let counts = ReaderCounts { position: control.frames()[0], ..ReaderCounts::default() };
        let reader_slot = control.register_reader(counts)?;
        let wait_queue = control.wait_queue().clone();
        if is_remote {
            control.member().hive().notify_change(HiveChange::Local);
        }
        let shared = Arc::new(Shared { queue, control });
        let frames = Frames {
            poller: Default::default(),
            topic: topic.topic.clone(),
            refusal: Default::default(),
            audits: Default::default(),
            counts,
            reader_slot,
            publishers: Default::default(),
            shared,
        };
        Ok(Self {
            frames,
            published_before: counts.position,
            wait_queue,
            wait_strategy: topic.core.wait_strategy.clone(),
        })
    }

    /// The topic's live publishers in hivesync. Those of a peer's topic are known only by their frames.
    pub fn publishers(&self) -> Vec<PublisherInfo> {
        crate::topic::local_publishers(self.member().hive(), &self.frames.topic, true)
    }

    /// How many frames the topic had had when this subscribed. They do not count as missed.
    pub fn published_before(&self) -> u64 {
        self.published_before
    }

    /// The next frame, if one is waiting.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Frame>> {
        self.frames.take()
    }

    /// Waits for the next frame. It fails while the subscriber holds four.
    #[inline]
    pub fn recv(&mut self, timeout: Duration) -> Result<Frame> {
        let Self { frames, wait_queue, wait_strategy, .. } = self;
        let look = |phase| frames.look(phase).then(|| frames.take().transpose()).flatten();
        wait_strategy.wait(wait_queue.signal(), timeout, look).unwrap_or(Err(Error::TimedOut))
    }
}

impl Source for BulkSubscriber {}

impl Sealed for BulkSubscriber {
    fn member(&self) -> &Member {
        self.frames.shared.control.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.frames.look(phase)
    }
}

/// A frame, in the memory where its publisher wrote it. It stays unchanged until it is dropped,
/// even if the publisher dies or the subscriber is dropped first.
#[derive(Debug)]
pub struct Frame {
    bytes: Received,
    /// Without any trailer.
    len: usize,
    missed: u64,
    stamp: Option<SampleStamp>,
    publisher: Option<PublisherInfo>,
}

impl Frame {
    /// Its source time. Like its sequence number and its publisher, that is known only if the frame
    /// has a [schema](BulkTopic::schema) or a type. Other frames are plain iceoryx2 samples.
    pub fn time_ns(&self) -> Option<i64> {
        self.stamp.map(|stamp| stamp.time_ns)
    }

    /// Its number among its publisher's frames, counting from 1.
    pub fn sequence(&self) -> Option<u64> {
        self.stamp.map(|stamp| stamp.sequence)
    }

    /// Who published it, and its schema.
    pub fn publisher(&self) -> Option<&PublisherInfo> {
        self.publisher.as_ref()
    }

    /// How many frames were found to be lost since the last one. While other frames are waiting, a
    /// loss may be reported a few frames late. Losses from publishers outside hivesync are not
    /// detected.
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

impl Deref for Frame {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
