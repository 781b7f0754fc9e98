//! Keeps the disk space that a store needs in order to get out of a full disk.
//!
//! SQLite writes every change to its log first, even a removal, and can reuse the log only after a
//! checkpoint has copied it into the database file. So the store keeps three rules:
//!
//! - The database file grows before a commit, so a checkpoint never needs more space.
//! - The log is never shorter than [`RESERVE_BYTES`]. SQLite removes the log when the store stops,
//!   so a file of zeros holds that space until the next start.
//! - When the disk is full, the log gives up whatever it has beyond that, for the database to use.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use rusqlite::{Connection, FileControl, MAIN_DB, ffi};

use super::schema::{LOG, LOG_LIMIT_BYTES, Sql, VERSION};

const RESERVE: &str = "events.reserve";
/// Enough for SQLite's index of the log, and for a commit that removes expired events.
const RESERVE_BYTES: u64 = 2 << 20;

/// Appends zeros until the file has the size of the reserve, or the disk is full.
fn pad(mut file: File) -> io::Result<()> {
    let missing = RESERVE_BYTES.saturating_sub(file.metadata()?.len());
    io::copy(&mut io::repeat(0).take(missing), &mut file).map(drop)
}

/// The space that a running store has taken over. Dropping it puts that space back into a file.
#[derive(Debug)]
pub(super) struct Reserve {
    directory: PathBuf,
}

impl Reserve {
    /// Whether a store that has stopped has left any space in this directory.
    pub fn is_kept_in(directory: &Path) -> bool {
        fs::metadata(directory.join(RESERVE)).is_ok_and(|file| file.len() > 0)
    }

    /// Frees the space that the last run has left.
    pub fn release(directory: &Path) -> Self {
        let _ = fs::remove_file(directory.join(RESERVE));
        Self { directory: directory.into() }
    }

    /// Gives the space to the log, as far as the disk allows. Nothing may be writing to the log.
    pub fn extend_log(&self) {
        // SQLite ignores what follows the last valid frame of a log, and writes over it.
        self.log_failure(
            OpenOptions::new().append(true).open(self.directory.join(LOG)).and_then(pad),
        );
    }

    fn log_failure<T>(&self, outcome: std::io::Result<T>) {
        if let Err(error) = outcome {
            tracing::warn!(
                "the event store {:?} cannot reserve space for a full disk: {error}",
                self.directory
            );
        }
    }
}

impl Drop for Reserve {
    fn drop(&mut self) {
        let path = self.directory.join(RESERVE);
        self.log_failure(OpenOptions::new().append(true).create(true).open(path).and_then(pad));
    }
}

/// Makes the database file as large as the open transaction needs it to be.
pub(super) fn grow_database(connection: &Connection) -> Sql<()> {
    let number = |pragma| connection.prepare_cached(pragma)?.query_row([], |row| row.get(0));
    let pages: i64 = number("PRAGMA page_count")?;
    let page_bytes: i64 = number("PRAGMA page_size")?;
    let mut bytes = pages * page_bytes;
    let mut chunk_bytes = page_bytes as i32;
    // SQLite acts on a size hint only if the file has a chunk size.
    connection.file_control(Some(MAIN_DB), FileControl::ChunkSize(&mut chunk_bytes))?;
    connection.file_control(Some(MAIN_DB), FileControl::SizeHint(&mut bytes)).map_err(|_| {
        let problem = "its file cannot grow, as the disk is full or failing";
        rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_FULL), Some(problem.into()))
    })
}

/// Copies the log into the database, and cuts the log back to the reserve.
pub(super) fn free_log(connection: &Connection) -> Sql<()> {
    // This mode waits for readers, without which the next commit could not start the log afresh.
    connection.execute_batch("PRAGMA wal_checkpoint(RESTART)")?;
    let log = connection.path().map(|database| Path::new(database).with_file_name(LOG));
    if log.and_then(|log| log.metadata().ok()).is_some_and(|log| log.len() <= RESERVE_BYTES) {
        return Ok(());
    }
    // SQLite cuts the log at the first commit after a checkpoint, so make one that changes nothing.
    connection.pragma_update(None, "journal_size_limit", RESERVE_BYTES as i64)?;
    let cut = connection.pragma_update(None, "user_version", VERSION);
    connection.pragma_update(None, "journal_size_limit", LOG_LIMIT_BYTES)?;
    cut
}
