//! Reads the time of a row.

use std::borrow::Cow;

use anyhow::{Context, Result};

use super::clock::TimeUnit;
use super::columns::{place, shown};
use super::dates::{DateOrder, date_time_ns};
use super::layout::Layout;
use super::number::{DecimalMark, is_blank};
use super::records::Record;

#[derive(Debug, Clone, Copy)]
pub enum Scale {
    Numbers(TimeUnit, DecimalMark),
    Dates(DateOrder),
}

/// A column that counts the parts of a second.
#[derive(Debug, Clone, Copy)]
pub struct Fraction {
    pub column: usize,
    pub unit: TimeUnit,
}

/// The column with the time, and any before it with the date.
#[derive(Debug, Clone, Copy)]
pub struct TimeColumns {
    pub time: usize,
    pub date: Option<usize>,
}

impl TimeColumns {
    pub fn cell<'a>(self, cells: &'a [Cow<'_, str>]) -> Option<Cow<'a, str>> {
        let time = cells.get(self.time).filter(|cell| !is_blank(cell))?;
        Some(self.date.map_or(Cow::Borrowed(time), |date| format!("{} {time}", cells[date]).into()))
    }
}

/// Where a file has its times, and how they are written.
#[derive(Debug, Clone, Copy)]
pub struct Timing {
    pub columns: TimeColumns,
    pub fraction: Option<Fraction>,
    pub scale: Scale,
    /// Whether only the size and the steps of the times tell their unit.
    pub is_guessed: bool,
}

impl Timing {
    pub fn used_columns(self) -> impl Iterator<Item = usize> {
        let fraction = self.fraction.map(|fraction| fraction.column);
        [self.columns.date, Some(self.columns.time), fraction].into_iter().flatten()
    }

    pub fn to_ns(self, cell: &str) -> Option<i64> {
        match self.scale {
            Scale::Numbers(unit, mark) => unit.to_ns(&mark.plain(cell)?),
            Scale::Dates(order) => date_time_ns(cell, order),
        }
    }

    /// None for an empty cell.
    pub fn read(self, layout: &Layout, record: &Record<'_>) -> Result<Option<i64>> {
        let Some(cell) = self.columns.cell(&record.cells) else { return Ok(None) };
        let fraction_ns = match (self.fraction, self.scale) {
            (None, _) => Some(0),
            (Some(Fraction { column, .. }), _) if is_blank(&record.cells[column]) => {
                return Ok(None);
            }
            (Some(Fraction { column, unit }), Scale::Numbers(_, mark)) => {
                mark.plain(&record.cells[column]).and_then(|plain| unit.to_ns(&plain))
            }
            (Some(_), Scale::Dates(_)) => None,
        };
        let time_ns = self.to_ns(&cell).zip(fraction_ns).and_then(|(a, b)| a.checked_add(b));
        let problem = || {
            let place = place(layout, self.columns.time, &(record.line, cell.to_string()));
            format!("{place} is not a time; mend it, or choose another column with --time")
        };
        time_ns.with_context(problem).map(Some)
    }

    /// Such as `"stamp" in seconds`.
    pub fn describe(self, layout: &Layout) -> String {
        let name = |column: usize| shown(&layout.names[column]);
        let time = name(self.columns.time);
        match (self.scale, self.fraction, self.columns.date) {
            (Scale::Dates(_), _, Some(date)) => format!("{} and {time} as dates", name(date)),
            (Scale::Dates(_), _, None) => format!("{time} as dates"),
            (Scale::Numbers(unit, _), None, _) => format!("{time} in {}", unit.name()),
            (Scale::Numbers(unit, _), Some(part), _) => {
                format!(
                    "{time} in {} plus {} in {}",
                    unit.name(),
                    name(part.column),
                    part.unit.name()
                )
            }
        }
    }
}
