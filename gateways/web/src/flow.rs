//! Decides when a client may be sent more. Sockets and browsers would buffer many seconds of data,
//! so the client acknowledges each batch once it has handled it.

use std::collections::{HashMap, VecDeque};

use crate::limits::SILENCE_TIMEOUT;

/// How much longer than the quickest round trip a batch may be under way before nothing more is sent.
const MAX_QUEUEING_NS: u64 = 250_000_000;
/// A stream with this many bytes under way waits. So one camera has one frame under way.
const MAX_STREAM_BYTES: usize = 32 << 10;
/// With this many bytes under way, all streams wait.
const MAX_BYTES: usize = 8 << 20;
/// An empty batch is sent after this long, so that each side notices a dead connection.
const HEARTBEAT_NS: u64 = 1_000_000_000;

#[derive(Debug)]
struct Unacknowledged {
    number: u32,
    sent_ns: u64,
    /// Each stream that is in it, and its bytes.
    sizes: Vec<(u32, usize)>,
}

#[derive(Debug, Default)]
pub struct Flow {
    batches: VecDeque<Unacknowledged>,
    stream_bytes: HashMap<u32, usize>,
    bytes: usize,
    next_number: u32,
    last_sent_ns: u64,
    min_round_trip_ns: Option<u64>,
}

impl Flow {
    pub fn next_number(&self) -> u32 {
        self.next_number
    }

    pub fn sent(&mut self, sizes: Vec<(u32, usize)>, now_ns: u64) {
        for &(stream, bytes) in &sizes {
            *self.stream_bytes.entry(stream).or_default() += bytes;
            self.bytes += bytes;
        }
        self.batches.push_back(Unacknowledged { number: self.next_number, sent_ns: now_ns, sizes });
        self.next_number = self.next_number.wrapping_add(1);
        self.last_sent_ns = now_ns;
    }

    /// Takes this batch and all before it as handled.
    pub fn acknowledged(&mut self, number: u32, now_ns: u64) {
        let Some(last) = self.batches.iter().position(|it| it.number == number) else { return };
        let round_trip_ns = now_ns - self.batches[last].sent_ns;
        self.min_round_trip_ns =
            Some(self.min_round_trip_ns.unwrap_or(u64::MAX).min(round_trip_ns));
        for (stream, bytes) in self.batches.drain(..=last).flat_map(|batch| batch.sizes) {
            self.stream_bytes.entry(stream).and_modify(|under_way| *under_way -= bytes);
            self.bytes -= bytes;
        }
        self.stream_bytes.retain(|_, under_way| *under_way > 0);
    }

    fn longest_wait_ns(&self, now_ns: u64) -> u64 {
        self.batches.front().map_or(0, |oldest| now_ns - oldest.sent_ns)
    }

    pub fn may_send(&self, stream: u32, now_ns: u64) -> bool {
        self.longest_wait_ns(now_ns) <= self.min_round_trip_ns.unwrap_or(0) + MAX_QUEUEING_NS
            && self.bytes < MAX_BYTES
            && self.stream_bytes.get(&stream).is_none_or(|&bytes| bytes < MAX_STREAM_BYTES)
    }

    pub fn heartbeat_due_ns(&self) -> u64 {
        self.last_sent_ns + HEARTBEAT_NS
    }

    pub fn is_client_silent(&self, now_ns: u64) -> bool {
        u128::from(self.longest_wait_ns(now_ns)) > SILENCE_TIMEOUT.as_nanos()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;

    #[test]
    fn a_large_frame_holds_back_only_its_own_stream() {
        let mut flow = Flow::default();
        flow.sent(vec![(1, 100_000), (2, 50)], 0);
        assert!(!flow.may_send(1, MS) && flow.may_send(2, MS));
        flow.acknowledged(0, 2 * MS);
        assert!(flow.may_send(1, 2 * MS));
    }

    #[test]
    fn a_long_path_is_not_taken_for_a_queue() {
        let mut flow = Flow::default();
        flow.sent(Vec::new(), 0);
        flow.acknowledged(0, 600 * MS);
        flow.sent(vec![(1, 50)], 1000 * MS);
        assert!(flow.may_send(1, 1800 * MS) && !flow.may_send(1, 1900 * MS));
        flow.acknowledged(7, 1900 * MS);
        assert!(!flow.may_send(1, 1900 * MS), "a batch that was never sent frees nothing");
        assert!(!flow.is_client_silent(30_000 * MS) && flow.is_client_silent(32_000 * MS));
    }
}
