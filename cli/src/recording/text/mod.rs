//! Delimited text. Whatever a file leaves in doubt is an error that names the flag which settles it.

mod clock;
mod layout;
mod lines;
mod number;
mod timing;

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::File;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use hivesync::limits::MAX_VALUES;
use hivesync::{FieldSpec, Value};

use self::clock::{DateOrder, Unit};
use self::layout::Layout;
pub(super) use self::lines::MAX_LINE_BYTES;
use self::lines::{Line, Lines, Separator, comment};
use self::number::{Decimal, Evidence, Example, is_blank, is_number};
use self::timing::{Survey, Timing};
use super::{Needs, Row, Track, cell};

/// What the user says of a text, in place of what would be found.
#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Text files, where they leave a doubt")]
pub struct Hints {
    /// What stands between cells
    #[arg(long, value_name = "MARK")]
    separator: Option<Separator>,
    /// What stands before decimals
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// The line that has the columns' names; 0 if none has
    #[arg(long, value_name = "LINE")]
    header: Option<u64>,
    /// The column that has the time, by name or number
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// Its unit
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<Unit>,
    /// Whether dates such as 01/02/2026 have the day or the month first
    #[arg(long, value_name = "ORDER")]
    dates: Option<DateOrder>,
    /// Leave out a column, by name or number
    #[arg(long, value_name = "COLUMN")]
    skip: Vec<String>,
}

fn shown(text: &str) -> String {
    format!("{:?}", text.chars().take(60).collect::<String>())
}

fn list<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    let more =
        if names.len() > 8 { format!(" and {} more", names.len() - 8) } else { String::new() };
    names.take(8).map(|name| shown(name)).collect::<Vec<_>>().join(", ") + &more
}

fn find_column(layout: &Layout, given: &str) -> Result<usize> {
    let numbered = || {
        given.parse::<usize>().ok()?.checked_sub(1).filter(|&column| column < layout.names.len())
    };
    let column = layout.names.iter().position(|name| name == given).or_else(numbered);
    column.with_context(|| {
        format!("it has no column {}, but {}", shown(given), list(layout.names.iter()))
    })
}

/// The start of a message about a cell.
fn place(layout: &Layout, column: usize, (line, cell): &Example) -> String {
    format!(
        "line {line}, column {} ({}): {}",
        column + 1,
        shown(&layout.names[column]),
        shown(cell)
    )
}

/// Gives `each` the cells of every row, until it returns false. Returns what has been passed over at the end.
fn each_record(
    file: &File,
    layout: &Layout,
    mut each: impl FnMut(u64, &[Cow<'_, str>]) -> Result<bool>,
) -> Result<Vec<String>> {
    let (mut lines, mut line, width) = (Lines::new(file)?, Line::default(), layout.names.len());
    // A line that is no row is a footer if no row follows it.
    let mut stray = None::<(u64, String)>;
    while lines.next(&mut line)? {
        let is_header = layout.header.as_ref().is_some_and(|header| header.text == line.text);
        if line.number < layout.first_row.number || is_header || comment(&line.text).is_some() {
            continue;
        }
        let cells = layout.separator.split(&line.text);
        let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { continue };
        let misfit = || {
            let remedy = "mend it, or give --separator or --header";
            format!(
                "line {} has {} cells, but the rows have {width}; {remedy}",
                line.number,
                if last < width { cells.len() } else { last + 1 }
            )
        };
        let is_words = (last == 0 || cells.len() < width)
            && width > 1
            && !cells.iter().any(|cell| is_number(cell) || clock::is_moment(cell));
        if is_words || (line.is_cut && cells.len() < width) {
            stray.get_or_insert_with(|| {
                (
                    line.number,
                    format!(
                        "line {} is no row, but stands among them; put a # before it",
                        line.number
                    ),
                )
            });
            continue;
        }
        stray.take().map_or(Ok(()), |(_, problem)| Err(anyhow::Error::msg(problem)))?;
        ensure!(cells.len() >= width && last < width, misfit());
        if !each(line.number, &cells)? {
            break;
        }
    }
    let legacy = lines
        .legacy_line
        .map(|number| format!("line {number} is not UTF-8, and is read as Latin-1"));
    Ok(legacy
        .into_iter()
        .chain(stray.map(|(number, _)| {
            format!("skipping the end from line {number}, which is no whole row")
        }))
        .collect())
}

/// Settles each column's decimal mark.
struct Marks<'a> {
    layout: &'a Layout,
    given: Option<Decimal>,
    /// Whether some column can only have points, and some only commas.
    proven: [bool; 2],
}

impl Marks<'_> {
    fn of(&self, column: usize, evidence: &Evidence) -> Result<Decimal> {
        if let Some(mark) = self.given.or(evidence.proves()) {
            return Ok(mark);
        }
        if let [Err(((point, _), _)), Err(((comma, _), _))] = evidence.readings {
            return Ok(if point >= comma { Decimal::Point } else { Decimal::Comma });
        }
        let Some(example) = &evidence.marked else { return Ok(Decimal::Point) };
        let (has_comma, is_european) =
            (example.1.contains(','), self.layout.separator == Separator::Semicolon);
        match (has_comma, self.proven) {
            (false, [_, false]) => Ok(Decimal::Point),
            (true, [false, is_proven]) if is_proven || is_european => Ok(Decimal::Comma),
            _ => bail!(
                "{} could have decimals or thousands; give --decimal point or comma",
                place(self.layout, column, example)
            ),
        }
    }
}

