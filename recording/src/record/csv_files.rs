//! Recording as CSV: a file for each table, and another whenever its fields change. Each has
//! its exact types in a file beside it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as MapEntry;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hivesync::FieldSpec;
use hivesync::dynamic::{Fields, Row};

use crate::csv_text;
use crate::entry::{Counts, Entry, Payload, Track};
use crate::new_file::create;
use crate::output::Output;
use crate::text::metadata;

/// How every header starts. A file has this from its first moment, and the rest with its first row.
const HEADER_START: &[u8] = b"tick,time";

#[derive(Debug)]
struct TableFile {
    /// The first file's path, without its extension.
    stem: PathBuf,
    /// How many files it has had.
    count: usize,
    path: PathBuf,
    file: File,
    fields: Option<Fields>,
    header: Vec<u8>,
    /// The fields that its metadata describes, if it has any.
    described: Option<Vec<FieldSpec>>,
    /// Whole lines that are yet to be written, and how much has been.
    pending: Vec<u8>,
    written: u64,
    /// The ticks among those lines, and in all its files.
    pending_ticks: u64,
    saved_ticks: u64,
}

fn remove_metadata(csv: &Path) -> Result<()> {
    let path = metadata::path_for(csv);
    match fs::remove_file(&path) {
        Err(cause) if metadata::is_absent(&cause) => Ok(()),
        removed => removed.with_context(|| format!("cannot remove {path:?}")),
    }
}

/// Creates a CSV file, and makes sure that no older metadata is taken for its own.
fn create_csv(path: &Path, overwrites: bool) -> Result<File> {
    let beside = metadata::path_for(path);
    ensure!(
        overwrites || path.exists() || beside.symlink_metadata().is_err(),
        "{beside:?} exists, and is left as it is; choose another name, or give --force"
    );
    let mut file = create(path, overwrites)?;
    remove_metadata(path)?;
    file.write_all(HEADER_START).with_context(|| format!("cannot write {path:?}"))?;
    Ok(file)
}

