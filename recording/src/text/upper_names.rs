//! Headers of several lines, as motion-capture systems write them: a line of bodies or markers
//! above a line of axes.

use std::collections::HashSet;

use super::clock::TimeName;
use super::hints::Hints;
use super::model::{Model, has_time_above};

/// A line above the header.
struct UpperLine {
    /// What it has above the frame's number or the time, such as "Name" or "ID", in lower case.
    label: String,
    /// Its part of each column's name. An empty cell has the part on its left.
    parts: Vec<String>,
}

impl UpperLine {
    /// The first `leading` columns count frames and time, and belong to no body.
    fn new(cells: &[String], names: &[String], leading: usize) -> Self {
        let label = cells.iter().take(leading).rfind(|cell| !cell.is_empty());
        let mut parts = vec![String::new(); names.len()];
        let mut part = "";
        for (column, place) in parts.iter_mut().enumerate().skip(leading) {
            if let Some(cell) = cells.get(column).filter(|cell| !cell.is_empty()) {
                part = cell;
            }
            // A title may be long, and is copied for every column.
            *place = part.chars().take(100).collect();
        }
        Self { label: label.map(|label| label.to_lowercase()).unwrap_or_default(), parts }
    }

    fn prefix(&self, names: &[String]) -> Vec<String> {
        let join = |(part, name): (&String, &String)| match (part.is_empty(), name.is_empty()) {
            (false, false) => format!("{part}.{name}"),
            _ => format!("{part}{name}"),
        };
        self.parts.iter().zip(names).map(join).collect()
    }
}

/// How many columns that are played have the name of an earlier one.
fn count_repeats(names: &[String], model: &Model, hints: &Hints) -> usize {
    let is_played = |column: usize| {
        model.columns.get(column) == Some(&true) && !hints.skip.contains(&(column + 1).to_string())
    };
    let mut seen = HashSet::new();
    let played =
        names.iter().enumerate().filter(|(column, it)| is_played(*column) && !it.is_empty());
    played.filter(|(_, name)| !seen.insert(*name)).count()
}

/// Completes the header's names from the lines above it, of which the nearest comes first. Names
/// that are all different and include a time stay as they are.
pub fn complete(
    mut names: Vec<String>,
    upper_lines: &[Vec<String>],
    model: &Model,
    hints: &Hints,
) -> Vec<String> {
    let Some(nearest) = upper_lines.first() else { return names };
    if hints.time.is_none() && has_time_above(&names, nearest) {
        for (name, above) in names.iter_mut().zip(nearest).filter(|(name, _)| name.is_empty()) {
            name.clone_from(above);
        }
    }
    let mut repeats = count_repeats(&names, model, hints);
    if repeats == 0 {
        return names;
    }
    // The last column may have a name only in an upper line.
    names.resize(names.len().max(nearest.len().min(model.columns.len())), String::new());
    let is_leading = |name: &&String| {
        name.is_empty()
            || name.to_lowercase().contains("frame")
            || TimeName::of(name, true).is_some()
    };
    let leading = names.iter().take_while(is_leading).count();
    let mut lines: Vec<_> =
        upper_lines.iter().map(|it| UpperLine::new(it, &names, leading)).collect();
    // These tell columns apart too, but make poor names.
    lines.sort_by_key(|line| ["type", "parent", "id"].iter().position(|it| *it == line.label));
    for line in lines {
        let longer = line.prefix(&names);
        let left = count_repeats(&longer, model, hints);
        if left < repeats || line.label == "name" {
            names = longer;
            repeats = left;
        }
    }
    names
}
