//! Finding, from a file's first lines, its separator, its header and where its rows start.

use std::borrow::Cow;

use anyhow::{Context, Result, bail, ensure};

use super::Hints;
use super::clock::{TimeName, TimeUnit, is_date_time};
use super::lines::{Line, Lines, Separator, comment};
use super::number::{DecimalMark, is_blank, is_number};
use crate::heading::unguard;

/// How much is looked at.
const SAMPLE_ROWS: usize = 300;
const SAMPLE_BYTES: usize = 16 << 20;
/// How many of the last of those lines show what a row looks like.
const MODEL_ROWS: usize = 20;

#[derive(Debug)]
pub struct Layout {
    pub separator: Separator,
    pub names: Vec<String>,
    /// Empty unless the header has a row of units.
    pub units: Vec<String>,
    /// The header as it stands, which files that were joined repeat.
    pub header: Option<Line>,
    pub first_row: Line,
    /// The rate that a line before the rows gives.
    pub stated_rate: Option<f64>,
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || is_date_time(cell)
}

fn is_row(line: &&Line) -> bool {
    comment(&line.text).is_none()
        && !line.text.trim_matches(|it: char| it.is_whitespace() || ",;|\"".contains(it)).is_empty()
}

fn separator(rows: &[&Line]) -> Separator {
    // For each: in how many rows it finds a value, and how much of those rows then is values.
    let scores = Separator::ALL.iter().map(|&separator| {
        let shares = rows.iter().rev().take(MODEL_ROWS).map(|row| {
            let cells = separator.split(&row.text);
            let splits = separator == Separator::Comma
                || (cells.len() > 1 && !cells.iter().any(|cell| cell.ends_with(',')));
            let [values, filled] = [is_value, |cell: &str| !is_blank(cell)]
                .map(|is| cells.iter().filter(|cell| is(cell)).count());
            if splits { values as f64 / filled.max(1) as f64 } else { 0.0 }
        });
        shares
            .filter(|share| *share > 0.0)
            .fold((separator, 0, 0.0), |(_, count, sum), share| (separator, count + 1, sum + share))
    });
    let [tab, semicolon, bar, comma, space] = scores.collect::<Vec<_>>()[..] else {
        return Separator::Comma;
    };
    let most = [tab, semicolon, bar, comma, space].iter().map(|it| it.1).max().unwrap_or(0);
    let rare = [tab, semicolon, bar].into_iter().find(|it| it.1 > 0 && 2 * it.1 >= most);
    rare.unwrap_or(if space.2 > comma.2 { space } else { comma }).0
}

/// What the rows look like.
struct Model {
    separator: Separator,
    /// For each column, whether it holds values.
    columns: Vec<bool>,
}

/// How a line compares with that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum LineKind {
    Names,
    Row,
    /// It has some value, and is a bad row or a line such as "Rate;50".
    Mixed,
    Title,
}

impl Model {
    fn of(rows: &[&Line], separator: Separator) -> Option<Self> {
        let split = rows.iter().rev().map(|row| separator.split(&row.text));
        let models: Vec<_> = split
            .filter(|cells| cells.iter().any(|cell| is_value(cell)))
            .take(MODEL_ROWS)
            .collect();
        let width = models
            .iter()
            .map(Vec::len)
            .max_by_key(|&len| (models.iter().filter(|it| it.len() == len).count(), len))?;
        let holds_values = |column: usize| {
            let cells = || {
                models
                    .iter()
                    .filter_map(move |cells| cells.get(column))
                    .filter(|cell| !is_blank(cell))
            };
            cells().next().is_some()
                && 2 * cells().filter(|cell| is_value(cell)).count() >= cells().count()
        };
        let mut columns: Vec<_> = (0..width).map(holds_values).collect();
        while columns.len() > 1
            && models
                .iter()
                .all(|cells| cells.get(columns.len() - 1).is_none_or(|cell| cell.is_empty()))
        {
            columns.pop();
        }
        Some(Self { separator, columns })
    }

