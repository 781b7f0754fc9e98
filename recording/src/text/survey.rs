//! What the first pass over a file learns of a column that may be its time.

use anyhow::{Context, Result, bail, ensure};

use super::clock::{TimeName, TimeUnit, camel_words, words};
use super::columns::{place, shown};
use super::dates::{DateOrder, date_time_ns, is_date_time};
use super::fraction::FractionSurvey;
use super::guess::{UNIX_SECONDS, are_spreadsheet_days, likely_unit, unix_unit, usual_step};
use super::hints::Hints;
use super::layout::Layout;
use super::number::{DecimalMark, Example, is_number};
use super::records::Record;
use super::timing::{Fraction, Scale, TimeColumns, Timing};

/// How many different times the unit and the usual step are taken from.
const SAMPLE: usize = 200;
const ORDERS: [DateOrder; 2] = [DateOrder::Dmy, DateOrder::Mdy];
/// Units that a time's name may end in, and that would otherwise pass for seconds.
const OTHER_UNITS: [&str; 9] =
    ["d", "day", "days", "ps", "ticks", "frames", "samples", "cycles", "steps"];
const UNIT_FLAG: &str = "--time-unit s, ms, us, ns, min or h";

/// For each column, whether the first row has a date or a time of day in it.
pub fn dated_columns(layout: &Layout) -> impl Iterator<Item = bool> {
    let cells = layout.separator.split(&layout.first_row.text);
    cells.into_iter().take(layout.names.len()).map(|cell| !is_number(&cell) && is_date_time(&cell))
}

/// Joins a date and the time of day in the column after it.
fn time_columns(layout: &Layout, time: usize) -> TimeColumns {
    let cells = layout.separator.split(&layout.first_row.text);
    let dated = |column: usize| {
        let cell = cells.get(column).filter(|_| column < layout.names.len());
        cell.filter(|cell| !is_number(cell) && is_date_time(cell))
    };
    let is_day = |column| dated(column).is_some_and(|cell| !cell.contains(':'));
    let is_hour = |column| dated(column).and_then(|cell| cell.find(':')).is_some_and(|at| at <= 2);
    match time.checked_sub(1) {
        Some(date) if is_day(date) && is_hour(time) => TimeColumns { time, date: Some(date) },
        _ if is_day(time) && is_hour(time + 1) => TimeColumns { time: time + 1, date: Some(time) },
        _ => TimeColumns { time, date: None },
    }
}

/// The unit that the column's name or the row of units gives, or that the file's maker always uses.
fn stated_unit(layout: &Layout, column: usize) -> Option<TimeUnit> {
    let name = &layout.names[column];
    let last_word = words(name).last().and_then(|word| TimeUnit::of_any_word(word));
    let listed = || TimeUnit::of_any_word(words(layout.units.get(column)?).first()?);
    let is_rostopic = layout.header.as_ref().is_some_and(|it| it.text.starts_with("%time,field"));
    last_word
        .or_else(|| TimeName::of(name, true)?.unit)
        .or_else(|| TimeUnit::of_any_word(camel_words(name).last()?))
        .or_else(listed)
        .or((layout.is_ours() && column == 1).then_some(TimeUnit::Second))
        .or((is_rostopic && column == 0).then_some(TimeUnit::Nanosecond))
}

#[derive(Debug)]
pub struct Survey {
    pub columns: TimeColumns,
    pub is_dated: bool,
    /// The column that the user has given for the fraction.
    pub given_fraction: Option<Fraction>,
    /// One for each decimal mark, since that is not known until the pass has ended.
    fractions: [Option<FractionSurvey>; 2],
    /// The first times, without those that repeat the one before.
    first: Vec<Example>,
    largest: (f64, Example),
    /// Whether each order of day and month has fitted so far.
    orders: [bool; 2],
    /// The first date that the two orders read differently.
    doubtful: Option<Example>,
    /// The first cell that is no time.
    invalid: Option<Example>,
    /// Whether every number is also a date, as 20270102030405 is.
    are_digit_dates: bool,
}

impl Survey {
    pub fn begin(layout: &Layout, hints: &Hints, column: usize) -> Self {
        Self {
            columns: time_columns(layout, column),
            is_dated: dated_columns(layout).nth(column).unwrap_or(false),
            given_fraction: None,
            fractions: DecimalMark::BOTH.map(|mark| FractionSurvey::begin(layout, column, mark)),
            first: Vec::new(),
            largest: Default::default(),
            orders: ORDERS.map(|order| hints.dates.is_none_or(|given| given == order)),
            doubtful: None,
            invalid: None,
            are_digit_dates: true,
        }
    }

    pub fn add(&mut self, record: &Record<'_>) {
        let cell = self.columns.cell(&record.cells).filter(|_| self.invalid.is_none());
        let Some(cell) = cell else { return };
        let example = || (record.line, cell.chars().take(60).collect());
        if self.first.len() < SAMPLE && self.first.last().is_none_or(|(_, last)| *last != cell) {
            self.first.push(example());
        }
        for fraction in self.fractions.iter_mut().flatten() {
            fraction.add(&record.cells);
        }
        let is_valid = if self.is_dated {
            let read = ORDERS.map(|order| {
                self.orders[order as usize].then(|| date_time_ns(&cell, order)).flatten()
            });
            self.orders = read.map(|it| it.is_some());
            self.doubtful = self.doubtful.take().or_else(|| (read[0] != read[1]).then(example));
            self.orders != [false; 2]
        } else {
            let number = DecimalMark::BOTH.iter().find_map(|mark| mark.number(&cell));
            let size = number.map_or(f64::NAN, f64::abs);
            if size > self.largest.0 {
                self.largest = (size, example());
            }
            self.are_digit_dates = self.are_digit_dates && is_date_time(&cell);
            size.is_finite()
        };
        if !is_valid {
            self.invalid = Some(example());
        }
    }

