//! Opens a SQLite file that anyone may have written, so that no query can run or grow without end.

use std::fs::File;
use std::io::Read;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result, anyhow, ensure};
use rusqlite::config::DbConfig;
use rusqlite::limits::Limit;
use rusqlite::{Connection, OpenFlags, Params, Row};

/// The first bytes of every SQLite file.
pub const MAGIC: &[u8; 16] = b"SQLite format 3\0";
/// The longest message, as it is stored and when it is expanded.
pub(super) const MAX_MESSAGE_BYTES: usize = 256 << 20;
/// The longest value while the database's own schema is read.
const MAX_SCHEMA_VALUE_BYTES: i32 = 64 << 10;
/// The most tables, indexes, views and triggers.
const MAX_SCHEMA_OBJECTS: i32 = 256;
/// A sound bag needs a few dozen of SQLite's steps for a row. Pages that point to each other can
/// make it take any number.
const MAX_KILOSTEPS_PER_ROW: u32 = 1000;
const HEADER_BYTES: usize = 100;

pub(super) const REPAIR: &str = "`sqlite3 BAG .recover | sqlite3 NEW.db3` saves what is left of it";

/// Says what an error of SQLite's means for the user. Other errors say so themselves.
pub(super) fn explain(error: anyhow::Error) -> anyhow::Error {
    let Some(cause) = error.downcast_ref::<rusqlite::Error>() else { return error };
    // SQLite's messages may quote the file.
    let cause: String = cause.to_string().chars().take(200).collect();
    anyhow!("it is a SQLite file that cannot be read ({cause:?}); if it is damaged, {REPAIR}")
}

#[derive(Debug)]
pub(super) struct Database {
    pub connection: Connection,
    /// Thousands of steps since the last row.
    kilosteps: Arc<AtomicU32>,
}

/// The size that the header gives the file. None if it gives none, as old versions of SQLite did.
fn stated_size(header: &[u8; HEADER_BYTES]) -> Option<u64> {
    let page_bytes = match u16::from_be_bytes([header[16], header[17]]) {
        1 => 65_536,
        bytes => u64::from(bytes),
    };
    let pages = u32::from_be_bytes([header[28], header[29], header[30], header[31]]);
    let is_current = header[24..28] == header[92..96];
    is_current.then_some(page_bytes * u64::from(pages))
}

fn check_header(path: &Path, has_log: bool) -> Result<()> {
    ensure!(path.is_file(), "SQLite cannot read from a pipe or a folder; give the bag's file");
    let file = File::open(path)?;
    let len = file.metadata()?.len();
    let mut header = Vec::new();
    file.take(HEADER_BYTES as u64).read_to_end(&mut header)?;
    ensure!(header.starts_with(MAGIC), "it does not start as SQLite does; give a .db3 file");
    let header =
        header.first_chunk().context("it is a SQLite file that is cut short in its header")?;
    let stated = stated_size(header).unwrap_or(len);
    ensure!(
        len >= stated || has_log,
        "it is a SQLite file that is cut short, at {len} of {stated} bytes; copy it again, or \
         {REPAIR}"
    );
    Ok(())
}

fn uri(path: &Path, query: &str) -> String {
    let escape = |byte: &u8| match byte {
        b'/' => "/".into(),
        _ => format!("%{byte:02X}"),
    };
    let escaped: String = path.as_os_str().as_bytes().iter().map(escape).collect();
    format!("file://{escaped}?{query}")
}

impl Database {
    pub fn open(path: &Path, notices: &mut Vec<String>) -> Result<Self> {
        let path = path.canonicalize()?;
        // A recorder that is running or was killed has its last messages in a write-ahead log.
        let mut log_path = path.clone().into_os_string();
        log_path.push("-wal");
        let has_log = std::fs::metadata(&log_path).is_ok_and(|log| log.is_file() && log.len() > 0);
        check_header(&path, has_log)?;
        if has_log {
            if let Ok(database) = Self::connect(&uri(&path, "mode=ro")) {
                return Ok(database);
            }
            notices.push(format!(
                "the bag's last messages may be in {log_path:?}, which cannot be read here; copy \
                 both files to a folder that you can write to"
            ));
        }
        // Unless it is told that the file is immutable, SQLite makes files beside it even to read.
        Self::connect(&uri(&path, "immutable=1"))
    }

