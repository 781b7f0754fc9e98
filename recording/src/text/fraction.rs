//! Times in two columns: whole seconds, and then their nanoseconds or microseconds.

use std::borrow::Cow;

use super::clock::{TimeUnit, camel_words};
use super::guess::UNIX_SECONDS;
use super::layout::Layout;
use super::number::{DecimalMark, is_blank, is_number};
use super::timing::Fraction;

/// How many columns may lie between the seconds and their fraction.
const MAX_DISTANCE: usize = 4;

/// The words of a name, and the unit that it ends in.
fn stem_and_unit(name: &str) -> (Vec<String>, Option<TimeUnit>) {
    let mut words = camel_words(name);
    let unit = words.last().and_then(|word| TimeUnit::of_word(word));
    words.truncate(words.len() - usize::from(unit.is_some()));
    (words, unit)
}

/// The column that is named as the fraction of `seconds`, as `stamp.nanosec` is for `stamp.sec`.
pub fn named_partner(layout: &Layout, seconds: usize) -> Option<Fraction> {
    let (stem, None | Some(TimeUnit::Second)) = stem_and_unit(&layout.names[seconds]) else {
        return None;
    };
    let partner = |column: usize| {
        let (other_stem, unit) = stem_and_unit(layout.names.get(column)?);
        let unit = unit.filter(|unit| *unit != TimeUnit::Second)?;
        let is_bare_ns =
            other_stem.is_empty() && unit == TimeUnit::Nanosecond && column == seconds + 1;
        (other_stem == stem || is_bare_ns).then_some(Fraction { column, unit })
    };
    // A tool that sorts its columns puts the nanoseconds first.
    (1..=MAX_DISTANCE)
        .find_map(|gap| partner(seconds + gap).or_else(|| partner(seconds.checked_sub(gap)?)))
}

/// A whole number, which a tool that knows only floats writes as `5.0` or `2e8`.
fn whole(cell: &str, mark: DecimalMark) -> Option<i64> {
    mark.number(cell).filter(|number| number.fract() == 0.0).map(|number| number as i64)
}

/// Whether a column's values bear out that it is the fraction of another.
#[derive(Debug)]
pub struct FractionSurvey {
    seconds: usize,
    pub column: usize,
    /// How both columns are taken to be written.
    mark: DecimalMark,
    /// None if the file has no names.
    named_unit: Option<TimeUnit>,
    /// Whether the first column's name says that it has seconds.
    are_seconds_named: bool,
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
    pub fn begin(layout: &Layout, seconds: usize, mark: DecimalMark) -> Option<Self> {
        let named = named_partner(layout, seconds);
        let is_next_bare = layout.is_bare() && seconds + 1 < layout.names.len();
        let column = named.map(|it| it.column).or(is_next_bare.then_some(seconds + 1))?;
        let first_row = layout.separator.split(&layout.first_row.text);
        Some(Self {
            seconds,
            column,
            mark,
            named_unit: named.map(|it| it.unit),
            are_seconds_named: stem_and_unit(&layout.names[seconds]).1.is_some(),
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
        if self.named_unit.is_some() && is_blank(&cells[self.column]) {
            return;
        }
        let part = whole(&cells[self.column], self.mark).and_then(|it| u64::try_from(it).ok());
        let (Some(seconds), Some(part)) = (whole(&cells[self.seconds], self.mark), part) else {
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
        let (last_seconds, _) = self.last?;
        let counts_up = !self.falls && self.rises && self.wraps;
        let is_unix = UNIX_SECONDS.contains(&(last_seconds as f64));
        let is_ros_header = is_unix && self.is_before_text;
        let unit = match (self.named_unit, self.largest) {
            // Otherwise `time` and `time_us` may be one clock in two units.
            (Some(unit), _) if self.are_seconds_named || is_unix || self.rises || self.wraps => {
                unit
            }
            (None, 1_000_000..) if counts_up || is_ros_header => TimeUnit::Nanosecond,
            (None, 100_000..1_000_000) if counts_up => TimeUnit::Microsecond,
            _ => return None,
        };
        let fits = self.largest < (TimeUnit::Second.ns() / unit.ns()) as u64;
        (self.are_whole && fits).then_some(Fraction { column: self.column, unit })
    }
}
