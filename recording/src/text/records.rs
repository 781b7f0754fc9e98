//! The lines of a file that are rows, as cells.

use std::borrow::Cow;
use std::fs::File;

use anyhow::{Result, bail, ensure};

use super::dates::is_date_time;
use super::layout::Layout;
use super::lines::{Line, Lines, comment};
use super::number::is_number;

/// One row.
pub struct Record<'a> {
    pub line: u64,
    /// One for each column at least.
    pub cells: Vec<Cow<'a, str>>,
}

#[derive(Debug)]
pub struct Records {
    lines: Lines,
    line: Line,
    /// The first line that is no row. It starts a footer if no row follows it.
    stray: Option<u64>,
}

impl Records {
    pub fn new(file: &File) -> Result<Self> {
        Ok(Self { lines: Lines::new(file)?, line: Line::default(), stray: None })
    }

    /// What `read` makes of the next row. None after the last.
    pub fn read_next<T>(
        &mut self,
        layout: &Layout,
        read: impl FnOnce(&Record<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let width = layout.names.len();
        while self.lines.next(&mut self.line)? {
            let Line { number, text, is_cut } = &self.line;
            let is_header = layout.header.as_ref().is_some_and(|header| header.text == *text);
            if *number < layout.first_row.number || is_header || comment(text).is_some() {
                continue;
            }
            let cells = layout.separator.split(text);
            let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { continue };
            let is_words = (last == 0 || cells.len() < width)
                && width > 1
                && !cells.iter().any(|cell| is_number(cell) || is_date_time(cell));
            if is_words || (*is_cut && cells.len() < width) {
                self.stray.get_or_insert(*number);
                continue;
            }
            if let Some(stray) = self.stray {
                bail!("line {stray} is no row, but stands among them; put a # before it");
            }
            ensure!(
                cells.len() >= width && last < width,
                "line {number} has {} cells, but the rows have {width}; mend it, or give --separator or --header",
                if last < width { cells.len() } else { last + 1 }
            );
            return read(&Record { line: *number, cells }).map(Some);
        }
        Ok(None)
    }

    /// Says what has been passed over or assumed so far.
    pub fn notices(&self) -> impl Iterator<Item = String> {
        let legacy = self.lines.legacy_line;
        let legacy = legacy.map(|line| format!("line {line} is not UTF-8, and is read as Latin-1"));
        let footer = self
            .stray
            .map(|line| format!("skipping the end from line {line}, which is no whole row"));
        legacy.into_iter().chain(footer)
    }
}
