//! Steps from record to record, and finds the next sound one after a damaged stretch.

use anyhow::Result;

use super::catalog::Catalog;
use super::log_file::{LogFile, View};
use super::record::{self, Record};

/// How many records of unknown types may follow each other before they count as damage.
const MAX_UNKNOWN_RUN: usize = 64;

/// What starts at some offset.
#[derive(Debug, Clone, Copy)]
pub(super) enum Found<'a> {
    Record(Record<'a>),
    /// Bytes that are no record.
    Damage,
    /// The start of a record that its section ends in.
    Unfinished,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Step<'a> {
    pub found: Found<'a>,
    pub offset: u64,
    /// Where the next step starts.
    pub end: u64,
}

/// Reads what starts at `offset`, which is before the end of the file.
pub(super) fn step<'a>(file: &'a mut LogFile, catalog: &Catalog, offset: u64) -> Result<Step<'a>> {
    let judge = Judge { catalog, offset };
    file.load(offset)?;
    let view = file.view(offset);
    let parsed = record::parse(view.bytes);
    let is_sound = parsed.is_some_and(|(record, _)| judge.is_known(record));
    if !is_sound && !judge.is_unknown_run(view) {
        let may_be_cut = view.bytes.len() < 3 || record::has_letter_type(view.bytes);
        let is_unfinished = parsed.is_none() && may_be_cut;
        let end = next_sound_offset(file, judge)?;
        let is_last = end == file.section_end(offset);
        let found = if is_unfinished && is_last { Found::Unfinished } else { Found::Damage };
        return Ok(Step { found, offset, end });
    }
    // Parsed again, since a borrow that is returned would last over the search above.
    let (record, size) = record::parse(file.view(offset).bytes).unwrap_or((Record::Unknown, 1));
    Ok(Step { found: Found::Record(record), offset, end: offset + size as u64 })
}

/// Stops at a sync marker at the latest. Markers are far apart, and old logs have none, so it also
/// stops at a record that is known and is followed by another.
fn next_sound_offset(file: &mut LogFile, judge: Judge<'_>) -> Result<u64> {
    let section_end = file.section_end(judge.offset);
    for offset in judge.offset + 1..section_end {
        file.load(offset)?;
        if judge.can_resume(file.view(offset)) {
            return Ok(offset);
        }
    }
    Ok(section_end)
}

/// Tells records from damage, by the subscriptions that came before `offset`.
#[derive(Clone, Copy)]
struct Judge<'a> {
    catalog: &'a Catalog,
    offset: u64,
}

impl Judge<'_> {
    fn is_known(self, record: Record<'_>) -> bool {
        match record {
            Record::Data { id, bytes } => {
                self.catalog.source_of(id, self.offset).is_some_and(|source| {
                    self.catalog.layout(source).is_none_or(|layout| layout.fits(bytes))
                })
            }
            Record::Unknown => false,
            _ => true,
        }
    }

    /// Whether unknown records, which the format says to skip, lead exactly to a known one.
    fn is_unknown_run(self, view: View<'_>) -> bool {
        let mut rest = view.bytes;
        for _ in 0..=MAX_UNKNOWN_RUN {
            let Some((record, size)) = record::parse(rest) else {
                return rest.is_empty() && view.ends_section;
            };
            if self.is_known(record) {
                return true;
            }
            let has_wrong_size = matches!(record, Record::Data { id, .. }
                if self.catalog.source_of(id, self.offset).is_some());
            if has_wrong_size || !record::has_letter_type(rest) {
                return false;
            }
            rest = &rest[size..];
        }
        false
    }

    fn can_resume(self, view: View<'_>) -> bool {
        let Some((record, size)) = record::parse(view.bytes) else { return false };
        let rest = &view.bytes[size..];
        match record {
            Record::Sync => true,
            // Nothing confirms the size of these, so chance bytes would pass for one too often.
            Record::Dropout { .. } | Record::Unplayed | Record::Unknown => false,
            _ if !self.is_known(record) => false,
            _ if rest.is_empty() => view.ends_section,
            Record::Subscription { .. } => record::has_letter_type(rest),
            _ => record::parse(rest).is_some_and(|(next, _)| self.is_known(next)),
        }
    }
}
