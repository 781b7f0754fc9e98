//! Which columns become fields, and of which types.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};
use hivesync::FieldSpec;

use super::columns::{list, place, shown};
use super::layout::Layout;
use super::marks::ColumnMarks;
use super::number::{DecimalMark, Evidence};

/// A column of the file, or one signal of a file that has names and values.
pub struct Series<'a> {
    pub name: &'a String,
    pub column: usize,
    pub signal: Option<&'a String>,
    pub evidence: &'a Evidence,
}

/// Where one of a row's numbers comes from.
#[derive(Debug, Clone)]
pub struct Source {
    pub column: usize,
    /// The name that a row must have to set it, if it belongs to a signal.
    pub signal: Option<String>,
    pub mark: DecimalMark,
    pub field: FieldSpec,
}

/// Each series of numbers, as a field of the smallest type that loses no digit.
pub fn choose(
    layout: &Layout,
    marks: &ColumnMarks<'_>,
    series: Vec<Series<'_>>,
    prefer_f32: bool,
    notices: &mut Vec<String>,
) -> Result<Vec<Source>> {
    // No flag leaves out one signal, so text anywhere in it does.
    let is_text =
        |it: &Series<'_>| it.evidence.is_text() || (it.signal.is_some() && it.evidence.texts > 0);
    let (texts, series): (Vec<_>, Vec<_>) = series.into_iter().partition(is_text);
    if !texts.is_empty() {
        notices.push(format!("skipping the text of {}", list(texts.iter().map(|it| it.name))));
    }
    let mut sources = Vec::new();
    let mut seen = HashMap::new();
    for Series { name, column, signal, evidence } in series {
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
        if candidates.loses_digits() {
            let name = shown(name);
            notices.push(format!("no type has all digits of {name}, which is rounded to f64"));
        }
        let field_type = candidates.best(prefer_f32);
        let field = FieldSpec::new(name, field_type);
        sources.push(Source { column, signal: signal.cloned(), mark, field });
    }
    ensure!(
        !sources.is_empty(),
        "it has no column of numbers besides the time; if it does, give --separator"
    );
    Ok(sources)
}
