//! One table's values, live.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use hivesync::{Error, FieldType, TableReader, Tick, Value};
use hivesync_recording::csv_text::value_names;
use ratatui::style::Stylize;
use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use super::history::History;
use super::screen::{self, View};
use crate::context::Context;
use crate::output::{aligned, printable};
use crate::peers::link_problem;
use crate::ticks::{describe, value_text};

const PERIOD: Duration = Duration::from_millis(100);
/// The rate is over this many looks.
const RATE_LOOKS: usize = 10;
/// Values past these have a history only while they are on the screen.
const ALWAYS_KEPT: usize = 2048;
const VALUE_WIDTH: usize = 20;
const BOUND_WIDTH: usize = 9;
const MAX_TEXT_CHARS: usize = 1000;

/// What one line shows.
enum Cell {
    Number(Value),
    /// A field that is more than numbers, which has no history.
    Other(String),
}

fn cells(tick: &Tick<'_>) -> Vec<Cell> {
    let mut cells = Vec::new();
    for (index, field) in tick.fields().iter().enumerate() {
        cells.extend(tick.values_of(index).map(Cell::Number));
        cells.extend((!field.is_numeric()).then(|| Cell::Other(value_text(tick, index))));
    }
    cells
}

/// The name of each line, with its unit.
fn labels(tick: &Tick<'_>) -> Vec<String> {
    let of_field = |field| {
        let unit = hivesync::FieldSpec::unit(field).map(|unit| format!(" ({unit})"));
        value_names(std::slice::from_ref(field))
            .map(move |name| name + unit.as_deref().unwrap_or(""))
    };
    tick.fields().iter().flat_map(of_field).collect()
}

struct TableView<'a> {
    context: &'a Context,
    reader: TableReader,
    timeout: Option<Duration>,
    title: String,
    names: Vec<String>,
    name_width: usize,
    values: Vec<Cell>,
    histories: HashMap<usize, History>,
    looks: VecDeque<(Instant, u64)>,
    ticked_at: Instant,
}

/// Four digits or so.
fn bound(number: f64) -> String {
    let is_plain = number == 0.0 || (1e-3..1e6).contains(&number.abs());
    let decimals = (3.0 - number.abs().log10().floor()).clamp(0.0, 6.0) as usize;
    match is_plain {
        true if number.fract() == 0.0 => number.to_string(),
        true => format!("{number:.decimals$}"),
        false => format!("{number:.1e}"),
    }
}

fn text(value: Value) -> String {
    let text = value.to_string();
    let is_float = matches!(value.field_type(), FieldType::F32 | FieldType::F64);
    if is_float && text.len() > VALUE_WIDTH { format!("{:.12e}", value.to_f64()) } else { text }
}

impl TableView<'_> {
    /// Notes the newest tick, and returns the ticks a second.
    fn pace(&mut self, tick: u64) -> f64 {
        if self.looks.back().is_none_or(|last| last.1 != tick) {
            self.ticked_at = Instant::now();
        }
        self.looks.push_back((Instant::now(), tick));
        let (then, before) = self.looks[0];
        self.looks.drain(..self.looks.len().saturating_sub(RATE_LOOKS));
        tick.saturating_sub(before) as f64 / then.elapsed().max(PERIOD).as_secs_f64()
    }
}

impl View for TableView<'_> {
    fn sample(&mut self, shown: Range<usize>) -> Result<()> {
        let table = self.reader.name().to_owned();
        match self.reader.snapshot() {
            Ok(tick) => {
                if tick.fields_changed() {
                    self.names = labels(&tick);
                    self.histories = HashMap::new();
                    self.name_width =
                        self.names.iter().map(|it| printable(it).width()).max().unwrap_or(0);
                }
                self.values = cells(&tick);
                let title = describe(&table, &tick);
                let number = tick.tick();
                self.title = format!("{title}, {:.0} Hz", self.pace(number));
            }
            Err(Error::NoTick { .. }) => {
                self.title = format!("{table}: waiting for the first tick")
            }
            Err(error) => return Err(error.into()),
        }
        if let Some(why) =
            (!self.reader.writer_alive()).then(|| link_problem(self.context, &table)).flatten()
        {
            self.title += &format!("; {why}");
        }
        let is_kept = |index: &usize| *index < ALWAYS_KEPT || shown.contains(index);
        self.histories.retain(|index, _| is_kept(index));
        for index in (0..self.values.len()).filter(is_kept) {
            if let Cell::Number(value) = self.values[index] {
                self.histories.entry(index).or_default().push(value.to_f64());
            }
        }
        let is_overdue = self.timeout.is_some_and(|timeout| self.ticked_at.elapsed() >= timeout);
        if is_overdue { Err(Error::TimedOut.into()) } else { Ok(()) }
    }

    fn title(&self) -> String {
        self.title.clone()
    }

    fn len(&self) -> usize {
        self.values.len()
    }

    fn lines(&self, shown: Range<usize>, width: usize) -> Vec<Line<'static>> {
        let name_width = self.name_width.min(width * 2 / 5).max(5);
        let bars = width.saturating_sub(name_width + VALUE_WIDTH + 2 * BOUND_WIDTH + 8).min(200);
        let row = |index: usize| {
            let history = self.histories.get(&index);
            let name = printable(&self.names[index]);
            let range = history.and_then(|history| history.range(bars.max(1)));
            let [low, high] = range.map(|range| range.map(bound)).unwrap_or_default();
            let line = history.zip(range).map(|(history, range)| history.sparkline(bars, range));
            // The end of a long name is what tells it from its neighbours.
            let mut ends = name.char_indices().map(|(at, _)| &name[at..]);
            let name = match name.width() > name_width {
                true => format!("…{}", ends.find(|end| end.width() < name_width).unwrap_or("")),
                false => name.to_string(),
            };
            let (value, line) = match &self.values[index] {
                Cell::Number(value) => (text(*value), line.unwrap_or_default()),
                Cell::Other(text) if text.width() <= VALUE_WIDTH => (text.clone(), String::new()),
                // The last column has room for it, and scrolls.
                Cell::Other(text) => ("→".into(), text.chars().take(MAX_TEXT_CHARS).collect()),
            };
            [name, value, low, high, line]
        };
        // Headings of full width keep the columns from jumping.
        let headings = [
            format!("{:name_width$}", "FIELD"),
            format!(">{:>VALUE_WIDTH$}", "VALUE"),
            format!(">{:>BOUND_WIDTH$}", "MIN"),
            format!(">{:>BOUND_WIDTH$}", "MAX"),
            format!("LAST {:.0} S", (PERIOD * bars as u32).as_secs_f64()),
        ];
        let lines =
            aligned(&headings.each_ref().map(String::as_str), &shown.map(row).collect::<Vec<_>>());
        let style = |(index, line): (usize, String)| {
            if index == 0 { line.reversed().into() } else { line.into() }
        };
        lines.into_iter().enumerate().map(style).collect()
    }
}

/// Shows the table's snapshot, and gives up after `timeout` without a tick.
pub fn show(context: &Context, reader: TableReader, timeout: Option<Duration>) -> Result<()> {
    let ticked_at = Instant::now();
    let mut view = TableView {
        context,
        reader,
        timeout,
        title: Default::default(),
        names: Default::default(),
        name_width: Default::default(),
        values: Default::default(),
        histories: Default::default(),
        looks: Default::default(),
        ticked_at,
    };
    screen::show(context, &mut view, PERIOD)
}
