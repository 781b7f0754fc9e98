//! The reading end of a bulk topic.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hivesync_shm::bulk::{Queue, Received};
use hivesync_shm::hive::{
    Anchor, AuditTimer, Channel, Member, News, Patience, Phase, Place, ReaderCounts,
};

use super::BulkTopic;
use crate::refusal::{self, RefusalNotice};
use crate::topic::bulk_publishers;
use crate::waiter::sealed::Sealed;
use crate::{Error, Result, Source};

/// How often a lookout polls.
const LOOKOUT_PERIOD: Duration = Duration::from_micros(500);

#[derive(Debug)]
struct Shared {
    queue: Queue,
    anchor: Anchor,
}

/// A thread that wakes the subscriber for publishers outside hivesync, which do not.
#[derive(Debug)]
struct Lookout {
    is_over: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    member: Arc<Member>,
}

impl Lookout {
    fn start(shared: &Arc<Shared>) -> Self {
        let (is_over, member) = (Arc::<AtomicBool>::default(), shared.anchor.member().clone());
        let (shared, ends) = (shared.clone(), is_over.clone());
        let thread = thread::Builder::new().name("hivesync-lookout".into()).spawn(move || {
            while !ends.load(Relaxed) {
                if shared.queue.is_ready() {
                    shared.anchor.notify();
                }
                thread::sleep(LOOKOUT_PERIOD);
            }
        });
        // Without it, frames are found at each liveness interval.
        Self { is_over, thread: thread.ok(), member }
    }
}

impl Drop for Lookout {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        match self.thread.take() {
            Some(thread) if self.member.is_ours() => drop(thread.join()),
            thread => std::mem::forget(thread),
        }
    }
}

#[derive(Debug)]
struct Frames {
    lookout: Option<Lookout>,
    topic: String,
    refusal: RefusalNotice,
    audits: AuditTimer,
    /// Its position counts from the topic's first frame: those before it came, those received, those missed.
    counts: ReaderCounts,
    place: Place,
    shared: Arc<Shared>,
}

impl Frames {
    #[inline]
    fn look(&mut self, phase: Phase) -> bool {
        let Shared { queue, anchor } = &*self.shared;
        if anchor.member().check().is_err() || self.refusal.is_new(anchor) {
            return true;
        }
        if self.audits.is_due(phase) {
            let has_strangers =
                queue.service.ports()[0] > bulk_publishers(anchor.member().hive(), &self.topic);
            self.lookout = has_strangers
                .then(|| self.lookout.take().unwrap_or_else(|| Lookout::start(&self.shared)));
        }
        queue.is_ready()
    }

    #[inline]
    fn take(&mut self) -> Result<Option<Frame>> {
        let Shared { queue, anchor } = &*self.shared;
        anchor.member().check()?;
        if self.refusal.take(anchor) {
            refusal::check(anchor, self.topic.as_str())?;
        }
        let [_, sent] = anchor.frames();
        let Some(bytes) = queue.receive(sent.saturating_sub(self.counts.position))? else {
            return Ok(None);
        };
        self.counts.position = self.counts.position.wrapping_add(1);
        // Frames carry no number. What had been sent, has not come, and cannot be waiting, is lost.
        let mut missed = sent.saturating_sub(self.counts.position);
        if missed > 0 && queue.is_ready() {
            missed = missed.saturating_sub(queue.capacity() as u64);
        }
        self.counts.position += missed;
        self.counts.missed = self.counts.missed.saturating_add(missed);
        self.place.report(self.counts);
        Ok(Some(Frame { bytes, missed }))
    }
}

/// Receives a bulk topic's frames, in each publisher's order. One that falls behind loses the oldest.
#[derive(Debug)]
pub struct BulkSubscriber {
    frames: Frames,
    channel: Channel,
    patience: Patience,
}

impl BulkSubscriber {
    pub(super) fn open(topic: &BulkTopic, is_remote: bool) -> Result<Self> {
        let (anchor, service) = topic.open()?;
        let queue = Queue::open(service, topic.depth)?;
        // A frame that begins after this will find the queue.
        let counts = ReaderCounts { position: anchor.frames()[0], ..ReaderCounts::default() };
        let (place, channel) = (anchor.take_place(counts)?, anchor.channel().clone());
        if is_remote {
            anchor.member().hive().tell(News::Local);
        }
        let (lookout, refusal, audits) = Default::default();
        let shared = Arc::new(Shared { queue, anchor });
        let frames =
            Frames { lookout, topic: topic.topic.clone(), refusal, audits, counts, place, shared };
        Ok(Self { frames, channel, patience: topic.core.patience.clone() })
    }

    /// The next frame, if one is waiting.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Frame>> {
        self.frames.take()
    }

    /// Waits for the next frame. It fails while the subscriber holds four.
    #[inline]
    pub fn recv(&mut self, timeout: Duration) -> Result<Frame> {
        let Self { frames, channel, patience } = self;
        let look = |phase| frames.look(phase).then(|| frames.take().transpose()).flatten();
        patience.wait(channel.signal(), timeout, look).unwrap_or(Err(Error::TimedOut))
    }
}

impl Source for BulkSubscriber {}

impl Sealed for BulkSubscriber {
    fn channel(&self) -> (&Member, &Channel) {
        (self.frames.shared.anchor.member(), &self.channel)
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.frames.look(phase)
    }
}

/// A frame, where its publisher has written it. It stays as it is until it is dropped, even if the
/// publisher dies or the subscriber is dropped first.
#[derive(Debug)]
pub struct Frame {
    bytes: Received,
    missed: u64,
}

impl Frame {
    /// How many more frames are now known to have been lost. While others wait, a loss may be told a few
    /// frames late. Losses of publishers outside hivesync are not known.
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

impl Deref for Frame {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}