fn with_suffix(stem: &Path, suffix: &str) -> PathBuf {
    let mut path = stem.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

impl TableFile {
    /// With no `table`, the file is `path` itself.
    fn create(path: &Path, table: Option<&str>, overwrites: bool) -> Result<Self> {
        // No table's name has these marks, so no two files get one name.
        let suffix = table.map(|table| format!(".{}", table.replace('/', "+").replace(':', "@")));
        let stem = with_suffix(&path.with_extension(""), suffix.as_deref().unwrap_or_default());
        let path = if table.is_some() { with_suffix(&stem, ".csv") } else { path.into() };
        Ok(Self {
            file: create_csv(&path, overwrites)?,
            stem,
            count: 1,
            path,
            fields: None,
            header: Vec::new(),
            described: None,
            pending: Vec::new(),
            written: HEADER_START.len() as u64,
            pending_ticks: 0,
            saved_ticks: 0,
        })
    }

    /// Writes the metadata. The rows matter more, so a failure is only a warning.
    fn describe(&mut self, fields: &[FieldSpec]) {
        // Nothing belongs beside a pipe, a device or a link such as /dev/stdout.
        if !self.path.symlink_metadata().is_ok_and(|status| status.is_file()) {
            return;
        }
        let path = metadata::path_for(&self.path);
        let written = File::create_new(&path)
            .and_then(|mut file| file.write_all(metadata::to_json(&self.path, fields).as_bytes()));
        if let Err(cause) = &written {
            tracing::warn!("cannot write {path:?}, so a replay will guess the types: {cause}");
        }
        self.described = written.ok().map(|()| fields.into());
    }

    /// Removes the metadata if the columns have kept their names but not their types or units.
    fn check_description(&mut self, fields: &[FieldSpec]) -> Result<()> {
        let is_same = |(old, new): (&FieldSpec, &FieldSpec)| {
            old.data_type() == new.data_type() && old.unit() == new.unit()
        };
        if self.described.take_if(|old| !old.iter().zip(fields).all(is_same)).is_some() {
            tracing::warn!(
                "the types in {:?} have changed, so a replay will guess them",
                self.path
            );
            remove_metadata(&self.path)?;
        }
        Ok(())
    }

    fn start_next_file(&mut self, tick: u64, overwrites: bool) -> Result<()> {
        self.flush()?;
        let path = loop {
            self.count += 1;
            let path = with_suffix(&self.stem, &format!("~{}.csv", self.count));
            if overwrites || !(path.exists() || metadata::path_for(&path).exists()) {
                break path;
            }
        };
        tracing::warn!("the fields changed at tick {tick}, so the rest goes to {path:?}");
        self.file = create_csv(&path, overwrites)?;
        self.path = path;
        self.written = HEADER_START.len() as u64;
        Ok(())
    }

    fn change_fields(&mut self, fields: &Fields, tick: u64, overwrites: bool) -> Result<()> {
        let header = csv_text::header(fields)?;
        if header == self.header {
            return self.check_description(fields);
        }
        if !self.header.is_empty() {
            self.start_next_file(tick, overwrites)?;
        }
        self.pending.extend(&header[HEADER_START.len()..]);
        self.header = header;
        self.describe(fields);
        // The header goes first and alone, so that a full disk leaves it.
        self.flush()
    }

    fn write(&mut self, entry: &Entry, row: &Row, overwrites: bool) -> Result<()> {
        if self.fields.replace(row.fields().clone()).is_none_or(|old| old != *row.fields()) {
            self.change_fields(row.fields(), entry.sequence, overwrites)?;
        }
        // A row of empty cells, at which plots break their line.
        if entry.missed > 0 {
            let values = csv_text::value_names(row.fields()).count();
            self.pending.extend(std::iter::repeat_n(b',', values + 1).chain(*b"\n"));
        }
        csv_text::write_row(&mut self.pending, entry.sequence, entry.time_ns, row.iter())?;
        self.pending_ticks += 1;
        if self.pending.len() > 1 << 18 { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        // On a full disk, the file ends with its last whole line.
        let written =
            self.file.write_all(&self.pending).inspect_err(|_| _ = self.file.set_len(self.written));
        let len = self.pending.len() as u64;
        self.pending.clear();
        let ticks = std::mem::take(&mut self.pending_ticks);
        written.with_context(|| format!("cannot write {:?}", self.path))?;
        self.written += len;
        self.saved_ticks += ticks;
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        if self.header.is_empty() {
            self.pending.push(b'\n');
        }
        self.flush()?;
        self.file.sync_all().with_context(|| format!("cannot write {:?}", self.path))
    }
}

/// Records each table as a CSV file.
#[derive(Debug)]
pub struct CsvFiles {
    path: PathBuf,
    overwrites: bool,
    /// By the ids of their tracks.
    table_files: BTreeMap<usize, TableFile>,
}

impl CsvFiles {
    /// Creates the files of the `named` tables, and later those of others. If the recording `is_one`
    /// table, its file is `path` itself.
    pub fn create(path: &Path, named: &[&Track], is_one: bool, overwrites: bool) -> Result<Self> {
        let directory = crate::new_file::directory_of(path);
        ensure!(directory.is_dir(), "cannot create files in {directory:?}, which is no folder");
        let mut table_files = BTreeMap::new();
        for track in named {
            let table = Some(&*track.name).filter(|_| !is_one);
            table_files.insert(track.id, TableFile::create(path, table, overwrites)?);
        }
        Ok(Self { path: path.into(), overwrites, table_files })
    }
}

impl Output for CsvFiles {
    fn write(&mut self, entry: Entry) -> Result<()> {
        let Payload::Row(row) = &entry.payload else { return Ok(()) };
        let table_file = match self.table_files.entry(entry.track.id) {
            MapEntry::Occupied(known) => known.into_mut(),
            MapEntry::Vacant(new) => {
                new.insert(TableFile::create(&self.path, Some(&entry.track.name), self.overwrites)?)
            }
        };
        table_file.write(&entry, row, self.overwrites)
    }

    fn flush(&mut self) -> Result<()> {
        self.table_files.values_mut().try_for_each(TableFile::flush)
    }

    fn finish(&mut self) -> Result<()> {
        // One file's failure must not cost the others their rows.
        self.table_files.values_mut().map(TableFile::finish).fold(Ok(()), Result::and)
    }

    fn saved(&self) -> Counts {
        Counts { ticks: self.table_files.values().map(|it| it.saved_ticks).sum(), others: 0 }
    }
}
