use std::io::{Read, Write};
use std::time::Duration;

use hivesync::policy::relay::{MessageFilter, Rate};
use hivesync::policy::requests::{Call, Exchange, Incoming, StreamId};
use hivesync::{Error, Fault, SecretKey};
use hivesync_testkit::{PATIENCE, Role, TestHive, eventually};

use crate::exchange;

fn accept(reader: &mut Exchange) -> StreamId {
    match reader.next(PATIENCE).unwrap() {
        Incoming::Stream(stream, request) if request.arguments() == b"map.bin" => stream,
        other => panic!("{other:?}"),
    }
}

const UPLOAD: fn() -> Call<'static> = || Call::new("reader", "upload", b"map.bin");

#[test]
fn a_gigabyte_reaches_a_slow_reader_in_bounded_memory() {
    const BLOCKS: usize = 1 << 14;
    let hive = TestHive::new();
    let (mut writer, mut reader) =
        (exchange(&hive, "writer", &[]), exchange(&hive, "reader", &["upload"]));
    let block = |number: usize| [number as u8; 1 << 16];
    let writing = std::thread::spawn(move || {
        allocation_counter::measure(|| {
            let stream = writer.open_stream(UPLOAD()).unwrap();
            (0..BLOCKS).for_each(|number| {
                writer.stream_io(stream, PATIENCE).write_all(&block(number)).unwrap()
            });
            writer.finish(stream, PATIENCE).unwrap();
        })
    });
    let (mut most_shared, mut buffer) = (0, [0; 1 << 16]);
    let reading = allocation_counter::measure(|| {
        let stream = accept(&mut reader);
        for number in 0..BLOCKS {
            reader.stream_io(stream, PATIENCE).read_exact(&mut buffer).unwrap();
            assert!(buffer == block(number));
            // It goes on taking frames while it dawdles, so only credit holds the writer back.
            if number % 256 == 0 {
                assert!(matches!(reader.next(Duration::from_millis(10)), Err(Error::TimedOut)));
                most_shared = hive.bytes().max(most_shared);
            }
        }
        assert_eq!(reader.read(stream, &mut buffer, PATIENCE).unwrap(), 0);
    });
    let most = [reading.bytes_max, writing.join().unwrap().bytes_max];
    assert!(
        most.iter().all(|&bytes| bytes < 1 << 20) && most_shared < 4 << 20,
        "{most:?}, {most_shared}"
    );
}

#[test]
fn a_stuck_stream_holds_up_no_other_and_says_when_it_can_go_on() {
    let hive = TestHive::new();
    let (mut writer, mut reader) =
        (exchange(&hive, "writer", &[]), exchange(&hive, "reader", &["upload"]));
    let [stuck, quick] = [(); 2].map(|()| writer.open_stream(UPLOAD()).unwrap());
    assert_eq!(writer.write(stuck, &[1; 200_000], Duration::ZERO).unwrap(), 96 << 10);
    assert!(matches!(writer.write(stuck, &[1], Duration::ZERO), Err(Error::TimedOut)));
    writer.write(quick, b"past", Duration::ZERO).unwrap();
    let ([stuck_in, quick_in], mut buffer) =
        ([accept(&mut reader), accept(&mut reader)], [0; 50_000]);
    assert_eq!(reader.read(quick_in, &mut buffer, PATIENCE).unwrap(), 4);
    reader.stream_io(stuck_in, PATIENCE).read_exact(&mut buffer).unwrap();
    assert!(matches!(writer.next(PATIENCE), Ok(Incoming::Ready(stream)) if stream == stuck));

    reader.cancel(quick_in, &Fault::new(Fault::CANCELLED, "disk full"));
    assert!(writer.finish(quick, PATIENCE).unwrap_err().to_string().contains("disk full"));
    let refused = writer.open_stream(Call::new("reader", "download", b"")).unwrap();
    assert!(matches!(reader.next(Duration::ZERO), Err(Error::TimedOut)));
    assert!(
        matches!(writer.finish(refused, PATIENCE), Err(Error::Fault(it)) if it.code == Fault::UNKNOWN_METHOD)
    );
}

fn writers_key() -> SecretKey {
    SecretKey::from_seed(&[7; 32])
}

