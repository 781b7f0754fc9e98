//! Recordings: delimited text as tools and people write it, and MCAP.
//!
//! A first pass checks a whole file, so a bad one is refused before anything is played. The second
//! streams it in constant memory.

pub mod cell;
mod csv_writer;
pub mod heading;
mod mcap;
mod spool;
mod text;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hivesync::{FieldSpec, Tick, Value};

pub use self::csv_writer::CsvWriter;
pub use self::mcap::McapWriter;
use self::spool::open_seekable;
pub use self::text::Hints;

/// One tick of a recording.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    /// Which of the recording's tables.
    pub table: usize,
    /// The table's fields from now on, if they have changed.
    pub new_fields: Option<&'a [FieldSpec]>,
    /// The source time.
    pub time_ns: Option<i64>,
    /// When it was recorded, on one clock for all tables.
    pub recorded_ns: Option<i64>,
    pub values: &'a [Value],
}

/// One table of a recording.
#[derive(Debug, Clone)]
pub struct Track {
    /// Text has none.
    pub name: Option<String>,
    /// Those that it starts with.
    pub fields: Vec<FieldSpec>,
    pub rows: u64,
}

#[derive(Debug)]
enum Format {
    Text(Box<text::Delimited>),
    Mcap,
}

#[derive(Debug)]
pub struct Recording {
    path: PathBuf,
    file: File,
    format: Format,
    pub tracks: Vec<Track>,
    /// What has been passed over or assumed.
    pub notices: Vec<String>,
}

/// What a reader needs of a recording.
#[derive(Debug, Clone, Copy)]
pub struct Needs {
    /// Whether rows must have times.
    pub time: bool,
    /// Whether large whole numbers that read back from `f32` unchanged are to be that.
    pub f32: bool,
}

impl Recording {
    pub fn open(path: &Path, hints: &Hints, needs: Needs) -> Result<Self> {
        let scan = || {
            let (file, mut notices, mut magic) = (open_seekable(path)?, Vec::new(), [0; 8]);
            let (format, tracks) =
                if file.read_exact_at(&mut magic, 0).is_ok() && magic == ::mcap::MAGIC {
                    ensure!(
                        *hints == Hints::default(),
                        "it is MCAP, and the flags for text do not apply"
                    );
                    (Format::Mcap, mcap::scan(&file, &mut notices)?)
                } else {
                    let (text, track) = text::Delimited::scan(&file, hints, needs, &mut notices)?;
                    (Format::Text(text.into()), vec![track])
                };
            Ok(Self { path: path.into(), file, format, tracks, notices })
        };
        scan().with_context(|| format!("cannot read {path:?}"))
    }

    /// The rate that a text without times says that it has.
    pub fn stated_rate(&self) -> Option<f64> {
        if let Format::Text(text) = &self.format { text.stated_rate } else { None }
    }

    /// Reads the file from its start.
    pub fn each_row(&self, mut each: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        let mut stopped = None;
        let each = |row: Row<'_>| each(row).map_err(|error| stopped = Some(error)).is_ok();
        let read = match &self.format {
            Format::Text(text) => text.each_row(&self.file, &self.tracks[0], each),
            Format::Mcap => mcap::each_row(&self.file, &self.tracks, each),
        };
        read.with_context(|| format!("{:?} has changed since it was checked", self.path))?;
        stopped.map_or(Ok(()), Err)
    }
}

/// Writes a recording.
pub trait Recorder {
    /// Takes a tick of the table at `index`, before which `missed` were lost.
    fn write(&mut self, index: usize, tick: &Tick<'_>, missed: u64) -> Result<()>;

    /// Makes all so far part of a file that can be read, whatever happens to this process next.
    fn flush(&mut self) -> Result<()>;

    /// Completes the recording, and puts it on disk.
    fn finish(&mut self) -> Result<()>;

    /// How many of the ticks that it was given are not in a file.
    fn unsaved_ticks(&self) -> u64;
}

/// Creates a file to record into.
fn create(path: &Path, overwrites: bool) -> Result<File> {
    match if overwrites { File::create(path) } else { File::create_new(path) } {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
            anyhow::bail!(
                "{path:?} exists, and is left as it is; choose another name, or give --force"
            )
        }
        created => created.with_context(|| format!("cannot create {path:?}")),
    }
}
