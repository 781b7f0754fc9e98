//! The one connection that changes a store.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, SystemTime};

use hivesync_codec::event::Layout;
use rusqlite::{Connection, ErrorCode, OptionalExtension, Transaction, params};

use super::super::calls::{EventKey, PART_BYTES};
use super::super::{Event, Outcome};
use super::event_key::{Summary, key_of, least_key};
use super::schema::{Directory, LOG, Sql, author_term, read_tally, tag_term};
use super::space::{Reserve, free_log, grow_database};
use crate::disk::take_directory;
use crate::key::random;
use crate::policy::tokens::{Token, Trust};
use crate::{Result, time};

/// How many expired events one commit removes, so that publishers wait little for it. The smaller
/// numbers are for a full disk, where the log may have no room for so large a commit.
const SWEEP_SIZES: [usize; 3] = [1024, 32, 1];

/// The time before which immutable events have expired.
pub(super) fn horizon_ns(retention: Option<Duration>) -> u64 {
    retention.and_then(|it| SystemTime::now().checked_sub(it)).map_or(0, time::to_ns)
}

pub(super) fn holds(connection: &Connection, event_key: &EventKey) -> Sql<bool> {
    connection.prepare_cached("SELECT 1 FROM events WHERE mark = ?")?.exists([**event_key])
}

/// The whole event that has this number, as the database has it. It is empty if the copies of its
/// start, or its length, disagree.
pub(super) fn stored_bytes(connection: &Connection, number: i64) -> Sql<Vec<u8>> {
    let question = "SELECT CAST(size AS INTEGER), CAST(bytes AS BLOB) FROM events WHERE number = ?";
    let (size, mut bytes): (i64, Vec<u8>) =
        connection.prepare_cached(question)?.query_row([number], |row| row.try_into())?;
    if size > PART_BYTES as i64 {
        let question = "SELECT CAST(bytes AS BLOB) FROM parts WHERE number = ? ORDER BY part";
        let mut statement = connection.prepare_cached(question)?;
        let parts = statement.query_map([number], |row| row.get(0))?;
        let whole = parts.collect::<Sql<Vec<Vec<u8>>>>()?.concat();
        bytes = if whole.starts_with(&bytes) { whole } else { Vec::new() };
    }
    Ok(if bytes.len() as i64 == size { bytes } else { Vec::new() })
}

/// The number that an event has here, and whether it is intact.
fn find(connection: &Connection, event: &Event) -> Sql<Option<(i64, bool)>> {
    let mut statement = connection.prepare_cached("SELECT number FROM events WHERE mark = ?")?;
    let Some(number) = statement.query_row([*key_of(event)], |row| row.get(0)).optional()? else {
        return Ok(None);
    };
    let bytes = stored_bytes(connection, number)?;
    // An author can make several valid signatures of one event.
    let is_intact = bytes == event.as_bytes()
        || Event::from_bytes(bytes).is_ok_and(|stored| stored.id() == event.id());
    Ok(Some((number, is_intact)))
}

fn tag_terms(event: &Layout<'_>) -> BTreeSet<i64> {
    let terms = event.tags().flat_map(|tag| {
        tag.values().map(Some).chain([None]).map(move |it| tag_term(tag.key(), it))
    });
    terms.collect()
}

/// Opens the database, with the space of the reserve if the disk has no other.
fn connect(directory: &Directory) -> Result<(Connection, Reserve)> {
    match directory.open_to_write() {
        Ok(connection) => Ok((connection, Reserve::release(directory.path()))),
        Err(_) if Reserve::is_kept_in(directory.path()) => {
            let reserve = Reserve::release(directory.path());
            Ok((directory.open_to_write()?, reserve))
        }
        Err(error) => Err(error),
    }
}

/// Whether more space might help. SQLite reports some kinds of a full disk, such as a quota, as I/O errors.
fn may_lack_space(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure))
}

#[derive(Debug)]
pub(super) struct Writer {
    connection: Connection,
    pub directory: Directory,
    pub retention: Option<Duration>,
    /// As of the last commit.
    pub summary: Summary,
    /// The id that this run will have.
    run: i64,
    /// After the connection, since closing that frees the space which this keeps.
    _reserve: Reserve,
    _lock: File,
}

