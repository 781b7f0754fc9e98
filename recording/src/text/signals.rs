//! Files in which each row belongs to one named signal, as in `0.02,/lift,3`.

use std::collections::{HashMap, HashSet};
use std::fs::File;

use anyhow::{Result, ensure};
use hivesync::limits::{MAX_FIELD_NAME_BYTES, MAX_VALUES};

use super::clock::camel_words;
use super::hints::Hints;
use super::layout::Layout;
use super::number::{Evidence, is_blank, is_number};
use super::records::{Record, Records};

const NAME_HEADINGS: &[&str] = &[
    "name",
    "key",
    "signal",
    "topic",
    "field",
    "variable",
    "tag",
    "channel",
    "parameter",
    "sensor",
    "metric",
    "entry",
    "path",
    "pid",
    "id",
];
const VALUE_HEADINGS: &[&str] = &["value", "val", "data", "reading"];
/// How many rows, and how many columns of text, are searched for names that take turns.
const SAMPLE_ROWS: usize = 200;
const SAMPLE_COLUMNS: usize = 8;

/// One column's values in the rows of one signal.
#[derive(Debug)]
pub struct SignalColumn {
    pub signal: String,
    pub column: usize,
    pub field_name: String,
    pub evidence: Evidence,
}

/// The signals of such a file.
#[derive(Debug)]
pub struct Signals {
    pub name_column: usize,
    pub value_columns: Vec<usize>,
    /// Whether a field is named after its signal alone, since the one column is just "value".
    has_plain_names: bool,
    /// Where each signal's columns start in `columns`.
    starts: HashMap<String, usize>,
    /// In the order in which the signals first appear.
    pub columns: Vec<SignalColumn>,
}

/// Whether most of these rows, each a time and a name, come in groups that have one time and
/// different names, and whether the names come again in later groups.
fn take_turns(rows: &[(&str, &str)]) -> bool {
    let groups: Vec<_> = rows.chunk_by(|a, b| a.0 == b.0).collect();
    let count_names =
        |rows: &[(&str, &str)]| rows.iter().map(|(_, name)| name).collect::<HashSet<_>>().len();
    groups.len() > 1
        && 3 * groups.len() <= 2 * rows.len()
        && 2 * count_names(rows) <= rows.len()
        && groups.iter().all(|group| count_names(group) == group.len())
}

/// The cells that the first rows have in these columns.
fn sample(file: &File, layout: &Layout, columns: &[usize]) -> Result<Vec<Vec<String>>> {
    let keep = |record: &Record<'_>| {
        let cell =
            |column: &usize| record.cells[*column].chars().take(MAX_FIELD_NAME_BYTES).collect();
        Ok(columns.iter().map(cell).collect())
    };
    let mut records = Records::new(file)?;
    let mut sample = Vec::new();
    while sample.len() < SAMPLE_ROWS
        && let Some(cells) = records.read_next(layout, keep)?
    {
        sample.push(cells);
    }
    Ok(sample)
}

/// Whether the column is an `id` that tells rows apart, and not signals.
fn identifies_rows(file: &File, layout: &Layout, column: usize) -> Result<bool> {
    if !layout.names[column].eq_ignore_ascii_case("id") {
        return Ok(false);
    }
    let ids = sample(file, layout, &[column])?;
    Ok(ids.iter().collect::<HashSet<_>>().len() == ids.len())
}

/// The first of the `texts` columns whose cells take turns.
fn column_of_turns(
    file: &File,
    layout: &Layout,
    time: usize,
    texts: &[usize],
) -> Result<Option<usize>> {
    let sample = sample(file, layout, &[texts, &[time]].concat())?;
    let found = (0..texts.len()).find(|&index| {
        let rows: Vec<_> = sample.iter().map(|it| (&*it[texts.len()], &*it[index])).collect();
        take_turns(&rows)
    });
    Ok(found.map(|index| texts[index]))
}

impl Signals {
    /// None unless the header has a column of names and one of values, or the rows that share a
    /// time differ in a column of text.
    pub fn find(
        file: &File,
        layout: &Layout,
        hints: &Hints,
        time: Option<usize>,
    ) -> Result<Option<Self>> {
        if layout.is_ours() {
            return Ok(None);
        }
        let first_row = layout.separator.split(&layout.first_row.text);
        let is_text = |column: &usize| {
            first_row.get(*column).is_some_and(|cell| !is_blank(cell) && !is_number(cell))
        };
        let is_kept =
            |&column: &usize| Some(column) != time && !hints.skips(&layout.names[column], column);
        let kept = || (0..layout.names.len()).filter(is_kept);
        let is_name = |column: &usize| {
            let words = camel_words(&layout.names[*column]);
            !words.is_empty() && words.iter().all(|word| NAME_HEADINGS.contains(&word.as_str()))
        };
        let is_value = |column: &usize| {
            VALUE_HEADINGS.iter().any(|it| layout.names[*column].eq_ignore_ascii_case(it))
        };
        let value_column = kept().find(is_value);
        let texts: Vec<_> = kept()
            .filter(|it| is_text(it) && Some(*it) != value_column)
            .take(SAMPLE_COLUMNS)
            .collect();
        let mut name_column =
            texts.iter().copied().find(is_name).filter(|_| value_column.is_some());
        if let Some(column) = name_column
            && identifies_rows(file, layout, column)?
        {
            name_column = None;
        }
        if let Some(time) = time.filter(|_| name_column.is_none() && !texts.is_empty()) {
            name_column = column_of_turns(file, layout, time, &texts)?;
        }
        Ok(name_column.map(|name_column| Self {
            name_column,
            value_columns: match value_column {
                Some(column) => vec![column],
                None => kept().filter(|column| !is_text(column)).collect(),
            },
            has_plain_names: value_column.is_some(),
            starts: HashMap::new(),
            columns: Vec::new(),
        }))
    }

    /// How many signals there have been.
    pub fn count(&self) -> usize {
        self.starts.len()
    }

    fn add_signal(&mut self, layout: &Layout, signal: &str, line: u64) -> Result<()> {
        ensure!(
            self.count().max(self.columns.len()) < MAX_VALUES
                && signal.len() <= MAX_FIELD_NAME_BYTES,
            "line {line}: the signals are past the limit of {MAX_VALUES} fields with names of \
             {MAX_FIELD_NAME_BYTES} bytes; if column {0} has no names of signals, give --skip {0}",
            self.name_column + 1
        );
        self.starts.insert(signal.into(), self.columns.len());
        for &column in &self.value_columns {
            let field_name = if self.has_plain_names {
                signal.into()
            } else {
                // A longer name is refused later, and is not worth copying for every signal.
                format!("{signal}.{:.MAX_FIELD_NAME_BYTES$}", layout.names[column])
            };
            let evidence = Evidence::default();
            self.columns.push(SignalColumn { signal: signal.into(), column, field_name, evidence });
        }
        Ok(())
    }

    pub fn add(&mut self, layout: &Layout, record: &Record<'_>) -> Result<()> {
        let signal = &*record.cells[self.name_column];
        if is_blank(signal) {
            return Ok(());
        }
        if !self.starts.contains_key(signal) {
            self.add_signal(layout, signal, record.line)?;
        }
        for it in &mut self.columns[self.starts[signal]..][..self.value_columns.len()] {
            it.evidence.add(record.line, &record.cells[it.column]);
        }
        Ok(())
    }
}
