//! The order of messages, and seeks.

use std::os::unix::fs::FileExt;

use hivesync::Value;
use hivesync_recording::stream::Need;
use hivesync_recording::ulog;
use hivesync_testkit::{UlogBuilder, check_seek};

use crate::{SECOND_NS, SECOND_US, count, counters, play, row};

/// Three topics that lag by different times, with parameters that change and a rare string.
fn long_log(cycles: u32) -> UlogBuilder {
    let mut log = counters(SECOND_US);
    for cycle in 0..cycles {
        let now_us = 2 * SECOND_US + 1000 * u64::from(cycle);
        log.data(0, now_us, &cycle.to_le_bytes()).data(1, now_us - 30_500, &cycle.to_le_bytes());
        if cycle % 500 == 0 {
            log.data(2, now_us - 700_000, &cycle.to_le_bytes());
            log.parameter(&format!("int32_t P{}", cycle % 7), cycle.to_le_bytes());
        }
        if cycle == 100 {
            log.text(b'6', now_us, b"once");
        }
    }
    log
}

#[test]
fn messages_that_are_logged_out_of_order_play_at_their_timestamps() {
    let played = play(&long_log(40_000));
    assert!(played.messages.iter().all(|message| message.log_ns == message.time_ns));
    assert!(played.counts("b").into_iter().eq(0..40_000));
    played.assert_notices(&[]);
}

#[test]
fn a_seek_gives_what_reading_from_the_start_would() {
    let mut played = play(&long_log(40_000));
    let mut random = fastrand::Rng::with_seed(1);
    let mut times = vec![i64::MIN, played.summary.start_ns, played.summary.end_ns, i64::MAX];
    times.extend((0..12).map(|_| random.i64(0..45_000) * 1_000_000));
    for log_ns in times {
        let choices = [Need::Nothing, Need::Following, Need::LastAndFollowing];
        let some = [(); 5].map(|()| choices[random.usize(..3)]);
        for needs in [some, [Need::LastAndFollowing; 5]] {
            check_seek(&mut *played.reader, &played.messages, log_ns, &needs).unwrap();
        }
    }
}

#[test]
fn a_seek_reads_only_from_the_checkpoint_before_it() {
    let mut log = counters(1);
    log.parameter("int32_t EARLY", [7, 0, 0, 0]);
    count(&mut log, 0..100_000);
    let file = log.file();
    let (_, mut reader) = ulog::open(file.try_clone().unwrap()).unwrap();
    // A seek that read from the start would miss the parameter that is set there.
    let zeros = vec![0; log.bytes.len() / 2];
    file.write_all_at(&zeros, 0).unwrap();
    reader.seek(71 * SECOND_NS, &[Need::LastAndFollowing]).unwrap();
    let last = reader.next().unwrap().unwrap();
    assert_eq!(row(&last).numbers, [Value::I32(7)]);
}

#[test]
fn stamps_from_before_the_log_and_from_another_boot_do_not_stretch_it() {
    let mut log = counters(20 * SECOND_US);
    log.data(1, 1200 * SECOND_US, &[0; 4]).data(2, SECOND_US, &[0; 4]);
    count(&mut log, 20_000..20_100);
    let played = play(&log);
    assert_eq!((played.summary.start_ns, played.summary.end_ns), (20 * SECOND_NS, 20_100_000_000));
    assert_eq!(played.of("b")[0].time_ns, 1200 * SECOND_NS);
    assert_eq!(played.of("c")[0].time_ns, SECOND_NS);
    played.assert_notices(&["1 message is stamped far ahead"]);
}

#[test]
fn a_topic_on_another_clock_plays_with_the_messages_around_it() {
    let mut log = counters(1);
    for number in 0..1000 {
        count(&mut log, number..number + 1);
        log.data(1, 1_700_000_000 * SECOND_US + u64::from(number), &number.to_le_bytes());
    }
    let played = play(&log);
    let times = |name| played.of(name).iter().map(|it| it.log_ns).collect::<Vec<_>>();
    assert_eq!(times("a"), times("b"));
    assert_eq!(played.summary.end_ns, SECOND_NS);
}

#[test]
fn pauses_and_slow_topics_keep_their_times() {
    let mut log = counters(1);
    count(&mut log, 0..300);
    count(&mut log, 60_000..60_001);
    log.data(1, 30 * SECOND_US, &[0; 4]);
    count(&mut log, 60_001..60_300);
    for minute in 2..6 {
        log.data(2, minute * 60 * SECOND_US, &[0; 4]);
    }
    assert!(play(&log).messages.iter().all(|message| message.log_ns == message.time_ns));
}

#[test]
fn a_header_on_another_clock_is_ignored() {
    for header_us in [0, 501 * SECOND_US, 1_700_000_000 * SECOND_US, u64::MAX] {
        let mut log = UlogBuilder::new(header_us);
        log.format("a:uint64_t timestamp;uint32_t n;").parameter("float A", [0; 4]);
        count(log.subscribe(0, "a", 0), 499_999..500_100);
        let summary = play(&log).summary;
        assert_eq!((summary.start_ns, summary.end_ns), (500 * SECOND_NS, 500_100_000_000));
    }
}

#[test]
fn a_topic_keeps_its_order_when_its_timestamps_go_back() {
    let mut log = counters(1);
    count(&mut log, 0..5000);
    log.data(0, 5, &5000_u32.to_le_bytes());
    count(&mut log, 5001..5002);
    let played = play(&log);
    assert!(played.counts("a").into_iter().eq(0..5002));
    played.assert_notices(&["1 message is stamped far behind"]);
}
