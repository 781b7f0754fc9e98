//! What the user can say about a text file.

use super::clock::TimeUnit;
use super::dates::DateOrder;
use super::lines::Separator;
use super::number::DecimalMark;

/// How to read a text file. Whatever is not given here is detected.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Hints {
    /// What stands between cells.
    pub separator: Option<Separator>,
    /// What stands before decimals.
    pub decimal: Option<DecimalMark>,
    /// The line that has the columns' names; 0 if none has.
    pub header: Option<u64>,
    /// The column that has the time, by name or number. `A+B` is seconds and their nanoseconds.
    pub time: Option<String>,
    /// The unit of that column.
    pub time_unit: Option<TimeUnit>,
    /// Whether dates such as 01/02/2026 have the day or the month first.
    pub dates: Option<DateOrder>,
    /// The columns to leave out, by name or number.
    pub skip: Vec<String>,
}

impl Hints {
    /// Whether the user has left out the column with this name and index.
    pub(super) fn skips(&self, name: &str, column: usize) -> bool {
        self.skip.iter().any(|given| given == name || given.parse() == Ok(column + 1))
    }
}

/// What a reader needs of a text file.
#[derive(Debug, Clone, Copy, Default)]
pub struct Needs {
    /// How many rows a second will be played. With a rate, the rows need no times.
    pub rate: Option<f64>,
    /// Whether every column becomes `f32` if that loses none of its digits.
    pub f32: bool,
}
