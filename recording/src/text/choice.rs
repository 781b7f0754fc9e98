//! Chooses the column that is a file's time, and says what was chosen.

use std::fs::File;

use anyhow::{Result, bail, ensure};

use super::clock::{TimeName, TimeUnit, words};
use super::columns::{find_column, list, shown};
use super::fraction::named_partner;
use super::hints::{Hints, Needs};
use super::layout::Layout;
use super::marks::ColumnMarks;
use super::number::{DecimalMark, Evidence};
use super::records::{Record, Records};
use super::survey::{Survey, dated_columns};
use super::timeline::Timeline;
use super::timing::{Fraction, Timing};
use crate::duration_text;

/// How many columns are tried as the time.
const MAX_CANDIDATES: usize = 8;

/// A column that can be read as the time, and what its times do.
#[derive(Debug)]
pub struct Clock {
    pub timing: Timing,
    pub timeline: Timeline,
    has_exponents: bool,
}

/// What is wrong with a column as the time, from the least to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    None,
    Coarse,
    Jumps,
    Wanders,
    StandsStill,
}

impl Clock {
    fn fault(&self, rows: u64) -> Fault {
        let Timeline { moves, jumps, steps_back, .. } = &self.timeline;
        if self.timeline.first_ns.is_none() || (rows > 1 && *moves == 0 && steps_back.count == 0) {
            Fault::StandsStill
        } else if steps_back.count > 2 && steps_back.count > moves / 4 {
            Fault::Wanders
        } else if jumps.count > 0 {
            Fault::Jumps
        } else if 2 * (moves + steps_back.count + 1) <= rows {
            Fault::Coarse
        } else {
            Fault::None
        }
    }

    /// Whether both surely have the units that they are read in, and still disagree.
    fn contradicts(&self, other: &Self) -> bool {
        let shorter = self.timeline.elapsed_ns.min(other.timeline.elapsed_ns);
        let longer = self.timeline.elapsed_ns.max(other.timeline.elapsed_ns);
        let are_sure = !self.timing.is_guessed && !other.timing.is_guessed;
        are_sure && longer / 2 > shorter && longer - shorter > 2 * TimeUnit::Second.ns()
    }

    /// Whether most rows have the time of the row before.
    pub fn is_coarse(&self, rows: u64) -> bool {
        matches!(self.fault(rows), Fault::Coarse | Fault::StandsStill)
    }
}

/// The survey of the column that `--time` gives.
fn given_survey(layout: &Layout, hints: &Hints, given: &str) -> Result<Survey> {
    let whole = find_column(layout, given);
    let (Err(_), Some((seconds, fraction))) = (&whole, given.split_once('+')) else {
        return Ok(Survey::begin(layout, hints, whole?));
    };
    let column = find_column(layout, fraction)?;
    let unit = words(&layout.names[column]).last().and_then(|word| TimeUnit::of_word(word));
    let mut survey = Survey::begin(layout, hints, find_column(layout, seconds)?);
    survey.given_fraction = Some(Fraction { column, unit: unit.unwrap_or(TimeUnit::Nanosecond) });
    Ok(survey)
}

/// The columns with one of the usual names, the surest first, or else the first that has a date.
fn likely_columns(layout: &Layout, hints: &Hints) -> Vec<usize> {
    let mut ranked = Vec::new();
    for (column, name) in layout.names.iter().enumerate() {
        if let Some(time_name) = TimeName::of(name, column == 0)
            && !hints.skips(name, column)
        {
            ranked.push((time_name.rank, column));
        }
    }
    ranked.sort_unstable();
    let mut columns: Vec<_> = ranked.into_iter().map(|(_, column)| column).collect();
    if layout.is_ours() {
        // The others are fields of the table that was recorded.
        columns.retain(|&column| column == 1);
    }
    if columns.is_empty() {
        columns.extend(dated_columns(layout).position(|is_dated| is_dated));
    }
    columns
}

fn is_hinted(layout: &Layout, column: usize) -> bool {
    TimeName::is_hinted_by(&layout.names[column]) || named_partner(layout, column).is_some()
}

/// The columns that may be the time, the likeliest first.
#[derive(Debug)]
pub struct Candidates {
    surveys: Vec<Survey>,
    /// Whether nothing names them as times, so that their values must show it.
    need_proof: bool,
}

impl Candidates {
    pub fn find(layout: &Layout, hints: &Hints, needs: Needs) -> Result<Self> {
        let is_kept = |column: usize| !hints.skips(&layout.names[column], column);
        if let Some(given) = &hints.time {
            let survey = Some(given_survey(layout, hints, given)?);
            let surveys = survey.filter(|it| is_kept(it.columns.time)).into_iter().collect();
            return Ok(Self { surveys, need_proof: false });
        }
        let mut columns = likely_columns(layout, hints);
        let need_proof = columns.is_empty();
        // With a rate, a column that only looks like a time stays a field.
        if need_proof && needs.rate.or(layout.stated_rate).is_none() {
            columns.extend((0..layout.names.len()).filter(|&it| it == 0 || is_hinted(layout, it)));
        }
        columns.retain(|&column| is_kept(column));
        columns.truncate(MAX_CANDIDATES);
        let surveys = columns.into_iter().map(|it| Survey::begin(layout, hints, it)).collect();
        Ok(Self { surveys, need_proof })
    }

    /// The likeliest column.
    pub fn first_column(&self) -> Option<usize> {
        self.surveys.first().filter(|_| !self.need_proof).map(|survey| survey.columns.time)
    }

    pub fn add(&mut self, record: &Record<'_>) {
        self.surveys.iter_mut().for_each(|survey| survey.add(record));
    }
}

