//! The actors of plain tables, messages and topics.

use std::collections::HashMap;

use hivesync::{Error, FieldSpec, Node};
use hivesync_testkit::Cue;

use super::pace::{WAIT, keep_at};
use crate::checked::{ELEMENTS, TABLE, Writer, array_at, check_payload, check_tick, payload};

pub fn write(cue: &Cue, node: &Node, run: u64) {
    let (mut writer, mut spare) =
        (Writer::create(node, [0, 3, 20, run % 400][run as usize % 4]), false);
    keep_at(cue, || {
        if fastrand::u16(..500) == 0 {
            spare = !spare;
            if spare {
                writer.table.add_fields([FieldSpec::u64("spare")])
            } else {
                writer.table.remove_fields(["spare"])
            }
            .unwrap();
        }
        writer.commit() > 0
    });
}

pub fn read(cue: &Cue, node: &Node) {
    let (mut reader, mut last) = (node.watch(TABLE).unwrap(), 0);
    keep_at(cue, || match reader.next(WAIT) {
        Ok(tick) => {
            assert_eq!(std::mem::replace(&mut last, check_tick(&tick)) + tick.missed() + 1, last);
            assert!(last % 8 != 0 || check_tick(&reader.snapshot().unwrap()) >= last);
            true
        }
        Err(Error::TimedOut | Error::WriterGone { .. }) => false,
        Err(error) => panic!("{error}"),
    });
}

/// Reads the newest values whenever there are new ones, by each of the three ways.
pub fn sample(cue: &Cue, node: &Node) {
    let mut reader = node.watch(TABLE).unwrap();
    let array = reader.array::<u64>("array", ELEMENTS as usize).unwrap();
    let mut elements = [0; ELEMENTS as usize];
    let mut last = 0;
    keep_at(cue, || {
        if reader.wait(WAIT).is_err() {
            return false;
        }
        let read = match fastrand::u8(..20) {
            0 => reader.latest_in_place(|now| (now.read_array(array, &mut elements), now.tick())),
            1 => reader.snapshot().map(|now| (now.read_array(array, &mut elements), now.tick())),
            _ => reader.latest().map(|now| (now.read_array(array, &mut elements), now.tick())),
        };
        if let Err(Error::NoTick { .. }) = read {
            return false;
        }
        let (copied, tick) = read.unwrap();
        copied.unwrap();
        assert!(elements == array_at(tick), "tick {tick} is torn");
        assert!(std::mem::replace(&mut last, tick) <= tick, "tick {tick} came after a later one");
        true
    });
}

pub fn send(cue: &Cue, node: &Node, run: u64) {
    let mut sequence = 0;
    keep_at(cue, || match node.send_timeout("receiver", &payload(run, sequence), WAIT) {
        Ok(_) => (sequence += 1, true).1,
        Err(Error::Full { .. } | Error::Offline { .. }) => (std::thread::sleep(WAIT / 20), false).1,
        Err(error) => panic!("{error}"),
    });
}

pub fn receive(cue: &Cue, node: &Node) {
    let (mut inbox, mut waiter, mut last) =
        (node.inbox().unwrap(), node.waiter().unwrap(), HashMap::new());
    keep_at(cue, || {
        let _ = waiter.wait(&mut [&mut inbox], WAIT);
        let Some(message) = inbox.try_recv().unwrap() else { return false };
        let (run, sequence) = check_payload(&message);
        // A sender that started after this receiver has sent to nobody else.
        if let Some((last_run, last_sequence)) =
            last.insert(message.sender_name().to_owned(), (run, sequence))
        {
            assert!(run >= last_run, "run {run} came after run {last_run}");
            assert_eq!(sequence, if run == last_run { last_sequence + 1 } else { 0 });
        }
        true
    });
}

pub fn subscribe(cue: &Cue, node: &Node) {
    let (mut subscriber, mut last) = (node.subscribe("topic").unwrap(), HashMap::new());
    keep_at(cue, || match subscriber.recv(WAIT) {
        Ok(sample) => {
            let (run, sequence) = check_payload(&sample);
            assert!(
                last.insert(run, sequence)
                    .is_none_or(|last| last + sample.missed() + 1 == sequence)
            );
            true
        }
        Err(Error::TimedOut) => false,
        Err(error) => panic!("{error}"),
    });
}

/// Reads samples in place.
pub fn skim(cue: &Cue, node: &Node) {
    let mut subscriber = node.subscribe("topic").unwrap();
    let mut bytes = Vec::new();
    keep_at(cue, || {
        let read = subscriber.recv_in_place(WAIT, |sample| {
            bytes.resize(sample.len(), 0);
            sample.read(0, &mut bytes).unwrap();
        });
        if let Err(Error::TimedOut) = read {
            return false;
        }
        read.unwrap();
        check_payload(&bytes);
        true
    });
}

pub fn publish(cue: &Cue, node: &Node, run: u64) {
    let (mut publisher, mut sequences) = (node.publisher("topic").unwrap(), 0..);
    keep_at(cue, || {
        publisher.publish(&payload(run, sequences.next().unwrap())).unwrap();
        true
    });
}
