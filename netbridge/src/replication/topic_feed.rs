//! A topic going out.
//!
//! Under a rate cap, or on a link that is too slow, a sample is replaced only by a newer one of the
//! same stream. Each publisher is one stream. On the topic of events, each combination of author,
//! kind and tags is one.

use hivesync::Subscriber;
use hivesync::bridge_support::{EVENTS, EventClass, Phase, is_ready, ring_of, wait_queue_of};
use hivesync_codec::link::{Item, Stream, capability};

use super::Turn;
use super::backlog::{Backlog, Entry};
use super::pace::{Pace, open_stream};
use super::publishers::{DescribedPublishers, Provenance};
use crate::transport::StreamId;
use crate::{Priority, SECOND};

/// A burst may take this long to cross before its rest is skipped.
const MAX_WAIT: u64 = SECOND;
/// Ends a skip that a flat-out publisher would keep going.
const MAX_SKIPPED: usize = 1 << 16;
/// How many events one turn sorts.
const MAX_SORTED: usize = 256;
const MAX_SPARE_BUFFERS: usize = 64;

#[derive(Debug)]
pub(super) struct TopicFeed {
    subscriber: Subscriber,
    pace: Pace,
    backlog: Backlog,
    publishers: DescribedPublishers,
    /// Only the topic of events has this. It is read at once, so that urgent events can overtake
    /// others.
    urgent: Option<(Backlog, StreamId)>,
    /// Gives each urgent event a stream of its own.
    urgent_count: u64,
}

/// Sends the backlog's oldest sample, and returns how many bytes that takes.
fn send(id: u64, stream: StreamId, backlog: &mut Backlog, turn: &mut Turn<'_>) -> usize {
    let Some(Entry { provenance, payload, .. }) = backlog.pop() else { return 0 };
    let before = turn.out.unsent(stream);
    let stamp = provenance.as_ref().map(Provenance::stamp);
    let missed = std::mem::take(&mut backlog.missed);
    turn.out.push(stream, &Item::Sample { id, missed, stamp, payload: &payload });
    turn.counts.samples_sent += 1;
    turn.counts.samples_skipped = turn.counts.samples_skipped.saturating_add(missed);
    if turn.shared.scratch.spare.len() < MAX_SPARE_BUFFERS {
        turn.shared.scratch.spare.push(payload);
    }
    turn.out.unsent(stream) - before
}

impl TopicFeed {
    pub fn new(topic: &str, subscriber: Subscriber, pace: Pace, turn: &mut Turn<'_>) -> Self {
        let urgent = || (Backlog::default(), open_stream(Priority::Urgent, Stream::Control, turn));
        Self {
            subscriber,
            pace,
            backlog: Backlog::default(),
            publishers: DescribedPublishers::default(),
            urgent: (topic == EVENTS).then(urgent),
            urgent_count: 0,
        }
    }

    pub fn streams(&self) -> impl Iterator<Item = StreamId> {
        self.urgent.iter().map(|(_, stream)| *stream).chain([self.pace.stream])
    }

    fn listen(&mut self, turn: &mut Turn<'_>) {
        turn.listen(wait_queue_of(&self.subscriber));
        let phase = if turn.shared.is_audit { Phase::Audit } else { Phase::Poll };
        is_ready(&mut self.subscriber, phase);
    }

    /// Moves up to `most` samples into the backlogs, and returns whether there may be more.
    fn collect(&mut self, most: usize, replaces: bool, turn: &mut Turn<'_>) -> bool {
        for _ in 0..most {
            let sample = match self.subscriber.try_recv() {
                Ok(Some(sample)) => sample,
                Ok(None) => return false,
                Err(error) => {
                    turn.shared.report(turn.peer, "cannot read a topic for it", error);
                    continue;
                }
            };
            if sample.missed() > 0 {
                self.pace.note_overload(turn.now());
            }
            let class = match self.urgent {
                Some(_) => EventClass::of(&sample),
                None => EventClass::Stream(ring_of(&sample) as u64),
            };
            // An event has its own author and time.
            let is_stamped = self.urgent.is_none() && turn.peer_has(capability::TYPES);
            let provenance = is_stamped.then(|| Provenance {
                publisher: sample.publisher().cloned(),
                sequence: sample.sequence(),
                time_ns: sample.time_ns(),
            });
            let mut payload = turn.shared.scratch.spare.pop().unwrap_or_default();
            sample.payload().clone_into(&mut payload);
            let (backlog, stream, replaces) = match (class, &mut self.urgent) {
                (EventClass::Stream(stream), _) => (&mut self.backlog, stream, replaces),
                (EventClass::Urgent, urgent) => {
                    self.urgent_count += 1;
                    let backlog = urgent.as_mut().map_or(&mut self.backlog, |(backlog, _)| backlog);
                    (backlog, self.urgent_count, false)
                }
            };
            backlog.missed = backlog.missed.saturating_add(sample.missed());
            turn.shared
                .scratch
                .spare
                .extend(backlog.push(Entry { stream, provenance, payload }, replaces));
        }
        true
    }

    /// Reads the topic of events, and sends those that are urgent. Returns whether there were any.
    fn pass_urgent(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        self.listen(turn);
        if self.collect(MAX_SORTED, self.pace.has_max_hz(turn), turn) {
            turn.shared.wake_at(turn.now());
        }
        let mut has_sent = false;
        while let Some((urgent, stream)) = &mut self.urgent
            && !urgent.is_empty()
            && turn.has_room(*stream)
        {
            send(id, *stream, urgent, turn);
            has_sent = true;
        }
        has_sent
    }

    /// Chooses what goes next: one sample, or the newest of each stream. Returns false if the cap
    /// or the link allows nothing, or there is nothing.
    fn release(&mut self, is_first: bool, turn: &mut Turn<'_>) -> bool {
        let Self { subscriber, pace, backlog, .. } = self;
        let has_data = || !backlog.is_empty() || is_ready(subscriber, Phase::Poll);
        if !pace.may_send(turn, has_data) {
            return false;
        }
        let skips = pace.must_skip(MAX_WAIT, turn);
        if self.urgent.is_none() {
            if is_first {
                self.listen(turn);
            }
            self.collect(if skips { MAX_SKIPPED } else { 1 }, skips, turn);
        } else if skips && !self.pace.has_max_hz(turn) {
            self.backlog.keep_newest();
        }
        if self.backlog.is_empty() {
            self.pace.catch_up();
            return false;
        }
        self.backlog.release(if skips { usize::MAX } else { 1 });
        self.pace.sent(turn);
        true
    }

    /// Returns whether it has sent anything.
    pub fn pump(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        let mut has_sent = self.urgent.is_some() && self.pass_urgent(id, turn);
        let stream = self.pace.stream;
        let mut is_first = true;
        loop {
            let may_send = if self.backlog.has_released() {
                self.pace.room(turn) > 0
            } else {
                self.release(std::mem::take(&mut is_first), turn)
            };
            if !(may_send
                && self.publishers.ensure(id, stream, self.backlog.next_provenance(), turn))
            {
                return has_sent;
            }
            let bytes = send(id, stream, &mut self.backlog, turn);
            self.pace.spend(bytes, turn);
            has_sent = true;
        }
    }
}