    fn connect(uri: &str) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let mut connection = Connection::open_with_flags(uri, flags)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_SCHEMA_VALUE_BYTES)?;
        connection.set_limit(Limit::SQLITE_LIMIT_SQL_LENGTH, MAX_SCHEMA_VALUE_BYTES)?;
        connection.set_limit(Limit::SQLITE_LIMIT_SCHEMA, MAX_SCHEMA_OBJECTS)?;
        let kilosteps = Arc::new(AtomicU32::new(0));
        let counter = kilosteps.clone();
        let is_stuck = move || counter.fetch_add(1, Ordering::Relaxed) >= MAX_KILOSTEPS_PER_ROW;
        connection.progress_handler(1000, Some(is_stuck))?;
        // The file can ask for a cache of any size. The open transaction hides later writes to it.
        connection.execute_batch(
            "PRAGMA cell_size_check = ON; PRAGMA cache_size = -2048; PRAGMA temp_store = FILE;
             BEGIN; SELECT 1 FROM sqlite_schema LIMIT 1",
        )?;
        connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_MESSAGE_BYTES as i32)?;
        Ok(Self { connection, kilosteps })
    }

    /// Runs a statement, and gives `each` its rows until it breaks.
    pub fn rows_until(
        &self,
        sql: &str,
        params: impl Params,
        mut each: impl FnMut(&Row<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        self.kilosteps.store(0, Ordering::Relaxed);
        let mut statement = self.connection.prepare_cached(sql)?;
        let mut rows = statement.query(params)?;
        while let Some(row) = rows.next()? {
            self.kilosteps.store(0, Ordering::Relaxed);
            if each(row)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Runs a statement, and reads its first row if it has any.
    pub fn first_row<T>(
        &self,
        sql: &str,
        params: impl Params,
        mut read: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut first = None;
        self.rows_until(sql, params, |row| {
            first = Some(read(row)?);
            Ok(ControlFlow::Break(()))
        })?;
        Ok(first)
    }

    /// Gives `each` every row of a table, with its rowid first and then `columns`.
    pub fn each_row(
        &self,
        table: &str,
        columns: &str,
        mut each: impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let sql = format!("SELECT rowid, {columns} FROM main.{table} NOT INDEXED");
        let mut last_id = None;
        self.rows_until(&sql, [], |row| {
            // Damaged pages can repeat rows without end.
            let id = Some(row.get::<_, i64>(0)?);
            ensure!(id > last_id, "it is a SQLite file whose table {table} is damaged; {REPAIR}");
            last_id = id;
            each(row).map(ControlFlow::Continue)
        })
    }

    /// Whether there is a table with these columns that only stores rows. Views, virtual tables and
    /// generated columns do not count, since reading them would run code from the file.
    pub fn has_plain_table(&self, table: &str, columns: &[&str]) -> Result<bool> {
        // Unlike the table-valued functions, pragmas cannot be hidden by tables of the same name.
        let is_plain = self.first_row(&format!("PRAGMA main.table_list({table})"), [], |row| {
            Ok(row.get::<_, String>("type")? == "table" && !row.get::<_, bool>("wr")?)
        })?;
        if is_plain != Some(true) {
            return Ok(false);
        }
        let mut names = Vec::new();
        let mut has_hidden = false;
        self.rows_until(&format!("PRAGMA main.table_xinfo({table})"), [], |row| {
            names.push(row.get::<_, String>("name")?.to_ascii_lowercase());
            has_hidden |= row.get::<_, bool>("hidden")?;
            Ok(ControlFlow::Continue(()))
        })?;
        let has = |column: &&str| names.iter().any(|name| name == column);
        Ok(!has_hidden && !has(&"rowid") && columns.iter().all(has))
    }
}
