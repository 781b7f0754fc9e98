//! Whether a column is written with decimal points or commas.

use anyhow::{Result, bail};

use super::columns::place;
use super::layout::Layout;
use super::lines::Separator;
use super::number::{DecimalMark, Evidence};

/// Settles each column's decimal mark.
pub struct ColumnMarks<'a> {
    layout: &'a Layout,
    given: Option<DecimalMark>,
    /// Whether some column can only have points, and some only commas.
    proven: [bool; 2],
}

impl<'a> ColumnMarks<'a> {
    pub fn new<'e>(
        layout: &'a Layout,
        given: Option<DecimalMark>,
        evidence: impl Iterator<Item = &'e Evidence>,
    ) -> Self {
        let mut proven = [false; 2];
        for mark in evidence.filter_map(Evidence::proves) {
            proven[mark as usize] = true;
        }
        Self { layout, given, proven }
    }

    pub fn of(&self, column: usize, evidence: &Evidence) -> Result<DecimalMark> {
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
