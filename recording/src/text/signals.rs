//! Files in which each row has one signal's name and value, as in `0.02,/lift,3`.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use hivesync::limits::{MAX_FIELD_NAME_BYTES, MAX_VALUES};

use super::hints::Hints;
use super::layout::Layout;
use super::number::{Evidence, is_blank, is_number};
use super::records::Record;

const NAME_HEADINGS: [&str; 13] = [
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
];
const VALUE_HEADINGS: [&str; 4] = ["value", "val", "data", "reading"];

/// The signals of such a file, in the order in which they first appear.
#[derive(Debug)]
pub struct Signals {
    pub name_column: usize,
    pub value_column: usize,
    indexes: HashMap<String, usize>,
    pub list: Vec<(String, Evidence)>,
}

impl Signals {
    /// None unless the header has a column of names and one of values.
    pub fn begin(layout: &Layout, hints: &Hints) -> Option<Self> {
        let first_row = layout.separator.split(&layout.first_row.text);
        let find = |headings: &[&str]| {
            layout.names.iter().enumerate().position(|(column, name)| {
                headings.iter().any(|it| name.eq_ignore_ascii_case(it))
                    && !hints.skips(name, column)
            })
        };
        let name_column = find(&NAME_HEADINGS)?;
        let value_column = find(&VALUE_HEADINGS)?;
        let has_names = !is_number(first_row.get(name_column)?) && !layout.is_ours();
        has_names.then(|| Self {
            name_column,
            value_column,
            indexes: HashMap::new(),
            list: Vec::new(),
        })
    }

    pub fn add(&mut self, record: &Record<'_>) -> Result<()> {
        let name = &*record.cells[self.name_column];
        if is_blank(name) {
            return Ok(());
        }
        if !self.indexes.contains_key(name) {
            ensure!(
                self.list.len() < MAX_VALUES && name.len() <= MAX_FIELD_NAME_BYTES,
                "line {}: the signals are past the limit of {MAX_VALUES} names of {MAX_FIELD_NAME_BYTES} bytes; \
                 if column {} has no names of signals, give --skip {1}",
                record.line,
                self.name_column + 1
            );
            self.indexes.insert(name.into(), self.list.len());
            self.list.push((name.into(), Evidence::default()));
        }
        self.list[self.indexes[name]].1.add(record.line, &record.cells[self.value_column]);
        Ok(())
    }
}
