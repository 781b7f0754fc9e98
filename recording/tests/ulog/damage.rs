//! Logs that are cut short, appended to or damaged.

use hivesync_recording::ulog;
use hivesync_testkit::{UlogBuilder, hostile, setting, test_data};

use crate::{assert_refused, count, counters, play};

/// The size of one message of [`counters`].
const MESSAGE_BYTES: usize = 17;

#[test]
fn a_log_that_is_cut_anywhere_plays_what_is_whole_or_says_that_it_is_cut() {
    let mut whole = counters(1);
    let data_start = whole.bytes.len();
    count(&mut whole, 0..4);
    for len in ulog::MAGIC.len()..whole.bytes.len() {
        let log = UlogBuilder { bytes: whole.bytes[..len].into() };
        if len < data_start + MESSAGE_BYTES {
            assert_refused(&log, "a ULog that is cut short");
            continue;
        }
        let played = play(&log);
        assert_eq!(played.messages.len(), (len - data_start) / MESSAGE_BYTES);
        let is_between_messages = (len - data_start).is_multiple_of(MESSAGE_BYTES);
        played.assert_notices(if is_between_messages { &[] } else { &["cut short"] });
    }
}

#[test]
fn data_that_is_appended_after_half_a_message_is_played() {
    let mut log = counters(1);
    for section in 0..3 {
        count(&mut log, 2 * section..2 * section + 2);
        log.bytes.truncate(log.bytes.len() - 5);
        log.start_appended(section as usize);
    }
    count(&mut log, 6..7);
    let played = play(&log);
    assert_eq!(played.counts("a"), [0, 2, 4, 6]);
    played.assert_notices(&[]);
}

#[test]
fn an_unknown_incompatible_flag_is_refused() {
    for (byte, bit) in [(0, 2), (7, 128)] {
        let mut log = counters(1);
        count(&mut log, 0..1);
        log.bytes[UlogBuilder::INCOMPATIBLE_FLAGS + byte] = bit;
        assert_refused(&log, "incompatible flags");
    }
}

#[test]
fn reading_resumes_at_a_sync_marker() {
    let mut log = counters(1);
    count(&mut log, 0..2);
    let offset = log.bytes.len();
    log.bytes.extend([0xEE; 700_000]);
    count(log.sync(), 2..3);
    log.bytes.extend([0; 9]);
    let played = play(&log);
    assert_eq!(played.counts("a"), [0, 1, 2]);
    played.assert_notices(&[&format!("in 2 places, first at byte {offset}; 700009 bytes")]);
}

#[test]
fn without_sync_markers_only_the_damaged_messages_are_lost() {
    let mut whole = counters(1);
    let data_start = whole.bytes.len();
    count(&mut whole, 0..5000);
    for seed in 0..50 {
        let mut log = whole.clone();
        let damaged = &mut log.bytes[data_start + 10 * MESSAGE_BYTES..][..30 * MESSAGE_BYTES];
        fastrand::Rng::with_seed(seed).fill(damaged);
        let played = play(&log);
        assert!(played.counts("a").into_iter().eq((0..10).chain(40..5000)), "seed {seed}");
        played.assert_notices(&["510 bytes are left out"]);
    }
}

#[test]
fn a_wrong_size_does_not_swallow_the_messages_after_it() {
    let mut whole = counters(1);
    let data_start = whole.bytes.len();
    count(&mut whole, 0..10);
    for size in [0, 13, 14 + 3 * MESSAGE_BYTES as u16, u16::MAX] {
        let mut log = whole.clone();
        log.bytes[data_start + MESSAGE_BYTES..][..2].copy_from_slice(&size.to_le_bytes());
        let played = play(&log);
        assert!(played.counts("a").into_iter().eq((0..1).chain(2..10)), "size {size}");
        played.assert_notices(&["damaged in 1 place"]);
    }
}

#[test]
fn a_file_that_shrinks_while_it_is_played_gives_an_error() {
    let mut log = counters(1);
    count(&mut log, 0..50_000);
    let file = log.file();
    let (_, mut reader) = ulog::open(file.try_clone().unwrap()).unwrap();
    file.set_len(1000).unwrap();
    assert!(reader.next().unwrap_err().to_string().contains("has shrunk"));
}

#[test]
fn random_damage_never_panics_or_hangs() {
    for seed in 0..setting("HIVESYNC_TEST_SCRIPTS", 3000) {
        let mut random = fastrand::Rng::with_seed(seed);
        let script: Vec<_> = (0..random.usize(..600)).map(|_| random.u8(..)).collect();
        assert!(std::panic::catch_unwind(|| hostile::ulog(&script)).is_ok(), "seed {seed}");
    }
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn a_real_flight_loses_little_to_each_damaged_stretch() {
    let whole = std::fs::read(test_data("data/recordings/px4_vtol.ulg")).unwrap();
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut log = UlogBuilder { bytes: whole.clone() };
        let offset = random.usize(100_000..900_000);
        random.fill(&mut log.bytes[offset..offset + 512]);
        let played = play(&log);
        // A lost subscription takes the few messages of its topic with it.
        assert!(played.messages.len() > 14_550, "seed {seed}: {}", played.messages.len());
        assert!(played.summary.end_ns < 28_000_000_000, "seed {seed}");
    }
}
