//! Reads ROS 2 bags in SQLite that the tests write themselves.

mod content;
mod damage;

use std::path::Path;

use hivesync_recording::sqlite_bag;
use hivesync_recording::stream::{Body, Message, Reader, Summary};
use hivesync_testkit::{BagBuilder, read_all};

struct Played {
    summary: Summary,
    messages: Vec<Message>,
    reader: Box<dyn Reader>,
}

impl Played {
    fn payloads(&self) -> Vec<&[u8]> {
        self.messages.iter().map(payload).collect()
    }

    #[track_caller]
    fn assert_notices(&self, parts: &[&str]) {
        let notices = &self.summary.notices;
        assert_eq!(notices.len(), parts.len(), "{notices:?}");
        assert!(notices.iter().zip(parts).all(|(it, part)| it.contains(part)), "{notices:?}");
    }
}

fn payload(message: &Message) -> &[u8] {
    let Body::Bytes { bytes, .. } = &message.body else { panic!("{message:?} is a row") };
    bytes
}

fn play(path: &Path) -> Played {
    let (summary, mut reader) = sqlite_bag::open(path).unwrap();
    let messages = read_all(&summary, &mut *reader).unwrap();
    Played { summary, messages, reader }
}

#[track_caller]
fn assert_refused(path: &Path, part: &str) {
    let error = format!("{:#}", sqlite_bag::open(path).unwrap_err());
    assert!(error.contains(part), "{error}");
}

/// A bag in which the ids 1, 2 and 3 are the topics `/a`, `/b` and `/c`.
fn three_topics() -> BagBuilder {
    let mut bag = BagBuilder::new();
    for (id, name) in [(1, "/a"), (2, "/b"), (3, "/c")] {
        bag.topic(id, name, "demo/msg/Blob");
    }
    bag.definition("demo/msg/Blob", "ros2msg", "uint8[] data");
    bag
}

/// Adds messages to `/a` and `/b` by turns, two for each nanosecond.
fn add_messages(bag: &mut BagBuilder, count: u32) {
    bag.sql(&format!(
        "WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT {count})
         INSERT INTO messages SELECT NULL, 1 + n % 2, n / 2, CAST(n AS BLOB) FROM numbers"
    ));
}
