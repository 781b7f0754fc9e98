//! Reads and writes recordings: MCAP, and delimited text such as CSV, as tools and people write it.
//!
//! [`Recording::open`] checks a whole file, so a bad one is refused before anything is played.
//! [`Recording::each_row`] then streams it in constant memory. A [`Recorder`] writes one.
//!
//! This crate serves the `hivesync` command, and its interface may change in any release. The files
//! that it writes stay readable.

#![forbid(unsafe_code)]

pub mod cell;
pub mod csv_text;
mod csv_writer;
pub mod datum_text;
mod heading;
mod mcap;
mod recorder;
mod ros_names;
mod spool;
pub mod sqlite_bag;
pub mod stream;
pub mod text;
mod track;
pub mod ulog;

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

pub use self::csv_writer::CsvWriter;
pub use self::mcap::McapWriter;
pub use self::recorder::Recorder;
use self::spool::open_seekable;
pub use self::text::{DateOrder, DecimalMark, Hints, Needs, Separator, TimeUnit};
pub use self::track::{Row, Track};

#[derive(Debug)]
enum Format {
    Text(std::cell::RefCell<Box<dyn stream::Reader>>),
    Mcap,
}

/// A file that has been checked, and can be read any number of times.
#[derive(Debug)]
pub struct Recording {
    path: PathBuf,
    file: File,
    format: Format,
    /// Its tables.
    pub tracks: Vec<Track>,
    /// What was skipped or assumed while checking it, for the user to read.
    pub notices: Vec<String>,
}

impl Recording {
    /// Checks the whole file. `hints` apply only to text.
    pub fn open(path: &Path, hints: &Hints, needs: Needs) -> Result<Self> {
        let scan = || {
            let file = open_seekable(path)?;
            let mut notices = Vec::new();
            let mut magic = [0; 8];
            let (format, tracks) =
                if file.read_exact_at(&mut magic, 0).is_ok() && magic == ::mcap::MAGIC {
                    ensure!(
                        *hints == Hints::default(),
                        "it is MCAP, and the flags for text do not apply"
                    );
                    (Format::Mcap, mcap::scan(&file, &mut notices)?)
                } else {
                    let (summary, reader) = text::open(file.try_clone()?, path, hints, needs)?;
                    notices = summary.notices;
                    let table = &summary.streams[0];
                    let stream::Content::Rows(fields) = &table.content else { unreachable!() };
                    let track = Track { name: None, fields: fields.to_vec(), rows: table.messages };
                    (Format::Text(reader.into()), vec![track])
                };
            Ok(Self { path: path.into(), file, format, tracks, notices })
        };
        scan().with_context(|| format!("cannot read {path:?}"))
    }

    /// Reads the file from its start.
    pub fn each_row(&self, mut each: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        let mut stopped = None;
        let each = |row: Row<'_>| each(row).map_err(|error| stopped = Some(error)).is_ok();
        let read = match &self.format {
            Format::Text(text) => each_text_row(&mut **text.borrow_mut(), each),
            Format::Mcap => mcap::each_row(&self.file, &self.tracks, each),
        };
        read.with_context(|| format!("{:?} has changed since it was checked", self.path))?;
        stopped.map_or(Ok(()), Err)
    }
}

fn each_text_row(
    reader: &mut dyn stream::Reader,
    mut each: impl FnMut(Row<'_>) -> bool,
) -> Result<()> {
    reader.seek(i64::MIN, &[stream::Need::Following])?;
    while let Some(stream::Message { log_ns, time_ns, body: stream::Body::Row(row), .. }) =
        reader.next()?
    {
        let (time_ns, recorded_ns) = (Some(time_ns), Some(log_ns));
        let values = &row.numbers;
        if !each(Row { table: 0, new_fields: None, time_ns, recorded_ns, values, others: &[] }) {
            break;
        }
    }
    Ok(())
}
