//! Damaged flight logs and ROS 2 bags.

use std::fs;

use hivesync_recording::stream::{Body, Message, Need, Reader};

use super::Script;
use crate::{BagBuilder, UlogBuilder, check_row, check_seek, read_all};

const FORMATS: [&str; 3] = [
    "cell:uint64_t timestamp;float volts;uint8_t[4] _padding0;",
    "pack:uint64_t timestamp;cell[2] cells;note main;int16_t[2] raw;",
    "note:char[3] text;bool on;",
];

const BAG_CHANGES: [&str; 8] = [
    "DROP INDEX IF EXISTS timestamp_idx",
    "DROP INDEX IF EXISTS timestamp_idx; CREATE INDEX timestamp_idx ON messages(timestamp DESC)",
    "UPDATE messages SET timestamp = 'soon' WHERE id = 3",
    "UPDATE messages SET data = NULL WHERE id = 4",
    "UPDATE topics SET name = '/scan'",
    "UPDATE topics SET type = '' WHERE id = 1",
    "DELETE FROM topics WHERE id = 0",
    "UPDATE OR IGNORE messages SET id = 9223372036854775807 WHERE id = 2",
];

fn seek_anywhere(
    script: &mut Script<'_>,
    reader: &mut dyn Reader,
    all: &[Message],
    streams: usize,
) -> Result<(), String> {
    let near_ns = all.get(script.below(all.len())).map_or(0, |message| message.log_ns);
    let choices = [Need::LastAndFollowing, Need::Following, Need::Nothing];
    let needs: Vec<_> = (0..streams).map(|_| choices[script.below(3)]).collect();
    check_seek(reader, all, near_ns.saturating_add(script.below(2) as i64), &needs)
}

fn add_record(script: &mut Script<'_>, log: &mut UlogBuilder, time_us: u64) {
    let time_us = if script.below(8) == 7 { script.spoil(time_us) } else { time_us };
    let value = (script.number(1) as u32).to_le_bytes();
    match script.below(16) {
        0..=4 => log.data(0, time_us, &value),
        5..=8 => log.data(1, time_us, &[value[0]; 40]),
        9 => log.text(b'0' + script.below(9) as u8, time_us, script.bytes(5)),
        10 => log.parameter(["float A", "int32_t A", "int32_t B"][script.below(3)], value),
        11 => log.subscribe(script.below(3) as u16, ["cell", "pack", "note"][script.below(3)], 1),
        12 => log.sync(),
        13 => log.start_appended(script.below(3)),
        14 => log.record(b"BCDFILMOPQRSX"[script.below(13)], &[script.bytes(12)]),
        _ => {
            script.mutate(&mut log.bytes);
            log.bytes.resize(log.bytes.len().max(64), 0);
            log
        }
    };
}

/// A log that opens can be read to its end and from any time, and its rows fit their tables.
pub fn ulog(script: &[u8]) {
    let script = &mut Script(script);
    let mut log = UlogBuilder::new(if script.below(4) == 3 { script.spoil(1000) } else { 1000 });
    for format in FORMATS {
        let mut text = format.as_bytes().to_vec();
        if script.below(4) == 3 {
            script.mutate(&mut text);
        }
        log.record(b'F', &[&text]);
    }
    log.parameter("float A", [0; 4]).subscribe(0, "cell", 0).subscribe(1, "pack", 0);
    for index in 0..script.below(64) {
        add_record(script, &mut log, 1000 + 100 * index as u64);
    }
    script.mutate(&mut log.bytes);
    let Ok((summary, mut reader)) = hivesync_recording::ulog::open(log.file()) else { return };
    let all = read_all(&summary, &mut *reader).unwrap();
    for message in &all {
        if let Body::Row(row) = &message.body {
            check_row(row);
        }
    }
    seek_anywhere(script, &mut *reader, &all, summary.streams.len()).unwrap();
}

/// A bag that opens gives what its summary says, in order, or else an error.
pub fn sqlite_bag(script: &[u8]) {
    let script = &mut Script(script);
    let mut bag = BagBuilder::new();
    bag.sql("BEGIN").topic(0, "/scan", "a/msg/Scan").topic(1, "/log", "rcl_interfaces/msg/Log");
    bag.definition("a/msg/Scan", "ros2msg", "uint8[] ranges");
    for index in 0..script.below(48) as u64 {
        let time_ns = if script.below(8) == 7 { script.spoil(index) } else { index / 2 } as i64;
        let bytes = vec![index as u8; 4 * script.below(200)];
        match script.below(2) {
            0 => bag.message(0, time_ns, &bytes),
            _ => bag.compressed(1, time_ns, &bytes),
        };
    }
    if let Some(change) = BAG_CHANGES.get(script.below(2 * BAG_CHANGES.len())) {
        bag.sql(change);
    }
    bag.sql("COMMIT");

    let mut bytes = fs::read(bag.path()).unwrap();
    for _ in 0..script.below(4) {
        // A page's structure is at its start, and its rows are at its end.
        let page = 512 * script.below(bytes.len() / 512);
        let place = [script.below(24), 511 - script.below(200)][script.below(2)];
        bytes[page + place] = script.spoil(bytes[page + place].into()) as u8;
    }
    if script.below(4) == 3 {
        script.mutate(&mut bytes);
    }
    let path = bag.path().with_extension("damaged");
    fs::write(&path, bytes).unwrap();
    let Ok((summary, mut reader)) = hivesync_recording::sqlite_bag::open(&path) else { return };
    if let Ok(all) = read_all(&summary, &mut *reader) {
        // A seek visits pages in another order, and so may be the first to meet the damage.
        let _ = seek_anywhere(script, &mut *reader, &all, summary.streams.len());
    }
}
