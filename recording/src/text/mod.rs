//! Reads delimited text. Whatever is ambiguous in a file is an error that names the flag which
//! settles it.

mod clock;
mod columns;
mod hints;
mod layout;
mod lines;
mod number;
mod timing;

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::File;

use anyhow::{Context, Result, bail, ensure};
use hivesync::limits::MAX_VALUES;
use hivesync::{FieldSpec, Value};

pub use self::clock::{DateOrder, TimeUnit};
use self::columns::{find_column, list, place, shown};
pub use self::hints::Hints;
use self::layout::Layout;
pub(super) use self::lines::MAX_LINE_BYTES;
pub use self::lines::Separator;
use self::lines::{Line, Lines, comment};
pub use self::number::DecimalMark;
use self::number::{Evidence, is_blank, is_number};
use self::timing::{Survey, Timing};
use super::{Needs, Row, Track, cell};

/// Gives `each` the cells of every row, until it returns false. Returns what has been passed over at the end.
fn each_record(
    file: &File,
    layout: &Layout,
    mut each: impl FnMut(u64, &[Cow<'_, str>]) -> Result<bool>,
) -> Result<Vec<String>> {
    let mut lines = Lines::new(file)?;
    let mut line = Line::default();
    let width = layout.names.len();
    // A line that is no row is a footer if no row follows it.
    let mut stray = None::<(u64, String)>;
    while lines.next(&mut line)? {
        let is_header = layout.header.as_ref().is_some_and(|header| header.text == line.text);
        if line.number < layout.first_row.number || is_header || comment(&line.text).is_some() {
            continue;
        }
        let cells = layout.separator.split(&line.text);
        let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { continue };
        let wrong_width = || {
            let remedy = "mend it, or give --separator or --header";
            format!(
                "line {} has {} cells, but the rows have {width}; {remedy}",
                line.number,
                if last < width { cells.len() } else { last + 1 }
            )
        };
        let is_words = (last == 0 || cells.len() < width)
            && width > 1
            && !cells.iter().any(|cell| is_number(cell) || clock::is_date_time(cell));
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
        ensure!(cells.len() >= width && last < width, wrong_width());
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
struct ColumnMarks<'a> {
    layout: &'a Layout,
    given: Option<DecimalMark>,
    /// Whether some column can only have points, and some only commas.
    proven: [bool; 2],
}

impl ColumnMarks<'_> {
    fn of(&self, column: usize, evidence: &Evidence) -> Result<DecimalMark> {
        if let Some(mark) = self.given.or(evidence.proves()) {
            return Ok(mark);
        }
        if let [Err(((point, _), _)), Err(((comma, _), _))] = evidence.readings {
            return Ok(if point >= comma { DecimalMark::Point } else { DecimalMark::Comma });
        }
        let Some(example) = &evidence.marked else { return Ok(DecimalMark::Point) };
        let has_comma = example.1.contains(',');
        let is_european = self.layout.separator == Separator::Semicolon;
        match (has_comma, self.proven) {
            (false, [_, false]) => Ok(DecimalMark::Point),
            (true, [false, is_proven]) if is_proven || is_european => Ok(DecimalMark::Comma),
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
    columns: Vec<(usize, DecimalMark)>,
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
        let mut evidence = vec![Evidence::default(); layout.names.len()];
        let mut rows = 0;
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
        let marks = ColumnMarks {
            layout: &layout,
            given: hints.decimal,
            proven: DecimalMark::BOTH.map(proves),
        };
        let timing = survey.map(|survey| {
            let mark = if survey.is_dated {
                DecimalMark::Point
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
        let mut time_ns = None;
        let mut left = track.rows;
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
                others: &[],
            }) && left > 0)
        });
        played.map(drop)
    }
}

/// Each column of numbers, as a field of the smallest type that loses no digit.
fn choose_fields(
    marks: &ColumnMarks<'_>,
    columns: Vec<(usize, &Evidence)>,
    needs: Needs,
    notices: &mut Vec<String>,
) -> Result<Vec<((usize, DecimalMark), FieldSpec)>> {
    let layout = marks.layout;
    let mut fields = Vec::new();
    let mut seen = HashMap::new();
    let (texts, columns): (Vec<_>, Vec<_>) =
        columns.into_iter().partition(|(_, evidence)| evidence.is_text());
    if !texts.is_empty() {
        notices.push(format!(
            "skipping the text of {}",
            list(texts.iter().map(|(column, _)| &layout.names[*column]))
        ));
    }
    for (column, evidence) in columns {
        let name = &layout.names[column];
        let skip = format!("or give --skip {}", column + 1);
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
