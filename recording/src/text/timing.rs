//! Which column of a file is its time, and how to read it.

use std::borrow::Cow;

use anyhow::{Context, Result, bail};

use super::Hints;
use super::clock::{DateOrder, TimeName, TimeUnit, date_time_ns, is_date_time, words};
use super::columns::{find_column, place};
use super::layout::Layout;
use super::number::{DecimalMark, Example, is_blank, is_number};

/// How many times the unit is guessed from.
const SAMPLE: usize = 200;
const ORDERS: [DateOrder; 2] = [DateOrder::Dmy, DateOrder::Mdy];

#[derive(Debug, Clone, Copy)]
enum Scale {
    Numbers(TimeUnit, DecimalMark),
    Dates(DateOrder),
}

/// The column with the time, and any before it with the date.
#[derive(Debug, Clone, Copy)]
pub struct TimeColumns {
    pub time: usize,
    pub date: Option<usize>,
}

impl TimeColumns {
    fn cell<'a>(self, cells: &'a [Cow<'_, str>]) -> Option<Cow<'a, str>> {
        let time = cells.get(self.time).filter(|cell| !is_blank(cell))?;
        Some(self.date.map_or(Cow::Borrowed(time), |date| format!("{} {time}", cells[date]).into()))
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Timing {
    pub columns: TimeColumns,
    scale: Scale,
}

impl Timing {
    /// None for an empty cell, and an error for one that has changed since the first pass.
    pub fn read(self, cells: &[Cow<'_, str>]) -> Result<Option<i64>> {
        let read = |cell: Cow<'_, str>| match self.scale {
            Scale::Numbers(unit, mark) => unit.to_ns(&mark.plain(&cell)?),
            Scale::Dates(order) => date_time_ns(&cell, order),
        };
        self.columns.cell(cells).map(|cell| read(cell).context("a time is none")).transpose()
    }
}

/// What the first pass learns of the times.
#[derive(Debug)]
pub struct Survey {
    pub columns: TimeColumns,
    pub is_dated: bool,
    first: Vec<Example>,
    largest: (f64, Example),
    /// Whether each order of day and month has fitted so far, and the first date that they read differently.
    orders: [bool; 2],
    doubtful: Option<Example>,
    blank: Option<u64>,
}

impl Survey {
    /// None if the file has no time.
    pub fn begin(layout: &Layout, hints: &Hints) -> Result<Option<Self>> {
        let cells = layout.separator.split(&layout.first_row.text);
        let cell = |column: usize| cells.get(column).map_or("", |cell| cell);
        let is_dated = |column: usize| !is_number(cell(column)) && is_date_time(cell(column));
        let named = (0..layout.names.len()).filter_map(|column| {
            Some((TimeName::of(&layout.names[column], column == 0)?.rank, column))
        });
        let time = match &hints.time {
            Some(given) => Some(find_column(layout, given)?),
            None => named
                .min()
                .map(|(_, column)| column)
                .or((0..layout.names.len()).find(|&column| is_dated(column))),
        };
        let Some(time) = time else { return Ok(None) };
        let is_day = |column: usize| is_dated(column) && !cell(column).contains(':');
        let is_hour = |column: usize| {
            column < layout.names.len()
                && is_dated(column)
                && cell(column).find(':').is_some_and(|at| at <= 2)
        };
        let columns = match time.checked_sub(1) {
            Some(date) if is_day(date) && is_hour(time) => TimeColumns { time, date: Some(date) },
            _ if is_day(time) && is_hour(time + 1) => {
                TimeColumns { time: time + 1, date: Some(time) }
            }
            _ => TimeColumns { time, date: None },
        };
        let orders = ORDERS.map(|order| hints.dates.is_none_or(|given| given == order));
        Ok(Some(Self {
            columns,
            is_dated: is_dated(time),
            first: Default::default(),
            largest: Default::default(),
            orders,
            doubtful: Default::default(),
            blank: Default::default(),
        }))
    }

    pub fn add(&mut self, layout: &Layout, line: u64, cells: &[Cow<'_, str>]) -> Result<()> {
        let Some(cell) = self.columns.cell(cells) else {
            self.blank.get_or_insert(line);
            return Ok(());
        };
        let example = || (line, cell.chars().take(60).collect());
        let is_valid = if self.is_dated {
            let read = ORDERS.map(|order| {
                self.orders[order as usize].then(|| date_time_ns(&cell, order)).flatten()
            });
            self.orders = read.map(|it| it.is_some());
            self.doubtful = self.doubtful.take().or_else(|| (read[0] != read[1]).then(example));
            self.orders != [false; 2]
        } else {
            let size = DecimalMark::BOTH
                .iter()
                .find_map(|mark| mark.number(&cell))
                .map_or(f64::NAN, f64::abs);
            if size > self.largest.0 {
                self.largest = (size, example());
            }
            self.first.extend((self.first.len() < SAMPLE).then(example));
            size.is_finite()
        };
        if !is_valid {
            let like = if self.is_dated { "a date as those above it are" } else { "a time" };
            bail!(
                "{} is not {like}; mend it, or choose another column with --time",
                place(layout, self.columns.time, &example())
            );
        }
        Ok(())
    }

    fn unit(
        &self,
        layout: &Layout,
        mark: DecimalMark,
        notices: &mut Vec<String>,
    ) -> Result<TimeUnit> {
        let column = self.columns.time;
        let name = &layout.names[self.columns.time];
        let listed =
            layout.units.get(column).and_then(|unit| TimeUnit::of_word(words(unit).first()?));
        if let Some(unit) = words(name)
            .last()
            .and_then(|word| TimeUnit::of_word(word))
            .or(TimeName::of(name, true).and_then(|it| it.unit))
            .or(listed)
            .or((layout.is_ours() && column == 1).then_some(TimeUnit::Second))
        {
            return Ok(unit);
        }
        let times: Vec<_> = self.first.iter().filter_map(|(_, cell)| mark.number(cell)).collect();
        let is_plain = TimeName::of(name, true).is_none_or(TimeName::is_plain);
        let example = self.first.get(1).or(self.first.first()).cloned().unwrap_or_default();
        let doubt = || {
            format!(
                "{} could be a time in more than one unit; give --time-unit s, ms, us or ns",
                place(layout, column, &example)
            )
        };
        let unit = TimeUnit::guess(&times, is_plain).with_context(doubt)?;
        if unit != TimeUnit::Second {
            notices.push(format!(
                "taking {name:?} for {}, by its size and steps; --time-unit says otherwise",
                unit.name()
            ));
        }
        Ok(unit)
    }

    pub fn conclude(
        self,
        layout: &Layout,
        hints: &Hints,
        mark: DecimalMark,
        notices: &mut Vec<String>,
    ) -> Result<Timing> {
        let column = self.columns.time;
        let scale = match (self.is_dated, self.orders, &self.doubtful) {
            (true, [true, true], Some(example)) => {
                bail!(
                    "{} could have the day or the month first; give --dates dmy or mdy",
                    place(layout, column, example)
                )
            }
            (true, [is_day_first, _], _) => {
                Scale::Dates(if is_day_first { DateOrder::Dmy } else { DateOrder::Mdy })
            }
            _ => {
                let unit = hints.time_unit.map_or_else(|| self.unit(layout, mark, notices), Ok)?;
                let (size, example) = &self.largest;
                if *size > 0.0 && mark.plain(&example.1).and_then(|it| unit.to_ns(&it)).is_none() {
                    bail!(
                        "{} is too large a time in {}; give --time-unit",
                        place(layout, column, example),
                        unit.name()
                    );
                }
                Scale::Numbers(unit, mark)
            }
        };
        notices.extend(
            self.blank.map(|line| {
                format!("rows with no time, as line {line}, get that of the row before")
            }),
        );
        Ok(Timing { columns: self.columns, scale })
    }
}