#[derive(Debug)]
pub struct Delimited {
    layout: Layout,
    timing: Option<Timing>,
    /// Each field's column.
    columns: Vec<(usize, Decimal)>,
    pub stated_rate: Option<f64>,
}

impl Delimited {
    pub fn scan(
        file: &File,
        hints: &Hints,
        needs: Needs,
        notices: &mut Vec<String>,
    ) -> Result<(Self, Track)> {
        let layout = Layout::find(&mut Lines::new(file)?, hints, notices)?;
        ensure!(
            layout.names.len() <= MAX_VALUES + 2,
            "it has more than the limit of {MAX_VALUES} fields"
        );
        let mut left_out = hints
            .skip
            .iter()
            .map(|given| find_column(&layout, given))
            .collect::<Result<Vec<_>>>()?;
        let mut survey = Survey::begin(&layout, hints)?
            .filter(|survey| !left_out.contains(&survey.columns.time));
        // What `watch --csv` writes starts with the tick's number, which is no field.
        left_out.extend(layout.is_ours().then_some(0));
        let (mut evidence, mut rows) = (vec![Evidence::default(); layout.names.len()], 0);
        let passed_over = each_record(file, &layout, |line, cells| {
            rows += 1;
            evidence.iter_mut().zip(cells).for_each(|(evidence, cell)| evidence.add(line, cell));
            survey.iter_mut().try_for_each(|survey| survey.add(&layout, line, cells)).map(|()| true)
        })?;
        notices.extend(passed_over);
        ensure!(rows > 0, "it has a header and no rows");

        let proves = |mark| {
            (0..evidence.len()).any(|column| {
                evidence[column].proves() == Some(mark) && !left_out.contains(&column)
            })
        };
        let marks =
            Marks { layout: &layout, given: hints.decimal, proven: Decimal::BOTH.map(proves) };
        let timing = survey.map(|survey| {
            let mark = if survey.is_dated {
                Decimal::Point
            } else {
                marks.of(survey.columns.time, &evidence[survey.columns.time])?
            };
            survey.conclude(&layout, hints, mark, notices)
        });
        let timing = match timing.transpose() {
            Err(doubt) if !needs.time => {
                notices.push(format!("not using its times, since {doubt}"));
                None
            }
            timing => timing?,
        };
        let stated_rate = layout.stated_rate.filter(|_| timing.is_none() && needs.time);
        notices.extend(
            stated_rate.map(|rate| {
                format!("it has no time, and is played at the {rate} Hz that it states")
            }),
        );
        ensure!(
            timing.is_some() || stated_rate.is_some() || !needs.time,
            "none of its columns {} is named as a time; give --time COLUMN, or --rate HZ",
            list(layout.names.iter())
        );
        left_out.extend(
            timing.iter().flat_map(|it| [Some(it.columns.time), it.columns.date]).flatten(),
        );
        let kept = evidence.iter().enumerate().filter(|(column, _)| !left_out.contains(column));
        let (columns, fields) =
            choose_fields(&marks, kept.collect(), needs, notices)?.into_iter().unzip();
        Ok((Self { layout, timing, columns, stated_rate }, Track { name: None, fields, rows }))
    }