impl Writer {
    pub fn open(path: &Path, retention: Option<Duration>) -> Result<Self> {
        let directory = Directory(path.into());
        let lock = take_directory(path, "store").map_err(|problem| directory.error(problem))?;
        // A store that was killed may have written a commit and not synced it. That would be
        // acknowledged as a duplicate, so it must be on disk first.
        let log = fs::File::open(path.join(LOG));
        log.map_or(Ok(()), |log| log.sync_all()).map_err(|cause| directory.error(cause))?;
        let (connection, reserve) = connect(&directory)?;
        let summary = directory.with_path(read_tally(&connection))?;
        reserve.extend_log();
        Ok(Self {
            connection,
            directory,
            retention,
            summary,
            run: i64::from_be_bytes(random()?),
            _reserve: reserve,
            _lock: lock,
        })
    }

    pub fn holds_intact(&self, event: &Event) -> Result<bool> {
        let found = self.directory.with_path(find(&self.connection, event))?;
        Ok(found.is_some_and(|(_, is_intact)| is_intact))
    }

    /// While this lives, reads share one transaction, and do not each take and drop the file locks.
    pub fn reading(&self) -> Option<Transaction<'_>> {
        self.connection.unchecked_transaction().ok()
    }

    /// Returns once all that `work` has done is on disk. If it fails, none of it has been done.
    pub fn commit<T>(&mut self, work: impl FnMut(&mut Change<'_>) -> Sql<T>) -> Result<T> {
        let outcome = self.commit_reusing_log(work);
        self.directory.with_path(outcome)
    }

    /// If a file cannot grow, moves the log into the database and tries again from the log's start.
    fn commit_reusing_log<T>(&mut self, mut work: impl FnMut(&mut Change<'_>) -> Sql<T>) -> Sql<T> {
        match self.commit_once(&mut work) {
            Err(error) if may_lack_space(&error) => {
                if let Err(cause) = free_log(&self.connection) {
                    tracing::warn!(
                        "the event store cannot free its log after \"{error}\": {cause}"
                    );
                }
                self.commit_once(&mut work)
            }
            outcome => outcome,
        }
    }

    fn commit_once<T>(&mut self, work: impl FnOnce(&mut Change<'_>) -> Sql<T>) -> Sql<T> {
        let transaction = self.connection.transaction()?;
        let mut change =
            Change { connection: &transaction, summary: self.summary, is_growing: false };
        let outcome = work(&mut change)?;
        if change.summary.newest != self.summary.newest && self.summary.id != self.run {
            change.run(
                "INSERT INTO ended_runs VALUES (?, ?)",
                [self.summary.id, self.summary.newest],
            )?;
            change.summary.id = self.run;
        }
        let summary @ Summary { id, newest, events, sum } = change.summary;
        if summary != self.summary {
            change.run(
                "UPDATE store SET id = ?, newest = ?, events = ?, sum = ?",
                params![id, newest, events, sum.to_be_bytes()],
            )?;
        }
        // A removal goes ahead in any case, since it is the way out of a full disk.
        if change.is_growing {
            grow_database(&transaction)?;
        }
        transaction.commit()?;
        self.summary = summary;
        Ok(outcome)
    }

    /// Removes some of what has expired, and returns whether there may be more.
    pub fn sweep(&mut self) -> Result<bool> {
        let horizon = least_key(horizon_ns(self.retention));
        let mut outcome = Ok(false);
        for most in SWEEP_SIZES {
            outcome = self.commit_reusing_log(|change| change.remove_before(&horizon, most));
            if !outcome.as_ref().is_err_and(may_lack_space) {
                break;
            }
        }
        self.directory.with_path(outcome)
    }
}

/// A commit in the making.
pub(super) struct Change<'a> {
    connection: &'a Connection,
    pub summary: Summary,
    /// Whether it adds anything to the database.
    is_growing: bool,
}

impl Change<'_> {
    /// Removes up to `most` events whose keys are below `horizon`, and returns whether there may be more.
    fn remove_before(&mut self, horizon: &EventKey, most: usize) -> Sql<bool> {
        let mut expired =
            self.connection.prepare_cached("SELECT number FROM events WHERE mark < ? LIMIT ?")?;
        let numbers = expired
            .query_map(params![**horizon, most as i64], |row| row.get(0))?
            .collect::<Sql<Vec<_>>>()?;
        numbers.iter().try_for_each(|&number| self.remove(number))?;
        Ok(numbers.len() == most)
    }

    fn run(&self, statement: &str, values: impl rusqlite::Params) -> Sql<()> {
        self.connection.prepare_cached(statement)?.execute(values).map(drop)
    }

    /// Counts one use of a token, unless it has had them all.
    pub fn spend(&mut self, token: &Token) -> Sql<Result<()>> {
        for (link, limit, _) in token.counted() {
            let mut count =
                self.connection.prepare_cached("SELECT count FROM uses WHERE link = ?")?;
            if count.query_row([link], |row| row.get(0)).optional()?.unwrap_or(0_i64) as u64
                >= limit
            {
                return Ok(Err(Trust::used_up(limit)));
            }
        }
        self.is_growing = true;
        let count = "INSERT INTO uses VALUES (?, 1) ON CONFLICT DO UPDATE SET count = count + 1";
        token.counted().try_for_each(|(link, ..)| self.run(count, [link])).map(Ok)
    }

    /// As [`Change::spend`], but only the first time that these very bytes are shown.
    pub fn spend_once(&mut self, token: &Token) -> Sql<Result<()>> {
        let hash = *blake3::hash(token.as_bytes()).as_bytes();
        if self
            .connection
            .prepare_cached("SELECT 1 FROM readers WHERE token = ?")?
            .exists([hash])?
        {
            return Ok(Ok(()));
        }
        let spent = self.spend(token)?;
        spent
            .iter()
            .try_for_each(|()| self.run("INSERT INTO readers VALUES (?)", [hash]))
            .map(|()| spent)
    }

    /// Takes an event that is not ephemeral. Only one that is stored uses its token.
    pub fn insert(&mut self, event: &Event, token: Option<&Token>) -> Sql<Result<Outcome>> {
        let event_key = key_of(event);
        let slot = event.slot();
        match find(self.connection, event)? {
            Some((_, true)) => return Ok(Ok(Outcome::Duplicate)),
            // It gets a new number, so that those who have had to drop it now get it.
            Some((number, false)) => {
                self.remove(number)?;
                return self.add(event, event_key, slot).map(|()| Ok(Outcome::Stored));
            }
            None => {}
        }
        let current = slot.as_ref().map(|slot| {
            let mut current =
                self.connection.prepare_cached("SELECT number, mark FROM events WHERE slot = ?")?;
            current.query_row([slot], |row| <(i64, [u8; 32])>::try_from(row)).optional()
        });
        let current = current.transpose()?.flatten();
        // The later wins, and of equal times the lower id.
        if current.is_some_and(|(_, theirs)| {
            (&theirs[..8], &event_key[8..]) > (&event_key[..8], &theirs[8..])
        }) {
            return Ok(Ok(Outcome::Superseded));
        }
        if let Some(Err(refusal)) = token.map(|token| self.spend(token)).transpose()? {
            return Ok(Err(refusal));
        }
        current.into_iter().try_for_each(|(number, _)| self.remove(number))?;
        self.add(event, event_key, slot).map(|()| Ok(Outcome::Stored))
    }

    fn add(&mut self, event: &Event, event_key: EventKey, slot: Option<Vec<u8>>) -> Sql<()> {
        self.is_growing = true;
        self.summary.newest += 1;
        self.summary.count(&event_key, 1);
        let number = self.summary.newest;
        let time = event.created_at_ns() as i64;
        let whole = event.as_bytes();
        let is_large = whole.len() > PART_BYTES;
        let bytes = &whole[..whole.len() - if is_large { event.content().len() } else { 0 }];
        let author = author_term(event.author().as_bytes().as_chunks().0[0]);
        self.run(
            "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                number,
                *event_key,
                time,
                event.kind(),
                author,
                slot,
                whole.len() as i64,
                bytes
            ],
        )?;
        for term in tag_terms(&event.layout()) {
            self.run("INSERT INTO tags VALUES (?, ?, ?)", [term, time, number])?;
        }
        let mut parts = (0_i64..).zip(whole.chunks(PART_BYTES)).filter(|_| is_large);
        parts.try_for_each(|(part, bytes)| {
            self.run("INSERT INTO parts VALUES (?, ?, ?)", params![number, part, bytes])
        })
    }

    fn remove(&mut self, number: i64) -> Sql<()> {
        let mut row = self.connection.prepare_cached(
            "SELECT mark, time, CAST(bytes AS BLOB) FROM events WHERE number = ?",
        )?;
        let (event_key, time, bytes): ([u8; 32], i64, Vec<u8>) =
            row.query_row([number], |row| row.try_into())?;
        self.summary.count(&event_key.into(), -1);
        for term in Layout::parse(&bytes).map(|event| tag_terms(&event)).unwrap_or_default() {
            self.run(
                "DELETE FROM tags WHERE term = ? AND time = ? AND number = ?",
                [term, time, number],
            )?;
        }
        self.run("DELETE FROM parts WHERE number = ?", [number])?;
        self.run("DELETE FROM events WHERE number = ?", [number])
    }
}
