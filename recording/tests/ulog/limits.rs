//! Formats that cannot be played, and the bounds on memory.

use hivesync_recording::stream::Need;
use hivesync_recording::ulog;
use hivesync_testkit::UlogBuilder;

use crate::{assert_refused, count, counters, play};

#[track_caller]
fn assert_left_out(formats: &[String], problem: &str) {
    let mut log = UlogBuilder::new(1);
    for format in formats {
        log.format(format);
    }
    log.subscribe(1, "bad", 0).data(1, 1, &[0; 4]);
    assert_refused(&log, problem);

    log.format("a:uint64_t timestamp;uint32_t n;").subscribe(0, "a", 0);
    count(&mut log, 0..2);
    let played = play(&log);
    assert_eq!(played.names(), ["a"]);
    played.assert_notices(&[problem]);
}

#[test]
fn a_topic_with_a_bad_format_is_left_out_with_the_reason() {
    let long_name = format!("bad:uint64_t timestamp;float {};", "x".repeat(256));
    for (format, problem) in [
        ("other:float x;", "does not define the format \"bad\""),
        ("bad:uint64_t timestamp;thing x;", "does not define the format \"thing\""),
        ("bad:uint32_t timestamp;", "no field `uint64_t timestamp`"),
        ("bad:uint64_t timestamp;bad inner;", "hold each other"),
        ("bad:uint64_t timestamp;float x;float x;", "that name twice"),
        ("bad:uint64_t timestamp;float[-1] x;", "is not a type and a name"),
        ("bad:uint64_t timestamp;float[99999999999999999999] x;", "is not a type and a name"),
        ("bad:uint64_t timestamp;double[9999999999999999999] x;", "limit of 65533 bytes"),
        (&long_name, "limit of 255 bytes"),
    ] {
        assert_left_out(&[format.into()], problem);
    }
}

#[test]
fn formats_that_nest_deeply_or_multiply_are_left_out() {
    let nest = |levels: usize, fields: &str| {
        let mut formats = vec!["bad:uint64_t timestamp;f1 x;".to_owned()];
        let level = |it: usize| format!("f{it}:{}", fields.replace('#', &format!("f{}", it + 1)));
        formats.extend((1..levels).map(level));
        formats.push(format!("f{levels}:bool x;"));
        formats
    };
    assert_left_out(&nest(5000, "# x;"), "limit of 16 levels");
    assert_left_out(&nest(15, "# a;# b;# c;# d;"), "limit of 16384");
    assert_left_out(&nest(15, "#[1000] x;"), "limit of 65533 bytes");
}

#[test]
fn too_many_declarations_are_refused() {
    let refused = |times: u32, add: &dyn Fn(&mut UlogBuilder, u32), limit: &str| {
        let mut log = counters(1);
        (0..times).for_each(|index| add(&mut log, index));
        assert_refused(&log, limit);
    };
    let wide: String = (0..5000).map(|index| format!("bool b{index};")).collect();
    refused(8192, &|log, it| _ = log.format(&format!("f{it}:bool x;")), "formats are past");
    refused(20, &|log, it| _ = log.format(&format!("f{it}:{wide}")), "formats are past");
    refused(2048, &|log, it| _ = log.subscribe(5, &format!("t{it}"), 0), "topics are past");
    refused(65_536, &|log, _| _ = log.subscribe(5, "a", 0), "subscriptions are past");
    let parameter = |log: &mut UlogBuilder, it| _ = log.parameter(&format!("float P{it}"), [0; 4]);
    refused(8193, &parameter, "parameters are past");
    let wide_instance = |log: &mut UlogBuilder, it| {
        log.format(&format!("wide:{wide}")).subscribe(5, "wide", it as u8);
    };
    refused(27, &wide_instance, "131072 fields");
}

#[test]
fn memory_stays_small_in_a_long_log_even_if_its_time_stands_still() {
    for step_us in [0, 1000] {
        let mut log = UlogBuilder::new(1);
        log.format("a:uint64_t timestamp;uint64_t[12] n;").subscribe(0, "a", 0);
        for index in 0..400_000 {
            log.data(0, 1 + index * step_us, &[0; 96]);
        }
        let file = log.file();
        let memory = allocation_counter::measure(|| {
            let (summary, mut reader) = ulog::open(file).unwrap();
            assert_eq!(std::iter::from_fn(|| reader.next().unwrap()).count(), 400_000);
            reader.seek(summary.end_ns + 1, &[Need::LastAndFollowing]).unwrap();
            assert_eq!(reader.next().unwrap().unwrap().log_ns, summary.end_ns);
        });
        assert!(memory.bytes_max < 10 << 20, "{memory:?} for {} bytes", log.bytes.len());
    }
}