    /// With spaces for a separator, a unit in brackets belongs to the name before it.
    fn names(&self, text: &str) -> Vec<String> {
        let mut names = Vec::<String>::new();
        for cell in self.separator.split(text) {
            let has_units = self.separator == Separator::Space
                && names.iter().any(|name| !name.starts_with(['[', '(']));
            let is_open =
                |name: &str| name.matches(['[', '(']).count() > name.matches([']', ')']).count();
            match names.last_mut().filter(|last| {
                self.separator == Separator::Space
                    && (is_open(last) || (has_units && cell.starts_with(['[', '('])))
            }) {
                Some(last) => *last = format!("{last} {cell}"),
                None => names.push(
                    cell.split(char::is_control)
                        .filter(|it| !it.is_empty())
                        .collect::<Vec<_>>()
                        .join(" "),
                ),
            }
        }
        names.truncate(names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        names
    }

    fn look(&self, text: &str) -> LineKind {
        let cells = self.separator.split(text);
        let names = self.names(text);
        let judged =
            || cells.iter().zip(&self.columns).filter(|(cell, holds)| **holds && !is_blank(cell));
        let values = judged().filter(|(cell, _)| is_value(cell)).count();
        let filled = judged().count();
        let named = names.iter().filter(|name| !name.is_empty()).count();
        let fits = names.len() + 1 >= self.columns.len()
            && (2 * named > self.columns.len() || names.len() == self.columns.len());
        match values {
            _ if fits && (values == 0 || has_time(&names[..1]) && self.columns[0]) => {
                LineKind::Names
            }
            0 => LineKind::Title,
            _ if 2 * values > filled && cells.len() >= self.columns.len() => LineKind::Row,
            _ => LineKind::Mixed,
        }
    }

    /// The comment before the rows that best names their columns, and the index of the first row.
    fn header_in_comment<'a>(
        &self,
        sample: &'a [Line],
        rows: &[&Line],
    ) -> (Option<&'a Line>, usize) {
        let first = rows.iter().position(|row| self.look(&row.text) == LineKind::Row).unwrap_or(0);
        let before = sample.iter().take_while(|line| line.number < rows[first].number);
        let fitting = before.filter_map(|line| {
            let text = comment(&line.text)?;
            let width = self.columns.len();
            let names = self.names(text);
            (self.look(text) == LineKind::Names && names.len() == width).then_some((line, names))
        });
        let best = fitting.max_by_key(|(_, names)| (has_time(names), !are_units(names)));
        (best.map(|(line, _)| line), first)
    }

    /// The indexes among `rows` of the header, and of the first row after it.
    fn header(&self, rows: &[&Line]) -> Option<(usize, usize)> {
        let looks: Vec<_> = rows.iter().map(|row| self.look(&row.text)).collect();
        // Words that come after some rows are no header.
        let is_full_row = |index: &usize| {
            looks[*index] == LineKind::Row
                && self.names(&rows[*index].text).len() >= self.columns.len()
        };
        let end = (0..rows.len()).filter(is_full_row).nth(1).unwrap_or(rows.len());
        let has_values = |index: &usize| matches!(looks[*index], LineKind::Row | LineKind::Mixed);
        let headers = (0..end)
            .filter(|&index| looks[index] == LineKind::Names)
            .filter_map(|index| Some((index, (index + 1..rows.len()).find(has_values)?)));
        headers.min_by_key(|&(index, first)| {
            let names = self.names(&rows[index].text);
            (
                !has_time(&names),
                looks[first] != LineKind::Row,
                first,
                are_units(&names),
                usize::MAX - index,
            )
        })
    }
}

fn has_time(names: &[String]) -> bool {
    !are_units(names)
        && names.iter().enumerate().any(|(index, name)| TimeName::of(name, index == 0).is_some())
}

fn are_units(cells: &[String]) -> bool {
    let is_bracketed = |cell: &String| cell.is_empty() || cell.starts_with(['[', '(']);
    cells.iter().all(is_bracketed)
        || (cells.first().is_some_and(|cell| cell.len() <= 3 && TimeUnit::of_word(cell).is_some())
            && cells.iter().all(|cell| cell.len() <= 10))
}

/// As in "Sample rate: 50.0Hz" or "Update Rate: 100Hz".
fn stated_rate(line: &Line) -> Option<f64> {
    let text = line.text.to_lowercase();
    let names_it = ["sample", "sampling", "update"].iter().any(|word| text.contains(word))
        && (text.contains("rate") || text.contains("freq"));
    let before = text.split_once("hz").filter(|_| names_it)?.0.trim_end();
    let number = &before
        [before.trim_end_matches(|it: char| it.is_ascii_digit() || ".,".contains(it)).len()..];
    DecimalMark::BOTH
        .iter()
        .find_map(|mark| mark.number(number.trim_start_matches(',')))
        .filter(|rate| *rate > 0.0)
}

