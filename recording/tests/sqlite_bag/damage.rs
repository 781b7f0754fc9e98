//! Files that are no bags, are damaged, or are made to keep a reader busy.

use std::fs;

use hivesync_recording::sqlite_bag;
use hivesync_testkit::{BagBuilder, hostile, setting};

use crate::{add_messages, assert_refused, play, three_topics};

const PAGE_BYTES: usize = 512;

#[test]
fn another_database_is_said_to_be_no_bag() {
    let mut other = BagBuilder::new();
    other.sql("DROP TABLE messages; CREATE TABLE messages(sender, text)");
    assert_refused(other.path(), "SQLite database but no ROS 2 bag");
    other.sql("DROP TABLE topics");
    assert_refused(other.path(), "SQLite database but no ROS 2 bag");
}

#[test]
fn tables_that_would_run_code_from_the_file_are_refused() {
    for replacement in [
        "CREATE VIEW messages AS WITH RECURSIVE endless(n) AS
             (SELECT 1 UNION ALL SELECT n FROM endless)
         SELECT 1 AS topic_id, max(n) AS timestamp, x'00' AS data FROM endless",
        "CREATE TABLE messages(topic_id, timestamp, data AS (zeroblob(200000000)))",
        "CREATE VIRTUAL TABLE messages USING fts5(topic_id, timestamp, data)",
        "CREATE TABLE messages(topic_id PRIMARY KEY, timestamp, data) WITHOUT ROWID",
        "CREATE TABLE messages(rowid, topic_id, timestamp, data)",
    ] {
        assert_refused(
            three_topics().sql("DROP TABLE messages").sql(replacement).path(),
            "no ROS 2",
        );
    }
}

#[test]
fn a_bag_that_is_cut_short_says_so() {
    let mut bag = three_topics();
    add_messages(&mut bag, 100);
    let bytes = fs::read(bag.path()).unwrap();
    let path = bag.path().with_extension("cut");
    for len in [16, 99, 100, PAGE_BYTES, bytes.len() - 1] {
        fs::write(&path, &bytes[..len]).unwrap();
        assert_refused(&path, "a SQLite file that is cut short");
    }
}

#[test]
fn an_index_that_is_missing_or_wrong_is_replaced() {
    for change in [
        "",
        "CREATE INDEX timestamp_idx ON messages(topic_id)",
        "CREATE INDEX timestamp_idx ON messages(timestamp DESC)",
        "CREATE INDEX timestamp_idx ON messages(timestamp) WHERE topic_id = 1",
        // This leaves an index that looks right, but lacks a message.
        "CREATE INDEX timestamp_idx ON messages(timestamp) WHERE topic_id = 1;
         PRAGMA writable_schema = ON;
         UPDATE sqlite_schema SET sql = 'CREATE INDEX timestamp_idx ON messages(timestamp)'
         WHERE name = 'timestamp_idx'",
    ] {
        let mut bag = three_topics();
        bag.message(1, 3, b"z").message(2, 1, b"x").message(1, 2, b"y");
        let played = play(bag.sql("DROP INDEX timestamp_idx").sql(change).path());
        assert_eq!(played.payloads(), [b"x", b"y", b"z"], "{change}");
        played.assert_notices(&["index is missing or damaged"]);
    }
}

#[test]
fn a_long_bag_with_no_index_is_played() {
    let mut bag = three_topics();
    add_messages(bag.sql("DROP INDEX timestamp_idx"), 200_000);
    assert_eq!(play(bag.path()).messages.len(), 200_000);
}

#[test]
fn messages_of_a_topic_that_is_not_listed_are_counted() {
    let played = play(three_topics().message(9, 1, b"lost").message(1, 2, b"x").path());
    assert_eq!(played.payloads(), [b"x"]);
    played.assert_notices(&["does not list are left out: 1"]);
}

#[test]
fn values_of_the_wrong_kind_and_past_the_limits_are_refused() {
    for (change, problem) in [
        ("UPDATE messages SET data = 'text'", "not stored as bytes"),
        ("UPDATE messages SET timestamp = 1.5", "timestamp"),
        ("UPDATE topics SET name = hex(zeroblob(513))", "up to 1024 bytes"),
        (
            "WITH RECURSIVE numbers(n) AS (SELECT 4 UNION ALL SELECT n + 1 FROM numbers LIMIT 16382)
             INSERT INTO topics SELECT n, '/t', 't', 'cdr' FROM numbers",
            "limit of 16384",
        ),
    ] {
        assert_refused(three_topics().message(1, 1, b"").sql(change).path(), problem);
    }
}

