//! Scribbles over each ring, while both its ends go on.

use std::hint::black_box;

use hivesync_shm::Region;
use hivesync_shm::ring::{broadcast, lane, snapshot};

use super::Script;

fn scribble(script: &mut Script<'_>, region: &Region) {
    // The first word of a line, mostly: that is where stamps and positions lie.
    let word = script.below(region.word_count()) & if script.below(4) == 0 { !0 } else { !7 };
    region.store(word, script.spoil(region.load(word)));
}

/// A lane.
pub fn lane(script: &[u8]) {
    let script = &mut Script(script);
    let region = Region::private(lane::words(2 + script.below(30)));
    let mut producer = lane::Producer::new(region.clone()).unwrap();
    let mut consumer = lane::Consumer::new(region.clone()).unwrap();
    while !script.is_done() {
        match script.below(8) {
            0 => scribble(script, &region),
            1 => drop((consumer.audit(), consumer.park(), producer.backlog())),
            2..5 => {
                let longest = [56, producer.max_len()][script.below(2)];
                let len = script.below(longest + 1);
                if producer.claim(len).unwrap_or(false) {
                    producer.claimed_mut().fill(script.number(1) as u8);
                    producer.publish(1, len);
                }
            }
            _ => {
                if consumer.poll().unwrap_or(false) {
                    black_box(consumer.payload().to_vec());
                    consumer.release();
                }
            }
        }
    }
}

/// A broadcast ring.
pub fn broadcast(script: &[u8]) {
    let script = &mut Script(script);
    let region = Region::private(broadcast::words(64 * script.below(40), 0));
    let mut writer = broadcast::Writer::resume(region.clone()).unwrap().0;
    let mut reader = broadcast::Reader::new(region.clone()).unwrap();
    let mut out = broadcast::PayloadBuffer::default();
    while !script.is_done() {
        match script.below(12) {
            0 | 1 => scribble(script, &region),
            2 => {
                writer =
                    broadcast::Writer::resume(region.clone()).map_or(writer, |resumed| resumed.0)
            }
            3 => drop((reader.audit(), reader.read_newest_with(|it| out.fill(it)))),
            4 => reader.seek(script.spoil(writer.position())),
            5..9 => {
                let payload = vec![script.number(1) as u8; script.below(writer.max_len() + 1)];
                writer.write(script.number(1), &payload);
            }
            _ => drop(reader.read(&mut out)),
        }
        assert!(out.bytes().len() <= reader.max_len());
    }
}

/// A snapshot.
pub fn snapshot(script: &[u8]) {
    let script = &mut Script(script);
    let lines = 1 + script.below(4);
    let region = Region::private(snapshot::words(lines));
    let mut body = vec![0; 64 * lines];
    let mut writer = snapshot::Writer::resume(region.clone(), lines).unwrap();
    let reader = snapshot::Reader::new(region.clone(), lines).unwrap();
    while !script.is_done() {
        match script.below(8) {
            0 | 1 => scribble(script, &region),
            2 => writer = snapshot::Writer::resume(region.clone(), lines).unwrap_or(writer),
            3 | 4 => {
                writer.touch([script.below(lines)]);
                writer.publish(&[script.number(1); 7], &body);
            }
            _ => drop(reader.read(|view| view.copy(0, &mut body))),
        }
    }
}