    /// A field whose cell is empty keeps its value from the row before.
    pub fn each_row(
        &self,
        file: &File,
        track: &Track,
        mut each: impl FnMut(Row<'_>) -> bool,
    ) -> Result<()> {
        let mut values: Vec<Value> =
            track.fields.iter().map(|field| cell::absent(field.field_type())).collect();
        let (mut time_ns, mut left) = (None, track.rows);
        let played = each_record(file, &self.layout, |line, cells| {
            time_ns =
                self.timing.map(|timing| timing.read(cells)).transpose()?.flatten().or(time_ns);
            for (value, &(column, mark)) in values
                .iter_mut()
                .zip(&self.columns)
                .filter(|(_, (column, _))| !is_blank(&cells[*column]))
            {
                let read = mark
                    .plain(&cells[column])
                    .and_then(|plain| cell::parse(&plain, value.field_type()));
                *value = read.with_context(|| {
                    place(&self.layout, column, &(line, cells[column].to_string()))
                })?;
            }
            // What a logger has added since the first pass has not been checked.
            left -= 1;
            Ok(each(Row {
                table: 0,
                new_fields: None,
                time_ns,
                recorded_ns: time_ns,
                values: &values,
            }) && left > 0)
        });
        played.map(drop)
    }
}

/// Each column of numbers, as a field of the smallest type that loses no digit.
fn choose_fields(
    marks: &Marks<'_>,
    columns: Vec<(usize, &Evidence)>,
    needs: Needs,
    notices: &mut Vec<String>,
) -> Result<Vec<((usize, Decimal), FieldSpec)>> {
    let (layout, mut fields, mut seen) = (marks.layout, Vec::new(), HashMap::new());
    let (texts, columns): (Vec<_>, Vec<_>) =
        columns.into_iter().partition(|(_, evidence)| evidence.is_text());
    if !texts.is_empty() {
        notices.push(format!(
            "skipping the text of {}",
            list(texts.iter().map(|(column, _)| &layout.names[*column]))
        ));
    }
    for (column, evidence) in columns {
        let (name, skip) = (&layout.names[column], format!("or give --skip {}", column + 1));
        if evidence.numbers == 0 && *name == format!("column{}", column + 1) {
            continue;
        }
        if let Some(example) = &evidence.first_text {
            bail!("{} is not a number; mend it, {skip}", place(layout, column, example));
        }
        if let Some(twin) = seen.insert(name, column) {
            let line = layout.header.as_ref().map_or(0, |header| header.number);
            bail!(
                "line {line}, column {}: {} already names column {}; rename it, {skip}",
                column + 1,
                shown(name),
                twin + 1
            );
        }
        let mark = marks.of(column, evidence)?;
        let candidates = match &evidence.readings[mark as usize] {
            Ok(candidates) => candidates,
            Err((example, problem)) => bail!(
                "{} {problem}; mend it, check --decimal, {skip}",
                place(layout, column, example)
            ),
        };
        notices.extend(candidates.loses_digits().then(|| {
            format!("no type has all digits of {}, which is rounded to f64", shown(name))
        }));
        fields.push(((column, mark), FieldSpec::new(name, candidates.best(needs.f32))));
    }
    ensure!(
        !fields.is_empty(),
        "it has no column of numbers besides the time; if it does, give --separator"
    );
    Ok(fields)
}
