//! Lists a bag's messages in the order of their times.

use std::ops::ControlFlow;

use anyhow::{Result, ensure};
use rusqlite::Row;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::database::{Database, REPAIR};

/// A message's place in time. Messages with the same time keep the order in which they were stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub timestamp_ns: i64,
    pub id: i64,
}

impl Key {
    /// The first key that a message of this time can have.
    pub fn first_at(timestamp_ns: i64) -> Self {
        Self { timestamp_ns, id: i64::MIN }
    }

    /// The next key that a message can have.
    pub fn successor(self) -> Option<Self> {
        match self.id.checked_add(1) {
            Some(id) => Some(Self { id, ..self }),
            None => self.timestamp_ns.checked_add(1).map(Self::first_at),
        }
    }

    fn of(row: &Row<'_>) -> Result<Self> {
        Ok(Self { timestamp_ns: row.get(0)?, id: row.get(1)? })
    }
}

/// Tells whether two lists have the same keys, in any order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct KeyDigest {
    count: u64,
    sum: u64,
}

impl KeyDigest {
    pub fn add(&mut self, key: Key) {
        let hash = xxh3_64_with_seed(&key.timestamp_ns.to_le_bytes(), key.id as u64);
        self.count += 1;
        self.sum = self.sum.wrapping_add(hash);
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct TimeIndex {
    /// What queries select from. Naming the index keeps SQLite from ever sorting the table.
    source: &'static str,
}

impl TimeIndex {
    const STORED: Self = Self { source: "main.messages INDEXED BY timestamp_idx" };
    const REBUILT: Self = Self { source: "temp.times INDEXED BY times_idx" };

    /// The bag's own index, if it has one that lists exactly the messages of its table.
    pub fn stored(database: &Database, messages: KeyDigest) -> Option<Self> {
        let is_sound = || -> Result<bool> {
            Ok(is_on_timestamp(database)? && Self::STORED.digest(database)? == Some(messages))
        };
        is_sound().unwrap_or(false).then_some(Self::STORED)
    }

    /// Builds an index in a temporary file, which SQLite deletes.
    pub fn rebuild(database: &Database) -> Result<Self> {
        let create_table =
            "CREATE TEMP TABLE times(id INTEGER PRIMARY KEY, timestamp INTEGER, topic_id INTEGER)";
        for sql in [create_table, "CREATE INDEX temp.times_idx ON times(timestamp)"] {
            database.first_row(sql, [], |_| Ok(()))?;
        }
        let mut insert = database.connection.prepare("INSERT INTO temp.times VALUES (?, ?, ?)")?;
        database.each_row("messages", "timestamp, topic_id", |row| {
            insert.execute([row.get::<_, i64>(0)?, row.get(1)?, row.get(2)?])?;
            Ok(())
        })?;
        Ok(Self::REBUILT)
    }

    /// None if the keys are out of order.
    fn digest(self, database: &Database) -> Result<Option<KeyDigest>> {
        let sql = format!("SELECT timestamp, rowid FROM {} ORDER BY timestamp, rowid", self.source);
        let mut digest = KeyDigest::default();
        let mut last = None;
        let mut is_in_order = true;
        database.rows_until(&sql, [], |row| {
            let key = Key::of(row)?;
            is_in_order = last.replace(key) < Some(key);
            digest.add(key);
            Ok(if is_in_order { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        Ok(is_in_order.then_some(digest))
    }

    /// The key and the topic's id of up to `limit` messages, from `start` on.
    pub fn from(self, database: &Database, start: Key, limit: usize) -> Result<Vec<(Key, i64)>> {
        let mut found: Vec<(Key, i64)> = Vec::new();
        let mut take = |row: &Row<'_>| {
            let key = Key::of(row)?;
            let is_in_order = key >= start && found.last().is_none_or(|(last, _)| *last < key);
            ensure!(is_in_order, "it is a bag whose index is damaged; {REPAIR}");
            if found.len() == limit {
                return Ok(ControlFlow::Break(()));
            }
            found.push((key, row.get(2)?));
            Ok(ControlFlow::Continue(()))
        };
        // Two queries, since one would step over all the earlier messages of the same time.
        let select = format!("SELECT timestamp, rowid, topic_id FROM {}", self.source);
        let same_time = format!("{select} WHERE timestamp = ? AND rowid >= ? ORDER BY rowid");
        database.rows_until(&same_time, [start.timestamp_ns, start.id], &mut take)?;
        let later = format!("{select} WHERE timestamp > ? ORDER BY timestamp, rowid");
        database.rows_until(&later, [start.timestamp_ns], &mut take)?;
        Ok(found)
    }

    /// Gives `each` the key and the topic's id of the messages before a time, the latest first.
    pub fn back_from(
        self,
        database: &Database,
        timestamp_ns: i64,
        mut each: impl FnMut(Key, i64) -> ControlFlow<()>,
    ) -> Result<()> {
        let sql = format!(
            "SELECT timestamp, rowid, topic_id FROM {} WHERE timestamp < ?
             ORDER BY timestamp DESC, rowid DESC",
            self.source
        );
        let mut last = Key::first_at(timestamp_ns);
        database.rows_until(&sql, [timestamp_ns], |row| {
            let key = Key::of(row)?;
            ensure!(key < last, "it is a bag whose index is damaged; {REPAIR}");
            last = key;
            Ok(each(key, row.get(2)?))
        })
    }
}

/// Whether `timestamp_idx` is in rising order of `timestamp` and then of the rowid, as rosbag2's is.
fn is_on_timestamp(database: &Database) -> Result<bool> {
    let mut columns = Vec::new();
    let mut is_plain = true;
    database.rows_until("PRAGMA main.index_xinfo(timestamp_idx)", [], |row| {
        columns.push(row.get::<_, Option<String>>("name")?);
        is_plain &= !row.get::<_, bool>("desc")? && row.get::<_, String>("coll")? == "BINARY";
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(is_plain && columns == [Some("timestamp".into()), None])
}