/// What the choice is made from.
pub struct Chooser<'a> {
    pub file: &'a File,
    pub layout: &'a Layout,
    pub hints: &'a Hints,
    pub marks: &'a ColumnMarks<'a>,
    pub evidence: &'a [Evidence],
    pub rows: u64,
    /// Whether the rows can be played without times.
    pub has_rate: bool,
}

impl Chooser<'_> {
    fn mark(&self, survey: &Survey) -> Result<DecimalMark> {
        if survey.is_dated {
            return Ok(DecimalMark::Point);
        }
        let mark_of = |column: usize| self.marks.of(column, &self.evidence[column]);
        let time = survey.columns.time;
        // Whole seconds show no mark, but their fraction may have groups of thousands.
        let fraction = survey.fraction_column().filter(|_| self.evidence[time].marked.is_none());
        fraction.and_then(|column| mark_of(column).ok()).map_or_else(|| mark_of(time), Ok)
    }

    /// None for a column that nothing marks as a time after all.
    fn clock(&self, survey: &Survey, needs_proof: bool) -> Result<Option<Clock>> {
        let column = survey.columns.time;
        let mark = self.mark(survey);
        let is_unmistakable = mark.as_ref().is_ok_and(|mark| survey.is_unmistakable(*mark));
        if needs_proof && !is_unmistakable && !is_hinted(self.layout, column) {
            return Ok(None);
        }
        let timing = survey.conclude(self.layout, self.hints, mark?)?;
        let timeline = Timeline::new(survey.usual_step_ns(timing));
        Ok(Some(Clock { timing, timeline, has_exponents: survey.has_exponents() }))
    }

    /// Reads the file again, now that the units are known.
    fn follow(&self, clocks: &mut [Clock]) -> Result<()> {
        if clocks.is_empty() {
            return Ok(());
        }
        let mut records = Records::new(self.file)?;
        for _ in 0..self.rows {
            records.read_next(self.layout, |record| {
                for clock in clocks.iter_mut() {
                    clock.timeline.advance(record.line, clock.timing.read(self.layout, record)?);
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// The best of the candidates. An error says why none of them will do.
    pub fn choose(
        &self,
        candidates: &Candidates,
        notices: &mut Vec<String>,
    ) -> Result<Option<Clock>> {
        let mut clocks = Vec::new();
        let mut first_doubt = None;
        for survey in &candidates.surveys {
            match self.clock(survey, candidates.need_proof) {
                Ok(clock) => clocks.extend(clock),
                Err(doubt) => first_doubt = first_doubt.or(Some(doubt)),
            }
        }
        self.follow(&mut clocks)?;
        // A column that starts again every second is no clock, even if it could not be joined.
        let joined: Vec<_> =
            clocks.iter().filter_map(|it| Some(it.timing.fraction?.column)).collect();
        let named: Vec<_> = candidates
            .surveys
            .iter()
            .filter_map(|it| Some(named_partner(self.layout, it.columns.time)?.column))
            .collect();
        clocks.retain(|clock| {
            let column = clock.timing.columns.time;
            let starts_again = named.contains(&column) && clock.timeline.steps_back.count > 0;
            !joined.contains(&column) && !starts_again
        });
        if candidates.need_proof {
            let rises = |it: &Clock| it.timeline.moves > 0 && it.timeline.steps_back.count == 0;
            clocks.retain(rises);
        }
        clocks.sort_by_key(|clock| clock.fault(self.rows));
        let best_fault = clocks.first().map(|clock| clock.fault(self.rows));
        if let Some(doubt) = first_doubt.filter(|_| best_fault != Some(Fault::None)) {
            return Err(doubt);
        }
        if clocks.is_empty() {
            return Ok(None);
        }
        let best = clocks.remove(0);
        self.check(&best, &clocks)?;
        let columns = candidates.surveys.iter().map(|survey| survey.columns.time);
        let others: Vec<_> = columns
            .filter(|&column| !best.timing.used_columns().any(|used| used == column))
            .map(|column| &self.layout.names[column])
            .collect();
        if !others.is_empty() && !candidates.need_proof {
            let others = list(others.into_iter());
            notices.push(format!("{others} could also be the time; --time COLUMN chooses"));
        }
        Ok(Some(best))
    }

    fn check(&self, best: &Clock, others: &[Clock]) -> Result<()> {
        let name = |clock: &Clock| shown(&self.layout.names[clock.timing.columns.time]);
        let remedy = "give --time COLUMN or --rate HZ";
        ensure!(best.timeline.first_ns.is_some(), "the time {} is empty; {remedy}", name(best));
        if self.has_rate || self.layout.is_ours() {
            return Ok(());
        }
        let fault = best.fault(self.rows);
        ensure!(fault != Fault::StandsStill, "the time {} never moves; {remedy}", name(best));
        ensure!(
            fault != Fault::Coarse || !best.has_exponents,
            "the time {} has been rounded, so that most rows share it; export all its digits, or {remedy}",
            name(best)
        );
        let Timeline { moves, steps_back, .. } = &best.timeline;
        ensure!(
            steps_back.count <= *moves,
            "the time {} mostly runs backwards, from line {}; sort the rows, or {remedy}",
            name(best),
            steps_back.first_line
        );
        let is_rival = |it: &&Clock| it.fault(self.rows) == Fault::None && best.contradicts(it);
        if let Some(rival) = others.iter().find(is_rival) {
            bail!(
                "the rows last {} by {}, but {} by {}; choose one with --time COLUMN",
                duration_text(best.timeline.elapsed_ns),
                name(best),
                duration_text(rival.timeline.elapsed_ns),
                name(rival)
            );
        }
        Ok(())
    }
}