/// A reader that has yet to see a stream, whose writer was killed after the bytes "half".
fn reader_of_killed_writer() -> (TestHive, Exchange) {
    let writer = Role::new(|cue| {
        let node = cue.node("writer").key(writers_key()).requests().join();
        let mut writer = node.unwrap().exchange().unwrap();
        let stream = writer.open_stream(UPLOAD()).unwrap();
        writer.write(stream, b"half", PATIENCE).unwrap();
        cue.say("written");
        cue.hear();
    });
    let hive = TestHive::new();
    let (reader, mut process) = (exchange(&hive, "reader", &["upload"]), writer.start(&hive, ""));
    process.expect("written");
    process.kill();
    (hive, reader)
}

#[test]
fn a_stream_whose_writer_is_killed_never_looks_whole() {
    let (_hive, mut reader) = reader_of_killed_writer();
    let (stream, mut bytes) = (accept(&mut reader), Vec::new());
    let error = reader.stream_io(stream, PATIENCE).read_to_end(&mut bytes).unwrap_err();
    assert!(bytes == b"half" && error.to_string().contains("offline"), "{error}");
}

#[test]
fn a_stream_is_not_taken_for_that_of_its_writers_successor() {
    let (hive, mut reader) = reader_of_killed_writer();
    let successor = hive.node("writer").key(writers_key()).requests().join().unwrap();
    let mut successor = successor.exchange().unwrap();
    let own = successor.open_stream(UPLOAD()).unwrap();
    successor.write(own, b"whole", PATIENCE).unwrap();
    assert!(matches!(successor.finish(own, Duration::ZERO), Err(Error::TimedOut)));

    let streams = [accept(&mut reader), accept(&mut reader)];
    let mut outcomes = streams.map(|stream| {
        let mut text = String::new();
        let read = reader.stream_io(stream, PATIENCE).read_to_string(&mut text);
        (text, read.map_err(|error| error.to_string().contains("offline")))
    });
    outcomes.sort();
    assert_eq!(outcomes, [("half".into(), Err(true)), ("whole".into(), Ok(5))]);
    successor.finish(own, PATIENCE).unwrap();
}

#[test]
fn a_screen_refuses_what_others_begin_and_makes_no_hole_in_a_stream() {
    let hive = TestHive::new();
    let message_filter =
        MessageFilter::default().rate(Rate::new(1, 20_000, Duration::from_secs(3600)));
    let mut reader = hive
        .node("reader")
        .requests()
        .message_filter(message_filter)
        .join()
        .unwrap()
        .exchange()
        .unwrap();
    reader.offer("upload", "").unwrap();
    let mut writer = exchange(&hive, "writer", &[]);
    let [taken, refused] = [(); 2].map(|()| writer.open_stream(UPLOAD()).unwrap());
    assert_eq!(writer.write(taken, &[1; 90_000], PATIENCE).unwrap(), 90_000);
    assert!(matches!(writer.finish(taken, Duration::ZERO), Err(Error::TimedOut)));
    let (stream, mut bytes) = (accept(&mut reader), Vec::new());
    assert_eq!(reader.stream_io(stream, PATIENCE).read_to_end(&mut bytes).unwrap(), 90_000);
    assert!(
        matches!(writer.finish(refused, PATIENCE), Err(Error::Fault(it)) if it.code == Fault::BUSY)
    );
}

#[test]
fn a_reader_that_tries_again_by_itself_collects_no_notices() {
    let hive = TestHive::new();
    let (mut writer, mut reader) =
        (exchange(&hive, "writer", &[]), exchange(&hive, "reader", &["upload"]));
    let (outgoing, incoming) = (writer.open_stream(UPLOAD()).unwrap(), accept(&mut reader));
    for _ in 0..3 {
        assert!(matches!(reader.read(incoming, &mut [0], Duration::ZERO), Err(Error::TimedOut)));
        writer.write(outgoing, b"x", PATIENCE).unwrap();
        assert_eq!(reader.read(incoming, &mut [0], PATIENCE).unwrap(), 1);
    }
    assert!(matches!(reader.next(Duration::ZERO), Err(Error::TimedOut)));
}

#[test]
fn a_stream_that_found_the_queue_full_is_told_when_there_is_room() {
    let hive = TestHive::new();
    let (mut writer, mut reader) =
        (exchange(&hive, "writer", &[]), exchange(&hive, "reader", &["upload"]));
    let streams = [(); 60].map(|()| writer.open_stream(UPLOAD()).unwrap());
    let stuck = streams
        .into_iter()
        .find(|&it| writer.write(it, &[1; 96 << 10], Duration::ZERO).is_err())
        .unwrap();
    eventually("it is told", || {
        let _ = reader.next(Duration::ZERO);
        matches!(writer.next(Duration::ZERO), Ok(Incoming::Ready(stream)) if stream == stuck)
    });
}
