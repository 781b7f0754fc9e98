//! Reading recordings: CSV with a header, a `time` column in seconds, and numbers.
//!
//! A first pass checks every cell and chooses each column's type, so a bad file is refused before
//! anything is played. The second streams it in constant memory.

pub mod cell;

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use hivesync::limits::MAX_VALUES;
use hivesync::{FieldSpec, FieldType, Value};

use self::cell::Candidates;
use crate::ticks::FORMULA_STARTS;

/// One row. A field whose cell is empty keeps its value from the row before.
#[derive(Debug, Clone)]
pub struct Row {
    pub time_ns: Option<i64>,
    pub values: Vec<Value>,
}

#[derive(Debug)]
pub struct Recording {
    path: PathBuf,
    file: File,
    headings: Vec<String>,
    time_column: Option<usize>,
    /// The column of each field, and what it can hold.
    columns: Vec<(usize, Candidates)>,
    rows: u64,
}

/// A file that can be read twice: a pipe is copied first.
fn open_seekable(path: &Path) -> io::Result<File> {
    let mut file = File::open(if path == Path::new("-") { Path::new("/dev/stdin") } else { path })?;
    if file.metadata()?.is_file() {
        return Ok(file);
    }
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut file, &mut copy)?;
    Ok(copy)
}

fn reader(mut file: &File) -> io::Result<csv::Reader<&File>> {
    file.rewind()?;
    Ok(csv::ReaderBuilder::new().flexible(true).trim(csv::Trim::All).from_reader(file))
}

/// Undoes what `watch --csv` does to keep a name from running as a formula.
fn field_name(heading: &str) -> &str {
    heading.strip_prefix('\'').filter(|name| name.starts_with(FORMULA_STARTS)).unwrap_or(heading)
}

impl Recording {
    pub fn open(path: &Path) -> Result<Self> {
        Self::scan(path).with_context(|| format!("cannot read {path:?}"))
    }

    fn scan(path: &Path) -> Result<Self> {
        let file = open_seekable(path)?;
        let headings: Vec<String> =
            reader(&file)?.headers()?.iter().map(|heading| field_name(heading).into()).collect();
        ensure!(!headings.is_empty(), "it is empty");
        ensure!(
            headings.len() <= MAX_VALUES + 2,
            "it has more than the limit of {MAX_VALUES} fields"
        );
        if headings.iter().all(|heading| heading.parse::<f64>().is_ok()) {
            bail!("line 1 holds numbers; put a line of column names before it");
        }
        let time_column = headings.iter().position(|heading| heading.eq_ignore_ascii_case("time"));
        // What `watch --csv` writes starts with the tick's number, which is no field.
        let first = usize::from(headings[0] == "tick" && time_column == Some(1));
        let fields = (first..headings.len()).filter(|&column| Some(column) != time_column);
        let columns = fields.map(|column| (column, Candidates::ALL)).collect();
        let mut recording =
            Self { path: path.into(), file, headings, time_column, columns, rows: 0 };

        let (mut columns, mut rows) = (recording.columns.clone(), 0);
        recording.each_record(|record| {
            rows += 1;
            recording.time_ns(record)?;
            columns.iter_mut().try_for_each(|(column, candidates)| {
                candidates
                    .narrow(&record[*column])
                    .map_err(|problem| recording.bad_cell(record, *column, problem))
            })
        })?;
        ensure!(rows > 0, "it has a header and no rows");
        (recording.columns, recording.rows) = (columns, rows);
        Ok(recording)
    }

    fn each_record(&self, mut each: impl FnMut(&csv::StringRecord) -> Result<()>) -> Result<()> {
        let (mut reader, mut record) = (reader(&self.file)?, csv::StringRecord::new());
        while reader.read_record(&mut record)? {
            if record.iter().all(str::is_empty) {
                continue;
            }
            let (line, cells, expected) = (line(&record), record.len(), self.headings.len());
            ensure!(
                cells == expected,
                "line {line} has {cells} cells, but the header has {expected}"
            );
            each(&record)?;
        }
        Ok(())
    }

    fn bad_cell(&self, record: &csv::StringRecord, column: usize, problem: &str) -> anyhow::Error {
        let shown = |text: &str| text.chars().take(60).collect::<String>();
        let (heading, cell) = (shown(&self.headings[column]), shown(&record[column]));
        anyhow!("line {}, column {} ({heading:?}): {cell:?} {problem}", line(record), column + 1)
    }

    fn time_ns(&self, record: &csv::StringRecord) -> Result<Option<i64>> {
        let parse = |column: usize| {
            cell::seconds_to_ns(&record[column])
                .ok_or_else(|| self.bad_cell(record, column, "is not a time in seconds"))
        };
        self.time_column.map(parse).transpose()
    }

    pub fn has_time(&self) -> bool {
        self.time_column.is_some()
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The fields, each of the smallest type that loses no digit. `prefer_f32` also takes `f32`
    /// for large whole numbers that read back from it unchanged.
    pub fn fields(&self, resolution: f64, prefer_f32: bool) -> Vec<FieldSpec> {
        let field = |(column, candidates): &(usize, Candidates)| {
            let field_type = candidates.best(prefer_f32);
            let is_float = matches!(field_type, FieldType::F32 | FieldType::F64);
            FieldSpec::new(&self.headings[*column], field_type).with_resolution(if is_float {
                resolution
            } else {
                0.0
            })
        };
        self.columns.iter().map(field).collect()
    }

    /// Reads the file from its start, as values of `fields`.
    pub fn each_row(
        &self,
        fields: &[FieldSpec],
        mut each: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let mut row = Row {
            time_ns: None,
            values: fields.iter().map(|field| cell::absent(field.field_type())).collect(),
        };
        self.each_record(|record| {
            row.time_ns = self.time_ns(record)?;
            for (value, &(column, _)) in row.values.iter_mut().zip(&self.columns) {
                if !record[column].is_empty() {
                    let changed = || {
                        self.bad_cell(
                            record,
                            column,
                            &format!("was not in {:?} when it was opened", self.path),
                        )
                    };
                    *value =
                        cell::parse(&record[column], value.field_type()).ok_or_else(changed)?;
                }
            }
            each(&row)
        })
    }
}

fn line(record: &csv::StringRecord) -> u64 {
    record.position().map_or(0, csv::Position::line)
}