fn sample(lines: &mut Lines<'_>, hints: &Hints) -> Result<Vec<Line>> {
    let mut sample = Vec::new();
    let mut line = Line::default();
    let mut rows = 0;
    let mut bytes = 0;
    while (rows < SAMPLE_ROWS && (bytes < SAMPLE_BYTES || rows < 3 && bytes < 8 * SAMPLE_BYTES))
        && lines.next(&mut line)?
    {
        if line.number >= hints.header.unwrap_or(0) {
            rows += usize::from(is_row(&&line));
            bytes = bytes + line.text.len() + 64;
            sample.push(line.clone());
        }
    }
    Ok(sample)
}

/// Undoes what `watch --csv` does to some names.
fn field_name(heading: &str) -> Cow<'_, str> {
    unguard(heading).into()
}

impl Layout {
    /// Whether it begins as `record` and `watch` write: with the tick, and the time in seconds.
    pub fn is_ours(&self) -> bool {
        self.names.starts_with(&["tick".into(), "time".into()])
    }

    pub fn find(lines: &mut Lines<'_>, hints: &Hints, notices: &mut Vec<String>) -> Result<Self> {
        let sample = sample(lines, hints)?;
        let is_directive = |line: &&Line| line.text.trim_start_matches('"').starts_with("sep=");
        let given = hints
            .header
            .filter(|&number| number > 0)
            .map(|number| sample.first().with_context(|| format!("it has no line {number}")))
            .transpose()?;
        let rows: Vec<_> = sample
            .iter()
            .skip(given.iter().len())
            .filter(|line| is_row(line) && !is_directive(line))
            .collect();
        ensure!(
            !rows.is_empty(),
            if sample.iter().all(|line| line.text.trim().is_empty()) {
                "it is empty"
            } else {
                "it has no rows"
            }
        );
        let separator = hints.separator.unwrap_or_else(|| separator(&rows));
        let model = Model::of(&rows, separator)
            .context("it has no rows with a number; if it does, give --separator")?;
        let (header, first) = match hints.header {
            None => match model.header(&rows) {
                Some((header, first)) => (Some(rows[header]), first),
                None => model.header_in_comment(&sample, &rows),
            },
            Some(0) => (
                None,
                rows.iter().position(|row| model.look(&row.text) != LineKind::Title).unwrap_or(0),
            ),
            Some(_) => (
                given,
                rows.iter().position(|row| !are_units(&model.names(&row.text))).unwrap_or(0),
            ),
        };
        if let (None, None, Some(before), 2) =
            (header, hints.header, first.checked_sub(1), model.columns.len())
            && separator == Separator::Comma
        {
            bail!(
                "line {} may name one column with decimal commas, or be the title of two; give --separator semicolon, or --header 0",
                rows[before].number
            );
        }
        let stated_rate =
            sample.iter().take_while(|line| line.number < rows[first].number).find_map(stated_rate);
        Ok(Self { stated_rate, ..Self::with(&model, header, &rows[..=first], notices) })
    }

    /// `rows` go up to the first that has values.
    fn with(
        model: &Model,
        header: Option<&Line>,
        rows: &[&Line],
        notices: &mut Vec<String>,
    ) -> Self {
        let separator = model.separator;
        let first = rows.len() - 1;
        let mut names = header
            .map(|line| model.names(comment(&line.text).unwrap_or(&line.text)))
            .unwrap_or_default();
        // A column of row numbers, as pandas writes it, has an empty name. One that is missing is not guessed.
        let width = if header.is_some() {
            names.len()
        } else {
            separator.split(&rows[first].text).len().max(model.columns.len())
        };
        names.resize(width, String::new());
        let names = (1..).zip(&names).map(|(number, name)| {
            if name.is_empty() { format!("column{number}") } else { field_name(name).into() }
        });
        let (before, after): (Vec<&Line>, _) = rows[..first]
            .iter()
            .partition(|row| header.is_none_or(|header| row.number <= header.number));
        let units = after
            .iter()
            .map(|row| model.names(&row.text))
            .find(|cells| are_units(cells))
            .unwrap_or_default();
        let skipped: Vec<_> = before
            .iter()
            .chain(&after)
            .map(|row| row.number)
            .filter(|&number| header.is_none_or(|it| it.number != number))
            .collect();
        if let [first, ..] = skipped[..] {
            notices.push(format!("skipping {} line(s) of titles or units, from line {first}; --header LINE says where the names are", skipped.len()));
        }
        notices.extend(
            header
                .is_none()
                .then(|| "it has no header, so the fields are column1, column2 and so on".into()),
        );
        Self {
            separator,
            names: names.collect(),
            units,
            header: header.cloned(),
            first_row: rows[first].clone(),
            stated_rate: None,
        }
    }
}
