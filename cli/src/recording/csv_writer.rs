//! Recording as CSV: a file for each table, and another whenever its fields change.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hivesync::Tick;

use super::{Recorder, create};
use crate::output::notice;
use crate::ticks;

#[derive(Debug)]
struct Sheet {
    /// The first file's path, without its extension.
    stem: PathBuf,
    /// How many files it has had.
    count: usize,
    path: PathBuf,
    file: File,
    header: Vec<u8>,
    /// Whole lines that are yet to be written, and how much has been.
    pending: Vec<u8>,
    written: u64,
    /// The ticks among those lines, and those that a failure has lost.
    pending_ticks: u64,
    lost_ticks: u64,
}

impl Sheet {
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

#[derive(Debug)]
pub struct CsvWriter {
    sheets: Vec<Sheet>,
    overwrites: bool,
}

fn with_suffix(stem: &Path, suffix: &str) -> PathBuf {
    let mut path = stem.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

impl CsvWriter {
    pub fn create(path: &Path, tables: &[String], overwrites: bool) -> Result<Self> {
        let sheet = |table: &String| {
            // No table's name has these marks, so no two files get one name.
            let suffix = if tables.len() > 1 {
                format!(".{}", table.replace('/', "+").replace(':', "@"))
            } else {
                String::new()
            };
            let stem = with_suffix(&path.with_extension(""), &suffix);
            let path = if tables.len() > 1 { with_suffix(&stem, ".csv") } else { path.into() };
            Ok(Sheet {
                file: create(&path, overwrites)?,
                stem,
                count: 1,
                path,
                header: Vec::new(),
                pending: Vec::new(),
                written: 0,
                pending_ticks: 0,
                lost_ticks: 0,
            })
        };
        Ok(Self { sheets: tables.iter().map(sheet).collect::<Result<_>>()?, overwrites })
    }
}

impl Recorder for CsvWriter {
    fn write(&mut self, index: usize, tick: &Tick<'_>, missed: u64) -> Result<()> {
        let sheet = &mut self.sheets[index];
        // Until its row is pending.
        sheet.lost_ticks += 1;
        if let Some(header) = tick
            .fields_changed()
            .then(|| ticks::csv_header(tick))
            .transpose()?
            .filter(|it| *it != sheet.header)
        {
            if !sheet.header.is_empty() {
                sheet.flush()?;
                let path = loop {
                    sheet.count += 1;
                    let path = with_suffix(&sheet.stem, &format!("~{}.csv", sheet.count));
                    if self.overwrites || !path.exists() {
                        break path;
                    }
                };
                notice(format_args!(
                    "the fields changed at tick {}, so the rest goes to {path:?}",
                    tick.tick()
                ));
                (sheet.file, sheet.path, sheet.written) =
                    (create(&path, self.overwrites)?, path, 0);
            }
            sheet.pending.extend(&header);
            sheet.header = header;
        }
        // A row of empty cells, at which plots break their line.
        if missed > 0 {
            let values: usize = tick.fields().iter().map(|field| field.value_count()).sum();
            sheet.pending.extend(std::iter::repeat_n(b',', values + 1).chain(*b"\n"));
        }
        ticks::write_csv_row(&mut sheet.pending, tick)?;
        sheet.lost_ticks -= 1;
        sheet.pending_ticks += 1;
        if sheet.pending.len() > 1 << 20 { sheet.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.sheets.iter_mut().try_for_each(Sheet::flush)
    }

    fn finish(&mut self) -> Result<()> {
        self.flush()?;
        self.sheets.iter().try_for_each(|sheet| {
            sheet.file.sync_all().with_context(|| format!("cannot write {:?}", sheet.path))
        })
    }

    fn unsaved_ticks(&self) -> u64 {
        self.sheets.iter().map(|sheet| sheet.pending_ticks + sheet.lost_ticks).sum()
    }
}
