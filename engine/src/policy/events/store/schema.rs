//! The store's files, and the tables in them.

use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::event_key::Summary;
use crate::{Error, Result};

pub(super) const DATABASE: &str = "events.db";
pub(super) const LOG: &str = "events.db-wal";
/// The size to which the log is cut back after a checkpoint, while the disk has room.
pub(super) const LOG_LIMIT_BYTES: i64 = 32 << 20;
pub(super) const VERSION: i64 = 1;
/// "HSEV".
const APPLICATION: i64 = 0x4853_4556;

/// Each index also ends with the number, so it gives its events in the order of queries.
const TABLES: &str = "
    CREATE TABLE store (id INTEGER NOT NULL, newest INTEGER NOT NULL, events INTEGER NOT NULL, sum BLOB NOT NULL);
    INSERT INTO store VALUES (random(), 0, 0, zeroblob(16));
    CREATE TABLE ended_runs (id INTEGER PRIMARY KEY, newest INTEGER NOT NULL);
    CREATE TABLE events (
        number INTEGER PRIMARY KEY,
        mark BLOB NOT NULL,
        time INTEGER NOT NULL,
        kind INTEGER NOT NULL,
        author INTEGER NOT NULL, -- the key's first 8 bytes, less 2^63
        slot BLOB,               -- for what is replaced: the key, the kind and the tag d
        size INTEGER NOT NULL,
        bytes BLOB NOT NULL      -- the event, or if it is in parts, all but its content
    );
    CREATE UNIQUE INDEX by_mark ON events (mark);
    CREATE UNIQUE INDEX by_slot ON events (slot) WHERE slot IS NOT NULL;
    CREATE INDEX by_time ON events (time);
    CREATE INDEX by_kind ON events (kind, time);
    CREATE INDEX by_author ON events (author, time);
    CREATE TABLE tags (
        term INTEGER NOT NULL,   -- a hash of a key, or of a key and one value
        time INTEGER NOT NULL,
        number INTEGER NOT NULL,
        PRIMARY KEY (term, time, number)
    ) WITHOUT ROWID;
    CREATE TABLE parts (number INTEGER NOT NULL, part INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (number, part));
    CREATE TABLE uses (link BLOB PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE readers (token BLOB PRIMARY KEY) WITHOUT ROWID; -- hashes of those that have been counted
";

pub(super) type Sql<T> = rusqlite::Result<T>;

/// The key's first bytes as a number that keeps their order.
pub(super) fn author_term(start: [u8; 8]) -> i64 {
    i64::from_be_bytes(start) ^ i64::MIN
}

pub(super) fn tag_term(key: &str, value: Option<&str>) -> i64 {
    let mut hasher = blake3::Hasher::new();
    hasher.update(key.as_bytes());
    // No text has this byte.
    if let Some(value) = value {
        hasher.update(&[0xFF]).update(value.as_bytes());
    }
    i64::from_be_bytes(hasher.finalize().as_bytes().as_chunks().0[0])
}

pub(super) fn read_tally(connection: &Connection) -> Sql<Summary> {
    connection.prepare_cached("SELECT id, newest, events, sum FROM store")?.query_row([], |row| {
        Ok(Summary {
            id: row.get(0)?,
            newest: row.get(1)?,
            events: row.get(2)?,
            sum: u128::from_be_bytes(row.get(3)?),
        })
    })
}

/// A store's directory, which names itself in errors.
#[derive(Debug, Clone)]
pub(super) struct Directory(pub PathBuf);

impl Directory {
    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        Error::Store { path: self.0.clone(), problem: problem.to_string() }
    }

    pub fn with_path<T>(&self, outcome: Sql<T>) -> Result<T> {
        outcome.map_err(|cause| {
            let remedy = match cause.sqlite_error_code() {
                Some(ErrorCode::DiskFull) => "; free space on its disk, or give it a retention",
                Some(ErrorCode::SystemIoFailure) => "; see whether its disk is full or failing",
                Some(ErrorCode::NotADatabase) => {
                    "; move events.db away, or choose another directory"
                }
                Some(ErrorCode::DatabaseCorrupt) => {
                    "; restore it, or move it away and let it sync from another store"
                }
                Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly) => {
                    "; check the directory, and its permissions"
                }
                _ => "",
            };
            self.error(format!("{cause}{remedy}"))
        })
    }

    /// `options` is the query of an SQLite URI.
    fn connect(&self, flags: OpenFlags, options: &str) -> Result<Connection> {
        let path = std::path::absolute(self.0.join(DATABASE)).map_err(|cause| self.error(cause))?;
        let escaped: String =
            path.as_os_str().as_bytes().iter().map(|byte| format!("%{byte:02X}")).collect();
        let flags = flags | OpenFlags::SQLITE_OPEN_NO_MUTEX | OpenFlags::SQLITE_OPEN_URI;
        let connection = Connection::open_with_flags(format!("file:{escaped}?{options}"), flags);
        // The usual message would repeat the URI.
        let connection = self.with_path(connection.map_err(|error| match error {
            rusqlite::Error::SqliteFailure(code, _) => rusqlite::Error::SqliteFailure(
                code,
                Some(format!("unable to open database file {DATABASE}")),
            ),
            other => other,
        }))?;
        connection.set_prepared_statement_cache_capacity(32);
        self.with_path(connection.busy_timeout(Duration::from_secs(5))).map(|()| connection)
    }

    /// Returns false for a database with nothing in it.
    fn check_version(&self, connection: &Connection) -> Result<bool> {
        let question = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
                        FROM pragma_application_id, pragma_user_version";
        match self.with_path(connection.query_row(question, [], |row| row.try_into()))? {
            (APPLICATION, VERSION, _) => Ok(true),
            (APPLICATION, theirs, _) => Err(self.error(format!(
                "it has format version {theirs} and this program has version {VERSION}; upgrade the program"
            ))),
            (0, 0, 0) => Ok(false),
            _ => Err(self.error(format!("{DATABASE} is another program's; choose another directory"))),
        }
    }

    pub fn open_to_read(&self) -> Result<Connection> {
        self.open_reader("")
    }

    /// Opens a store that is not running, on a disk where SQLite cannot make its shared index of the log.
    /// The file, if there is one, is a lock that must be kept for as long as the connection.
    pub fn open_without_writing(&self) -> Result<(Connection, Option<File>)> {
        // SQLite then keeps the index in memory, and changes to the shared one if a store starts.
        let problem = match self.open_reader("readonly_shm=1") {
            Ok(connection) => return Ok((connection, None)),
            Err(problem) => problem,
        };
        // Not even empty files can be made. With no log, the database file has every event, and
        // can be read alone for as long as the lock keeps a store from starting.
        let lock = File::open(&self.0).ok().filter(|lock| lock.try_lock_shared().is_ok());
        let has_log = self.0.join(LOG).metadata().is_ok_and(|log| log.len() > 0);
        if lock.is_none() || has_log {
            return Err(problem);
        }
        Ok((self.open_reader("immutable=1")?, lock))
    }

    fn open_reader(&self, options: &str) -> Result<Connection> {
        let none = || self.error("there is none; give the directory of `serve --events`");
        if !self.0.join(DATABASE).exists() {
            return Err(none());
        }
        let connection = self.connect(OpenFlags::SQLITE_OPEN_READ_ONLY, options)?;
        // Room for the trees' inner pages, which at a million events outgrow the default.
        self.with_path(connection.execute_batch("PRAGMA cache_size = -8192"))?;
        self.check_version(&connection)?.then_some(connection).ok_or_else(none)
    }

    pub fn open_to_write(&self) -> Result<Connection> {
        let connection =
            self.connect(OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE, "")?;
        let exists = self.check_version(&connection)?;
        // FULL syncs the log at each commit. The default of WAL mode would not.
        self.with_path(connection.execute_batch(&format!(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -16384;
             PRAGMA wal_autocheckpoint = 4096; PRAGMA journal_size_limit = {LOG_LIMIT_BYTES};",
        )))?;
        if !exists {
            self.with_path(connection.execute_batch(&format!(
                "BEGIN; {TABLES} PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {VERSION}; COMMIT;"
            )))?;
        }
        Ok(connection)
    }
}
