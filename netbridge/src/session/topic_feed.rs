//! A topic going out.

use hivesync::Subscriber;
use hivesync::gateway::{Phase, channel_of, is_ready};
use hivesync_codec::link::{Item, Stream};

use super::Turn;
use super::pace::Pace;
use crate::SECOND;

/// A burst may take this long to cross before its rest is skipped.
const PATIENCE: u64 = SECOND;
/// Ends a skip that a flat-out publisher would keep going.
const MAX_SKIPPED: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct TopicFeed {
    subscriber: Subscriber,
    pace: Pace,
}

impl TopicFeed {
    pub fn new(subscriber: Subscriber) -> Self {
        Self { subscriber, pace: Pace::default() }
    }

    /// Returns whether it has sent anything.
    pub fn pump(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        let (Self { subscriber, pace }, mut has_sent) = (self, false);
        while pace.may_send(Stream::Samples, turn, || is_ready(subscriber, Phase::Poll)) {
            if !has_sent {
                turn.listen(channel_of(subscriber));
                is_ready(subscriber, if turn.shared.is_audit { Phase::Audit } else { Phase::Poll });
            }
            let (most, mut passed) =
                (if pace.must_skip(PATIENCE, turn) { MAX_SKIPPED } else { 1 }, 0_u64);
            for _ in 0..most {
                match subscriber.try_recv() {
                    Ok(Some(sample)) => {
                        passed = passed.saturating_add(sample.missed()).saturating_add(1);
                        sample.payload().clone_into(&mut turn.shared.scratch.bytes);
                    }
                    Ok(None) => break,
                    Err(error) => {
                        turn.shared.report(turn.peer, "cannot read a topic for it", error)
                    }
                }
            }
            let Some(missed) = passed.checked_sub(1) else {
                pace.catch_up();
                break;
            };
            turn.out.push(
                Stream::Samples,
                &Item::Sample { id, missed, payload: &turn.shared.scratch.bytes },
            );
            turn.counts.samples_sent += 1;
            turn.counts.samples_skipped = turn.counts.samples_skipped.saturating_add(missed);
            pace.sent(turn);
            has_sent = true;
        }
        has_sent
    }
}
