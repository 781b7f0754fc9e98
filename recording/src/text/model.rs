//! What a file's rows look like, which tells them from its titles and its header.

use std::borrow::Cow;
use std::collections::HashSet;

use hivesync::limits::MAX_FIELD_NAME_BYTES;

use super::clock::{TimeName, TimeUnit};
use super::dates::is_date_time;
use super::lines::{Line, Separator, comment};
use super::number::{is_blank, is_number};

/// How many of the last lines of the sample show what a row looks like.
const MODEL_ROWS: usize = 20;
const BARE_UNITS: &[&str] = &[
    "mm", "cm", "m", "km", "deg", "°", "rad", "rpm", "Hz", "s", "ms", "min", "h", "N", "Nm", "Nmm",
    "kg", "g", "V", "mV", "A", "mA", "W", "%", "degC", "°C", "Pa", "hPa", "bar", "uT", "µT",
];

fn is_value(cell: &str) -> bool {
    is_number(cell) || is_date_time(cell)
}

pub fn is_row(line: &&Line) -> bool {
    comment(&line.text).is_none()
        && !line.text.trim_matches(|it: char| it.is_whitespace() || ",;|\"".contains(it)).is_empty()
}

/// Whether a bracket opens in one cell and closes in another.
fn splits_an_array(cells: &[Cow<'_, str>]) -> bool {
    let has_only = |mark, other| cells.iter().any(|it| it.contains(mark) && !it.contains(other));
    has_only('[', ']') && has_only(']', '[')
}

/// Whether this separator gives a line of names with a time, and as many cells in the last rows.
fn gives_header(separator: Separator, rows: &[&Line]) -> bool {
    let last_rows = rows.iter().rev().take(MODEL_ROWS).map(|row| separator.split(&row.text));
    let widths: Vec<_> =
        last_rows.filter(|cells| cells.iter().any(|it| is_value(it))).map(|it| it.len()).collect();
    rows.iter().any(|row| {
        let cells = separator.split(&row.text);
        let fitting = widths.iter().filter(|width| **width == cells.len()).count();
        cells.len() > 1
            && 2 * fitting > widths.len()
            && !cells.iter().any(|cell| is_value(cell))
            && cells.iter().enumerate().any(|(index, it)| TimeName::of(it, index == 0).is_some())
    })
}

pub fn separator(rows: &[&Line]) -> Separator {
    let by_values = separator_by_values(rows);
    // A list in one cell, such as 1;2;3, has more values than the rest of its row.
    let is_in_cell = by_values != Separator::Comma
        && gives_header(Separator::Comma, rows)
        && !gives_header(by_values, rows);
    if is_in_cell { Separator::Comma } else { by_values }
}

fn separator_by_values(rows: &[&Line]) -> Separator {
    // For each: in how many rows it finds a value, and how much of those rows then is values.
    let scores = Separator::ALL.iter().map(|&separator| {
        let shares = rows.iter().rev().take(MODEL_ROWS).map(|row| {
            let cells = separator.split(&row.text);
            let splits = separator == Separator::Comma
                || (cells.len() > 1
                    && !cells.iter().any(|cell| cell.ends_with(','))
                    && !splits_an_array(&cells));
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
pub struct Model {
    pub separator: Separator,
    /// For each column, whether it holds values.
    pub columns: Vec<bool>,
}

/// How a line compares with that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineKind {
    Names,
    Row,
    /// It has some value, and is a bad row or a line such as "Rate;50".
    Mixed,
    Title,
}

impl Model {
    pub fn of(rows: &[&Line], separator: Separator) -> Option<Self> {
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
    pub fn names(&self, text: &str) -> Vec<String> {
        let count = |name: &str, brackets: [char; 2]| name.matches(brackets).count();
        let mut names = Vec::<String>::new();
        // In a row of units alone, each bracket starts a cell.
        let mut has_seen_name = false;
        for cell in self.separator.split(text) {
            let is_unit = cell.starts_with(['[', '(']);
            let goes_on = |name: &str| {
                self.separator == Separator::Space
                    && name.len() <= MAX_FIELD_NAME_BYTES
                    && (count(name, ['[', '(']) > count(name, [']', ')'])
                        || (has_seen_name && is_unit))
            };
            if let Some(last) = names.last_mut().filter(|last| goes_on(last)) {
                *last = format!("{last} {cell}");
            } else {
                has_seen_name |= !is_unit;
                let parts = cell.split(char::is_control).filter(|part| !part.is_empty());
                names.push(parts.collect::<Vec<_>>().join(" "));
            }
        }
        names.truncate(names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        names
    }

    pub fn look(&self, text: &str) -> LineKind {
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
    pub fn header_in_comment<'a>(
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
    pub fn header(&self, rows: &[&Line]) -> Option<(usize, usize)> {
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
            let above = index.checked_sub(1).map(|above| self.names(&rows[above].text));
            let is_time_above =
                !are_units(&names) && above.is_some_and(|above| has_time_above(&names, &above));
            (
                !has_time(&names) && !is_time_above,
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

/// Whether a line is a whole header, so that the line below it has units or remarks.
fn names_every_column(names: &[String], width: usize) -> bool {
    let distinct: HashSet<_> = names.iter().filter(|name| !name.is_empty()).collect();
    distinct.len() >= width
}

/// Whether a column with no name has that of a time in the line above.
pub fn has_time_above(names: &[String], above: &[String]) -> bool {
    let mut pairs = names.iter().zip(above);
    !has_time(names)
        && !names_every_column(above, names.len())
        && pairs.any(|(name, above)| name.is_empty() && TimeName::of(above, false).is_some())
}

/// Whether the cells are units such as `mm` and `deg/s`.
fn are_bare_units(cells: &[String]) -> bool {
    let is_unit = |cell: &String| {
        let mut parts = cell.split(['/', '.', '*']);
        parts.all(|part| BARE_UNITS.contains(&part.trim_end_matches(['^', '2', '²'])))
    };
    cells.iter().filter(|cell| !cell.is_empty()).all(is_unit)
}

pub fn are_units(cells: &[String]) -> bool {
    let is_bracketed = |cell: &String| cell.is_empty() || cell.starts_with(['[', '(']);
    cells.iter().all(is_bracketed)
        || are_bare_units(cells)
        || (cells.first().is_some_and(|cell| cell.len() <= 3 && TimeUnit::of_word(cell).is_some())
            && cells.iter().all(|cell| cell.len() <= 10))
}