    fn first_numbers(&self, mark: DecimalMark) -> Vec<f64> {
        self.first.iter().filter_map(|(_, cell)| mark.number(cell)).collect()
    }

    /// The column that may have the fraction of its seconds.
    pub fn fraction_column(&self) -> Option<usize> {
        self.given_fraction.map(|it| it.column).or(self.fractions[0].as_ref().map(|it| it.column))
    }

    fn found_fraction(&self, mark: DecimalMark) -> Option<Fraction> {
        self.fractions[mark as usize].as_ref()?.conclude()
    }

    /// Whether its values alone say that it is a time.
    pub fn is_unmistakable(&self, mark: DecimalMark) -> bool {
        let has_fraction = self.found_fraction(mark).is_some();
        unix_unit(&self.first_numbers(mark)).is_some() || has_fraction || self.has_digit_dates()
    }

    fn has_digit_dates(&self) -> bool {
        self.are_digit_dates && !self.first.is_empty()
    }

    /// Whether the times are written as a spreadsheet shortens long numbers, as in `1.75E+18`.
    pub fn has_exponents(&self) -> bool {
        !self.is_dated && self.first.iter().any(|(_, cell)| cell.to_uppercase().contains("E+"))
    }

    pub fn usual_step_ns(&self, timing: Timing) -> i64 {
        let times: Vec<_> = self.first.iter().filter_map(|(_, cell)| timing.to_ns(cell)).collect();
        usual_step(times.windows(2).map(|pair| pair[1].saturating_sub(pair[0])))
    }

    fn guess_unit(&self, layout: &Layout, mark: DecimalMark) -> Result<TimeUnit> {
        let column = self.columns.time;
        let name = &layout.names[column];
        if let Some(unit) = words(name).pop().filter(|word| OTHER_UNITS.contains(&word.as_str())) {
            bail!(
                "the time {} is in the unit {unit:?}; give --rate HZ, or {UNIT_FLAG}",
                shown(name)
            );
        }
        let times = self.first_numbers(mark);
        let is_px4 = name == "timestamp" && layout.names.iter().any(|it| it == "timestamp_sample");
        if is_px4 && unix_unit(&times).is_none() && times.iter().all(|it| it.fract() == 0.0) {
            return Ok(TimeUnit::Microsecond);
        }
        let example = self.first.get(1).or(self.first.first()).cloned().unwrap_or_default();
        let place = place(layout, column, &example);
        ensure!(
            !are_spreadsheet_days(&times),
            "{place} could be a spreadsheet's count of days; export the dates as text, or give --time-unit s"
        );
        likely_unit(&times, TimeName::of(name, true).is_none_or(TimeName::is_plain)).with_context(
            || format!("{place} could be a time in more than one unit; give {UNIT_FLAG}"),
        )
    }

    fn conclude_dates(&self, layout: &Layout) -> Result<Timing> {
        if let ([true, true], Some(example)) = (self.orders, &self.doubtful) {
            let place = place(layout, self.columns.time, example);
            bail!("{place} could have the day or the month first; give --dates dmy or mdy");
        }
        let scale = Scale::Dates(if self.orders[0] { DateOrder::Dmy } else { DateOrder::Mdy });
        Ok(Timing { columns: self.columns, fraction: None, scale, is_guessed: false })
    }

    pub fn conclude(&self, layout: &Layout, hints: &Hints, mark: DecimalMark) -> Result<Timing> {
        let column = self.columns.time;
        if let Some(example) = &self.invalid {
            let like = if self.is_dated { "a date as those above it are" } else { "a time" };
            let place = place(layout, column, example);
            bail!("{place} is not {like}; mend it, or choose another column with --time");
        }
        let stated = hints.time_unit.or_else(|| stated_unit(layout, column));
        if self.is_dated || (stated.is_none() && self.has_digit_dates()) {
            return self.conclude_dates(layout);
        }
        let may_be_seconds =
            stated.map_or(self.largest.0 < UNIX_SECONDS.end, |unit| unit == TimeUnit::Second);
        let found = self.found_fraction(mark).filter(|it| {
            may_be_seconds && !hints.skips(layout.names[it.column].as_str(), it.column)
        });
        let fraction = self.given_fraction.or(found);
        let known = stated.or(fraction.map(|_| TimeUnit::Second));
        let unit = known.map_or_else(|| self.guess_unit(layout, mark), Ok)?;
        let scale = Scale::Numbers(unit, mark);
        let timing = Timing { columns: self.columns, fraction, scale, is_guessed: known.is_none() };
        let (size, example) = &self.largest;
        ensure!(
            *size == 0.0 || timing.to_ns(&example.1).is_some(),
            "{} is too large a time in {}; give --time-unit",
            place(layout, column, example),
            unit.name()
        );
        Ok(timing)
    }
}
