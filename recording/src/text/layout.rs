//! Finding, from a file's first lines, its separator, its header and where its rows start.

use anyhow::{Context, Result, bail, ensure};

use super::hints::Hints;
use super::lines::{Line, Lines, Separator, comment};
use super::model::{LineKind, Model, are_units, is_row, separator};
use super::number::DecimalMark;
use super::upper_names;
use crate::heading::unguard;

/// How much is looked at.
const SAMPLE_ROWS: usize = 300;
const SAMPLE_BYTES: usize = 16 << 20;
/// How many lines above the header may have parts of the names.
const UPPER_LINES: u64 = 8;

#[derive(Debug, Clone)]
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

/// As motion-capture exports have it: in the cell after "Frame Rate", or alone in a line.
fn frame_rate(line: &Line, separator: Separator) -> Option<f64> {
    let mut cells = separator.split(&line.text);
    cells.retain(|cell| !cell.is_empty());
    let is_label = |cell: &str| {
        ["rate", "frame rate", "export frame rate"].iter().any(|it| cell.eq_ignore_ascii_case(it))
    };
    let number = match &cells[..] {
        [number] => number,
        _ => &cells.windows(2).find(|pair| is_label(&pair[0]))?[1],
    };
    DecimalMark::Point.number(number).filter(|rate| rate.is_finite() && *rate > 0.0)
}

fn sample(lines: &mut Lines, hints: &Hints) -> Result<Vec<Line>> {
    let mut sample = Vec::new();
    let mut line = Line::default();
    let mut rows = 0;
    let mut bytes = 0;
    while (rows < SAMPLE_ROWS && (bytes < SAMPLE_BYTES || rows < 3 && bytes < 8 * SAMPLE_BYTES))
        && lines.next(&mut line)?
    {
        if line.number + UPPER_LINES >= hints.header.unwrap_or(0) {
            rows += usize::from(is_row(&&line));
            bytes = bytes + line.text.len() + 64;
            sample.push(line.clone());
        }
    }
    Ok(sample)
}

/// The header's names, with what the lines just above it add to them.
fn complete_names(model: &Model, header: &Line, sample: &[Line], hints: &Hints) -> Vec<String> {
    let cells = |line: &Line| model.names(comment(&line.text).unwrap_or(&line.text));
    let above = sample.iter().rev().skip_while(|line| line.number >= header.number);
    let nearest = above.take(UPPER_LINES as usize).map(cells).skip_while(Vec::is_empty);
    let upper_lines: Vec<_> = nearest.take_while(|it| !it.is_empty()).collect();
    upper_names::complete(cells(header), &upper_lines, model, hints)
}

impl Layout {
    /// Whether it begins as `record` and `watch` write: with the tick, and the time in seconds.
    pub fn is_ours(&self) -> bool {
        self.names.starts_with(&["tick".into(), "time".into()])
    }

    /// Whether no line names the columns.
    pub fn is_bare(&self) -> bool {
        self.header.is_none()
    }

    pub fn find(lines: &mut Lines, hints: &Hints, notices: &mut Vec<String>) -> Result<Self> {
        let whole_sample = sample(lines, hints)?;
        let start = whole_sample.partition_point(|line| line.number < hints.header.unwrap_or(0));
        let sample = &whole_sample[start..];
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
                None => model.header_in_comment(sample, &rows),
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
        let names = header.map(|header| complete_names(&model, header, &whole_sample, hints));
        let mut layout = Self::with(&model, header, names, &rows[..=first], notices);
        layout.stated_rate = layout.find_rate(sample, &whole_sample);
        Ok(layout)
    }

    fn find_rate(&self, sample: &[Line], whole_sample: &[Line]) -> Option<f64> {
        let is_title = |line: &&Line| line.number < self.first_row.number;
        let counts_frames = self.names.first().is_some_and(|it| it.eq_ignore_ascii_case("frame"));
        sample.iter().take_while(is_title).find_map(stated_rate).or_else(|| {
            let mut titles = whole_sample.iter().take_while(is_title);
            titles.find_map(|line| frame_rate(line, self.separator)).filter(|_| counts_frames)
        })
    }

    /// `rows` go up to the first that has values.
    fn with(
        model: &Model,
        header: Option<&Line>,
        names: Option<Vec<String>>,
        rows: &[&Line],
        notices: &mut Vec<String>,
    ) -> Self {
        let separator = model.separator;
        let first = rows.len() - 1;
        let mut names = names.unwrap_or_default();
        // A column of row numbers, as pandas writes it, has an empty name. One that is missing is not guessed.
        let width = if header.is_some() {
            names.len()
        } else {
            separator.split(&rows[first].text).len().max(model.columns.len())
        };
        names.resize(width, String::new());
        let names = (1..).zip(&names).map(|(number, name)| {
            if name.is_empty() { format!("column{number}") } else { unguard(name) }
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
