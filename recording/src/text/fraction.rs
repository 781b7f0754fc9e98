//! Times in two columns: whole seconds, and then their nanoseconds or microseconds.

use std::borrow::Cow;

use super::clock::{TimeUnit, words};
use super::layout::Layout;
use super::number::is_number;
use super::timing::Fraction;

/// The column that is named as the fraction of `seconds`, as `stamp.nanosec` is for `stamp.sec`.
pub fn named_partner(layout: &Layout, seconds: usize) -> Option<Fraction> {
    let mut stem = words(&layout.names[seconds]);
    if stem.last().and_then(|word| TimeUnit::of_word(word)) == Some(TimeUnit::Second) {
        stem.pop();
    }
    let partner = |column: usize| {
        let mut name = words(layout.names.get(column)?);
        let unit = TimeUnit::of_word(&name.pop()?).filter(|unit| *unit != TimeUnit::Second)?;
        let is_bare_ns = name.is_empty() && unit == TimeUnit::Nanosecond;
        (name == stem || is_bare_ns).then_some(Fraction { column, unit })
    };
    // A tool that sorts its columns puts the nanoseconds first.
    partner(seconds + 1).or_else(|| partner(seconds.checked_sub(1)?))
}

/// Whether a column's values bear out that it is the fraction of another.
#[derive(Debug)]
pub struct FractionSurvey {
    seconds: usize,
    column: usize,
    /// None if the file has no names.
    named_unit: Option<TimeUnit>,
    /// Whether text comes next, as the frame's name does in a ROS header.
    is_before_text: bool,
    are_whole: bool,
    largest: u64,
    last: Option<(i64, u64)>,
    /// Whether the two together have ever stepped back.
    falls: bool,
    /// Whether the fraction has risen within a second, and started again with a new one.
    rises: bool,
    wraps: bool,
}

impl FractionSurvey {
    pub fn begin(layout: &Layout, seconds: usize) -> Option<Self> {
        let named = named_partner(layout, seconds);
        let is_next_bare = layout.is_bare() && seconds + 1 < layout.names.len();
        let column = named.map(|it| it.column).or(is_next_bare.then_some(seconds + 1))?;
        let first_row = layout.separator.split(&layout.first_row.text);
        Some(Self {
            seconds,
            column,
            named_unit: named.map(|it| it.unit),
            is_before_text: first_row.get(column + 1).is_some_and(|cell| !is_number(cell)),
            are_whole: true,
            largest: 0,
            last: None,
            falls: false,
            rises: false,
            wraps: false,
        })
    }

    pub fn add(&mut self, cells: &[Cow<'_, str>]) {
        let (Ok(seconds), Ok(part)) = (cells[self.seconds].parse(), cells[self.column].parse())
        else {
            self.are_whole = false;
            return;
        };
        self.largest = self.largest.max(part);
        if let Some((last_seconds, last_part)) = self.last.replace((seconds, part)) {
            self.falls |= (seconds, part) < (last_seconds, last_part);
            self.rises |= seconds == last_seconds && part > last_part;
            self.wraps |= seconds > last_seconds && part < last_part;
        }
    }

    pub fn conclude(&self) -> Option<Fraction> {
        let counts_up = !self.falls && self.rises && self.wraps;
        let unit = match (self.named_unit, self.largest) {
            (Some(unit), _) => unit,
            (None, 1_000_000..) if counts_up || self.is_before_text => TimeUnit::Nanosecond,
            (None, 100_000..1_000_000) if counts_up => TimeUnit::Microsecond,
            (None, _) => return None,
        };
        let fits = self.largest < (TimeUnit::Second.ns() / unit.ns()) as u64;
        (self.are_whole && fits).then_some(Fraction { column: self.column, unit })
    }
}
