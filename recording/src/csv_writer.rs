//! Recording as CSV: a file for each table, and another whenever its fields change. Each has
//! its exact types in a file beside it.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hivesync::{FieldSpec, Tick};

use crate::csv_text;
use crate::recorder::{Recorder, create};
use crate::text::metadata;

#[derive(Debug)]
struct TableFile {
    /// The first file's path, without its extension.
    stem: PathBuf,
    /// How many files it has had.
    count: usize,
    path: PathBuf,
    file: File,
    header: Vec<u8>,
    /// The fields that its metadata describes, if it has any.
    described: Option<Vec<FieldSpec>>,
    /// Whole lines that are yet to be written, and how much has been.
    pending: Vec<u8>,
    written: u64,
    /// The ticks among those lines, and those that a failure has lost.
    pending_ticks: u64,
    lost_ticks: u64,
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
    let file = create(path, overwrites)?;
    remove_metadata(path)?;
    Ok(file)
}

impl TableFile {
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

    fn flush(&mut self) -> Result<()> {
        // On a full disk, the file ends with its last whole line.
        let written =
            self.file.write_all(&self.pending).inspect_err(|_| _ = self.file.set_len(self.written));
        let len = self.pending.len() as u64;
        self.pending.clear();
        let ticks = std::mem::take(&mut self.pending_ticks);
        self.lost_ticks += if written.is_err() { ticks } else { 0 };
        written.with_context(|| format!("cannot write {:?}", self.path))?;
        self.written += len;
        Ok(())
    }
}

/// Records each table as a CSV file.
#[derive(Debug)]
pub struct CsvWriter {
    table_files: Vec<TableFile>,
    overwrites: bool,
}

fn with_suffix(stem: &Path, suffix: &str) -> PathBuf {
    let mut path = stem.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

impl CsvWriter {
    /// Creates the file for these tables. It replaces an existing one only if it `overwrites`.
    pub fn create(path: &Path, tables: &[String], overwrites: bool) -> Result<Self> {
        let table_file = |table: &String| {
            // No table's name has these marks, so no two files get one name.
            let suffix = if tables.len() > 1 {
                format!(".{}", table.replace('/', "+").replace(':', "@"))
            } else {
                String::new()
            };
            let stem = with_suffix(&path.with_extension(""), &suffix);
            let path = if tables.len() > 1 { with_suffix(&stem, ".csv") } else { path.into() };
            Ok(TableFile {
                file: create_csv(&path, overwrites)?,
                stem,
                count: 1,
                path,
                header: Vec::new(),
                described: None,
                pending: Vec::new(),
                written: 0,
                pending_ticks: 0,
                lost_ticks: 0,
            })
        };
        Ok(Self { table_files: tables.iter().map(table_file).collect::<Result<_>>()?, overwrites })
    }
}

impl Recorder for CsvWriter {
    fn write(&mut self, index: usize, tick: &Tick<'_>, missed: u64) -> Result<()> {
        let table_file = &mut self.table_files[index];
        // Until its row is pending.
        table_file.lost_ticks += 1;
        if let Some(header) = tick
            .fields_changed()
            .then(|| csv_text::header(tick))
            .transpose()?
            .filter(|it| *it != table_file.header)
        {
            if !table_file.header.is_empty() {
                table_file.flush()?;
                let path = loop {
                    table_file.count += 1;
                    let path = with_suffix(&table_file.stem, &format!("~{}.csv", table_file.count));
                    if self.overwrites || !(path.exists() || metadata::path_for(&path).exists()) {
                        break path;
                    }
                };
                tracing::warn!(
                    "the fields changed at tick {}, so the rest goes to {path:?}",
                    tick.tick()
                );
                table_file.file = create_csv(&path, self.overwrites)?;
                table_file.path = path;
                table_file.written = 0;
            }
            table_file.pending.extend(&header);
            table_file.header = header;
            table_file.describe(tick.fields());
        } else if tick.fields_changed() {
            table_file.check_description(tick.fields())?;
        }
        // A row of empty cells, at which plots break their line.
        if missed > 0 {
            let values = csv_text::value_names(tick.fields()).count();
            table_file.pending.extend(std::iter::repeat_n(b',', values + 1).chain(*b"\n"));
        }
        csv_text::write_row(&mut table_file.pending, tick)?;
        table_file.lost_ticks -= 1;
        table_file.pending_ticks += 1;
        if table_file.pending.len() > 1 << 20 { table_file.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.table_files.iter_mut().try_for_each(TableFile::flush)
    }

    fn finish(&mut self) -> Result<()> {
        self.flush()?;
        self.table_files.iter().try_for_each(|table_file| {
            table_file
                .file
                .sync_all()
                .with_context(|| format!("cannot write {:?}", table_file.path))
        })
    }

    fn unsaved_ticks(&self) -> u64 {
        self.table_files
            .iter()
            .map(|table_file| table_file.pending_ticks + table_file.lost_ticks)
            .sum()
    }
}
