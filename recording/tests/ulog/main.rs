//! Reads PX4 flight logs that the tests write themselves.

mod content;
mod damage;
mod limits;
mod time;

use hivesync::Value;
use hivesync_recording::stream::{Body, Message, Reader, Row, Summary};
use hivesync_recording::ulog;
use hivesync_testkit::{UlogBuilder, read_all};

const SECOND_US: u64 = 1_000_000;
const SECOND_NS: i64 = 1_000_000_000;

struct Played {
    summary: Summary,
    messages: Vec<Message>,
    reader: Box<dyn Reader>,
}

impl Played {
    fn names(&self) -> Vec<&str> {
        self.summary.streams.iter().map(|stream| stream.name.as_str()).collect()
    }

    fn of(&self, name: &str) -> Vec<&Message> {
        let stream = self.names().iter().position(|it| *it == name).expect(name);
        self.messages.iter().filter(|message| message.stream == stream).collect()
    }

    /// The field `n` of each message of a topic of [`counters`].
    fn counts(&self, name: &str) -> Vec<u32> {
        let count = |message: &Message| match row(message).numbers[1] {
            Value::U32(count) => count,
            other => panic!("{other:?} is no count"),
        };
        self.of(name).into_iter().map(count).collect()
    }

    #[track_caller]
    fn assert_notices(&self, parts: &[&str]) {
        let notices = &self.summary.notices;
        assert_eq!(notices.len(), parts.len(), "{notices:?}");
        assert!(notices.iter().zip(parts).all(|(it, part)| it.contains(part)), "{notices:?}");
    }
}

fn play(log: &UlogBuilder) -> Played {
    let (summary, mut reader) = ulog::open(log.file()).unwrap();
    let messages = read_all(&summary, &mut *reader).unwrap();
    Played { summary, messages, reader }
}

#[track_caller]
fn assert_refused(log: &UlogBuilder, part: &str) {
    let error = format!("{:#}", ulog::open(log.file()).unwrap_err());
    assert!(error.contains(part), "{error}");
}

fn row(message: &Message) -> &Row {
    let Body::Row(row) = &message.body else { panic!("{message:?} is no row") };
    row
}

/// A log in which the ids 0, 1 and 2 are the topics `a`, `b` and `c`, each with one number.
fn counters(start_us: u64) -> UlogBuilder {
    let mut log = UlogBuilder::new(start_us);
    for name in ["a", "b", "c"] {
        log.format(&format!("{name}:uint64_t timestamp;uint32_t n;"));
    }
    log.subscribe(0, "a", 0).subscribe(1, "b", 0).subscribe(2, "c", 0);
    log
}

/// Adds messages to the topic `a` of [`counters`], one for each millisecond.
fn count(log: &mut UlogBuilder, numbers: std::ops::Range<u32>) {
    for number in numbers {
        log.data(0, 1000 * u64::from(number + 1), &number.to_le_bytes());
    }
}
