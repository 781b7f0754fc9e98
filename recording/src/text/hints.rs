//! What the user can say about a text file.

use super::clock::{DateOrder, TimeUnit};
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
    /// The column that has the time, by name or number.
    pub time: Option<String>,
    /// The unit of that column.
    pub time_unit: Option<TimeUnit>,
    /// Whether dates such as 01/02/2026 have the day or the month first.
    pub dates: Option<DateOrder>,
    /// The columns to leave out, by name or number.
    pub skip: Vec<String>,
}
