//! Numbers as people write them, and what a column of them can be.

use std::borrow::Cow;

use crate::cell::Candidates;

/// What stands before the decimals. The other mark may then group thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    /// As in 1,234.5.
    Point,
    /// As in 1.234,5.
    Comma,
}

const GROUPERS: [char; 5] = [' ', '\u{A0}', '\u{202F}', '\'', '’'];

impl DecimalMark {
    pub(super) const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    /// The cell as Rust writes numbers. None if its marks do not fit this way of writing.
    pub(super) fn plain(self, cell: &str) -> Option<Cow<'_, str>> {
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        if cell
            .bytes()
            .all(|byte| byte.is_ascii() && !b", '".contains(&byte) && char::from(byte) != other)
        {
            return Some(cell.into());
        }
        let cell = cell.replace('−', "-");
        let (whole, decimals) =
            cell.split_once(mark).map_or((&cell[..], None), |(whole, rest)| (whole, Some(rest)));
        let groups: Vec<_> = whole.split(|it| it == other || GROUPERS.contains(&it)).collect();
        let first = groups[0].trim_start_matches(['-', '+']);
        let is_grouped = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups[1..]
                .iter()
                .all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()));
        (groups.len() == 1 || is_grouped).then_some(())?;
        let rest = decimals.map_or(Some(String::new()), |it| {
            (!it.is_empty() && !it.contains(other)).then(|| format!(".{it}"))
        })?;
        Some((groups.concat() + &rest).into())
    }

    pub(super) fn number(self, cell: &str) -> Option<f64> {
        self.plain(cell)?.parse().ok()
    }
}

/// Whether a cell says that there is no value.
pub fn is_blank(cell: &str) -> bool {
    cell.len() <= 4
        && ["", "-", "--", "?", "NA", "N/A", "#N/A", "null", "None"]
            .iter()
            .any(|it| cell.eq_ignore_ascii_case(it))
}

pub fn is_number(cell: &str) -> bool {
    let mut candidates = Candidates::ALL;
    !cell.is_empty()
        && (DecimalMark::BOTH.iter().any(|mark| mark.number(cell).is_some())
            || candidates.narrow(cell).is_ok())
}

/// A cell, and its line.
pub type Example = (u64, String);

/// What the cells of a column have shown so far.
#[derive(Debug, Clone)]
pub struct Evidence {
    /// For each decimal mark, the types that fit; or the first number that does not.
    pub readings: [Result<Candidates, (Example, &'static str)>; 2],
    /// The first cell that the two marks read differently.
    pub marked: Option<Example>,
    pub first_text: Option<Example>,
    pub numbers: u64,
    pub texts: u64,
}

impl Default for Evidence {
    fn default() -> Self {
        Self {
            readings: [Ok(Candidates::ALL), Ok(Candidates::ALL)],
            marked: None,
            first_text: None,
            numbers: 0,
            texts: 0,
        }
    }
}

impl Evidence {
    pub fn add(&mut self, line: u64, cell: &str) {
        if is_blank(cell) {
            return;
        }
        let example = || (line, cell.chars().take(60).collect());
        let narrowed = DecimalMark::BOTH.map(|mark| {
            let mut candidates = *self.readings[mark as usize].as_ref().ok()?;
            let plain = mark.plain(cell).ok_or("is not written as the other numbers are");
            Some(plain.and_then(|plain| candidates.narrow(&plain)).map(|()| candidates))
        });
        if !narrowed.iter().flatten().any(Result::is_ok) && !is_number(cell) {
            self.texts += 1;
            self.first_text.get_or_insert_with(example);
            return;
        }
        self.numbers += 1;
        if self.marked.is_none() && cell.contains(['.', ',']) {
            self.marked = Some(example());
        }
        for (reading, narrowed) in self.readings.iter_mut().zip(narrowed) {
            narrowed
                .into_iter()
                .for_each(|narrowed| *reading = narrowed.map_err(|problem| (example(), problem)));
        }
    }

    /// Counts the column as text, whatever its cells are.
    pub fn make_text(&mut self) {
        self.texts = self.numbers + 1;
    }

    pub fn is_text(&self) -> bool {
        self.texts > self.numbers
    }

    /// The mark, if only one fits.
    pub fn proves(&self) -> Option<DecimalMark> {
        let [point, comma] = self.readings.each_ref().map(Result::is_ok);
        (point != comma && !self.is_text()).then_some(if point {
            DecimalMark::Point
        } else {
            DecimalMark::Comma
        })
    }
}
