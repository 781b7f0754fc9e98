//! Writes ROS 2 bags that are stored in SQLite.

use std::path::{Path, PathBuf};

use rusqlite::{Connection, params};
use tempfile::TempDir;

/// A bag's file in a temporary folder. It starts with the tables that every version of rosbag2 has.
#[derive(Debug)]
pub struct BagBuilder {
    connection: Connection,
    path: PathBuf,
    _folder: TempDir,
}

impl BagBuilder {
    /// A bag with no topics. Its pages are small, so that a few messages fill several.
    #[expect(clippy::new_without_default, reason = "it creates a file")]
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run_0.db3");
        let mut bag = Self { connection: Connection::open(&path).unwrap(), path, _folder: folder };
        bag.sql(
            "PRAGMA page_size = 512; PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY;
             CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,
                 serialization_format TEXT);
             CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                 data BLOB);
             CREATE INDEX timestamp_idx ON messages(timestamp)",
        );
        bag
    }

    /// Where the file is. Each change is in it at once.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Runs any statements.
    pub fn sql(&mut self, statements: &str) -> &mut Self {
        self.connection.execute_batch(statements).unwrap();
        self
    }

    /// Adds a topic whose messages are CDR.
    pub fn topic(&mut self, id: i64, name: &str, type_name: &str) -> &mut Self {
        let sql = "INSERT INTO topics VALUES (?, ?, ?, 'cdr')";
        self.connection.execute(sql, params![id, name, type_name]).unwrap();
        self
    }

    /// Defines a type, as newer bags do.
    pub fn definition(&mut self, type_name: &str, encoding: &str, text: &str) -> &mut Self {
        self.sql(
            "CREATE TABLE IF NOT EXISTS message_definitions(id INTEGER PRIMARY KEY,
                 topic_type TEXT, encoding TEXT, encoded_message_definition TEXT)",
        );
        let sql = "INSERT INTO message_definitions VALUES (NULL, ?, ?, ?)";
        self.connection.execute(sql, [type_name, encoding, text]).unwrap();
        self
    }

    /// Adds a message.
    pub fn message(&mut self, topic_id: i64, timestamp_ns: i64, bytes: &[u8]) -> &mut Self {
        let sql = "INSERT INTO messages VALUES (NULL, ?, ?, ?)";
        self.connection.execute(sql, params![topic_id, timestamp_ns, bytes]).unwrap();
        self
    }

    /// Adds a message as rosbag2 does with `--compression-mode message`.
    pub fn compressed(&mut self, topic_id: i64, timestamp_ns: i64, bytes: &[u8]) -> &mut Self {
        self.message(topic_id, timestamp_ns, &zstd::bulk::compress(bytes, 1).unwrap())
    }
}
