//! The rings against a plain queue, on one thread, with payloads that imitate stamps.

#![cfg(not(loom))]

use std::collections::VecDeque;

use hivesync_shm::Region;
use hivesync_shm::ring::broadcast::{self, PayloadBuffer, Read};
use hivesync_shm::ring::{Wake, lane, snapshot};

/// Every word looks like the stamp of a record a little way ahead.
fn lookalikes(random: &mut fastrand::Rng, position: u64, len: usize) -> Vec<u8> {
    let stamps = std::iter::repeat_with(|| (position + random.u64(..60)) << 32 | 1 << 24 | 8);
    stamps.flat_map(u64::to_le_bytes).take(len).collect()
}

#[test]
fn a_lane_is_a_queue_that_is_full_only_when_it_must_be() {
    for (seed, lines) in (0..).zip([2, 3, 7, 33, 300]) {
        let (mut random, region) =
            (fastrand::Rng::with_seed(seed), Region::private(lane::words(lines)));
        let mut producer = lane::Producer::new(region.clone()).unwrap();
        let mut consumer = lane::Consumer::new(region).unwrap();
        let (mut queue, mut sent, mut blocked) = (VecDeque::new(), 0, None);
        for step in 0..60_000 {
            // The two ends take turns at being the faster.
            if random.u8(..10) < [3, 7][step / 500 % 2] {
                let longest = if random.u8(..4) == 0 { producer.max_len() } else { 56 };
                let len = random.usize(..=longest);
                if !producer.claim(len).unwrap() {
                    assert!(
                        !queue.is_empty()
                            || consumer.poll().is_ok_and(|_| producer.claim(len).unwrap())
                    );
                    blocked = Some(producer.room().arm(Wake::Futex)).filter(|_| !queue.is_empty());
                    continue;
                }
                let mut payload = lookalikes(&mut random, sent, len);
                producer.fill(&payload);
                // A claim may be cut short, or dropped.
                payload.truncate(if random.bool() { len } else { random.usize(..=len) });
                if random.u8(..16) != 0 {
                    producer.publish(7, payload.len());
                    queue.push_back(payload);
                    sent += 1;
                }
            } else {
                let found = consumer.audit().unwrap().then(|| consumer.payload().to_vec());
                assert_eq!(found, queue.pop_front());
                consumer.release();
                if let Some(ticket) = blocked.take_if(|_| queue.is_empty()) {
                    assert!(
                        producer.room().is_notified(ticket),
                        "a blocked producer was never told"
                    );
                }
            }
            assert_eq!(producer.backlog() as usize, queue.len());
        }
    }
}

#[test]
fn a_broadcast_reader_gets_every_record_until_it_is_lapped() {
    for (seed, lines) in (0..).zip([4, 5, 19, 64]) {
        let (mut random, region) =
            (fastrand::Rng::with_seed(seed), Region::private(broadcast::words(64 * lines, 0)));
        let mut writer = broadcast::Writer::resume(region.clone()).unwrap().0;
        let mut reader = broadcast::Reader::new(region.clone()).unwrap();
        let (mut written, mut next, mut laps, mut payload) =
            (Vec::new(), 0, 0, PayloadBuffer::default());
        for _ in 0..40_000 {
            if random.u8(..5) < 2 {
                let len = random.usize(..=writer.max_len());
                written.push(lookalikes(&mut random, writer.position(), len));
                writer.write(written.len() as u64 - 1, &written[written.len() - 1]);
                let (resumed, newest) = broadcast::Writer::resume(region.clone()).unwrap();
                assert_eq!(
                    (resumed.position(), newest),
                    (writer.position(), Some(written.len() as u64 - 1))
                );
                continue;
            }
            reader.audit().unwrap();
            // Any part can be read in place, also across the ring's end.
            let (mut start, mut part) = (0, Vec::new());
            let read = reader.clone().read_with(|it| {
                start = random.usize(..=it.size());
                part.resize(random.usize(..=it.size() - start), 0);
                it.copy(start, &mut part);
            });
            if let Read::Record(_) = read.unwrap() {
                assert_eq!(part, written[next][start..][..part.len()]);
            }
            match reader.read(&mut payload).unwrap() {
                Read::Empty => {
                    assert_eq!(next, written.len());
                    continue;
                }
                Read::Record(number) => assert_eq!(number, next as u64),
                Read::Lapped => {
                    assert!(written.len() - next > 2, "two records always fit");
                    (next, laps) = (written.len() - 1, laps + 1);
                    let newest = reader.read_newest_with(|it| payload.fill(it));
                    assert_eq!(newest.unwrap(), Some(next as u64));
                }
            }
            assert_eq!(payload.bytes(), written[next]);
            next += 1;
        }
        assert!(laps > 0);
    }
}

#[test]
fn a_slow_snapshot_reader_outlasts_a_writer_that_never_pauses() {
    let (lines, mut random) = (40, fastrand::Rng::with_seed(1));
    let (region, mut body) = (Region::private(snapshot::words(lines)), vec![0; 64 * lines]);
    let mut writer = snapshot::Writer::resume(region.clone(), lines).unwrap();
    let reader = snapshot::Reader::new(region, lines).unwrap();
    let mut history = Vec::new();
    let mut publish = |history: &mut Vec<Vec<u8>>| {
        let byte = random.usize(..body.len());
        body[byte] = random.u8(..);
        writer.touch([byte / 64]);
        writer.publish(&[0; 7], &body);
        history.push(body.clone());
    };
    publish(&mut history);
    for _ in 0..20 {
        let (oldest, mut copy) = (history.len(), vec![0; 64 * lines]);
        let read = reader.read(|view| {
            for (line, out) in copy.chunks_mut(64).enumerate() {
                view.copy(8 * line, out);
                publish(&mut history);
            }
        });
        let version = read.unwrap().unwrap().0 as usize;
        assert!(version >= oldest && copy == history[version - 1]);
    }
}