/// A zstd frame of repeated zeros, in blocks of 128 KiB that take four bytes each.
fn frame_of_zeros(stated_size: Option<u32>, blocks: usize) -> Vec<u8> {
    let mut frame =
        vec![0x28, 0xB5, 0x2F, 0xFD, if stated_size.is_some() { 0x80 } else { 0 }, 0x38];
    frame.extend(stated_size.iter().flat_map(|size| size.to_le_bytes()));
    frame.extend([0x02, 0, 0x10, 0].repeat(blocks - 1));
    frame.extend([0x03, 0, 0x10, 0]);
    frame
}

#[test]
fn a_message_cannot_expand_past_the_limit_or_its_stated_size() {
    let sound = play(three_topics().message(1, 1, &frame_of_zeros(Some(256 << 10), 2)).path());
    assert_eq!(sound.payloads(), [vec![0; 256 << 10]]);
    for stated_size in [Some(1 << 31), None] {
        let frame = frame_of_zeros(stated_size, 1 << 14);
        assert_refused(three_topics().message(1, 1, &frame).path(), "limit of 268435456 bytes");
    }
    let mut bag = three_topics();
    bag.message(1, 1, &frame_of_zeros(Some(1000), 1 << 14));
    let (_, mut reader) = sqlite_bag::open(bag.path()).unwrap();
    assert!(reader.next().unwrap_err().to_string().contains("a compressed message is damaged"));
}

/// Makes a table list its only page 50^15 times, through inner pages that share their children.
fn repeat_rows(bag: &mut BagBuilder, table: &str) {
    let connection = rusqlite::Connection::open(bag.path()).unwrap();
    let sql = "SELECT rootpage FROM sqlite_schema WHERE name = ?";
    let root: u32 = connection.query_row(sql, [table], |row| row.get(0)).unwrap();
    let mut bytes = fs::read(bag.path()).unwrap();
    let root_range = (root as usize - 1) * PAGE_BYTES..root as usize * PAGE_BYTES;
    let mut page = bytes[root_range.clone()].to_vec();
    for _ in 0..15 {
        bytes.extend(page);
        let child = ((bytes.len() / PAGE_BYTES) as u32).to_be_bytes();
        let cell_offset = 500_u16.to_be_bytes();
        let header = [&[5, 0, 0, 0, 49][..], &cell_offset, &[0], &child].concat();
        page = [header, cell_offset.repeat(49)].concat();
        page.resize(PAGE_BYTES, 0);
        page[500..504].copy_from_slice(&child);
    }
    bytes[root_range].copy_from_slice(&page);
    let page_count = (bytes.len() / PAGE_BYTES) as u32;
    bytes[28..32].copy_from_slice(&page_count.to_be_bytes());
    fs::write(bag.path(), bytes).unwrap();
}

#[test]
fn pages_that_repeat_their_rows_without_end_do_not_hang_the_reader() {
    for table in ["messages", "topics", "message_definitions"] {
        let mut bag = three_topics();
        repeat_rows(bag.message(1, 1, b"x"), table);
        assert_refused(bag.path(), "damaged");
    }
    // SQLite reads this table of statistics by itself, and can do without it.
    let mut bag = three_topics();
    repeat_rows(bag.message(1, 1, b"x").sql("ANALYZE"), "sqlite_stat1");
    match sqlite_bag::open(bag.path()) {
        Ok((summary, _)) => assert_eq!(summary.streams.len(), 1),
        Err(error) => assert!(error.to_string().contains("damaged"), "{error}"),
    }
}

#[test]
fn random_damage_never_panics_or_hangs() {
    for seed in 0..setting("HIVESYNC_TEST_SCRIPTS", 3000) / 3 {
        let mut random = fastrand::Rng::with_seed(seed);
        let script: Vec<_> = (0..random.usize(..600)).map(|_| random.u8(..)).collect();
        assert!(std::panic::catch_unwind(|| hostile::sqlite_bag(&script)).is_ok(), "seed {seed}");
    }
}
