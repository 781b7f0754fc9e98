//! Checks a whole text file, and settles how it is played.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use hivesync::FieldSpec;
use hivesync::limits::MAX_VALUES;

use super::choice::{Candidates, Chooser, Clock};
use super::columns::{find_column, list, shown};
use super::fields::{self, Series, Source};
use super::hints::{Hints, Needs};
use super::layout::Layout;
use super::lines::Lines;
use super::marks::ColumnMarks;
use super::metadata;
use super::number::Evidence;
use super::reader::{Pace, Plan};
use super::recorded::{Declared, Widths};
use super::records::{Record, Records};
use super::signals::{SignalColumn, Signals};

/// What the first pass gathers.
struct Findings {
    rows: u64,
    evidence: Vec<Evidence>,
    candidates: Candidates,
    signals: Option<Signals>,
    declared: Option<Declared>,
    widths: Option<Widths>,
}

impl Findings {
    fn add(&mut self, layout: &Layout, record: &Record<'_>) -> Result<()> {
        self.rows += 1;
        for (evidence, cell) in self.evidence.iter_mut().zip(&record.cells) {
            evidence.add(record.line, cell);
        }
        self.candidates.add(record);
        if let Some(declared) = &mut self.declared {
            declared.add(record);
        }
        if let Some(widths) = &mut self.widths {
            widths.add(record);
        }
        self.signals.as_mut().map_or(Ok(()), |signals| signals.add(layout, record))
    }

    /// The columns and signals that may become fields.
    fn series<'a>(&'a self, layout: &'a Layout, left_out: &[usize]) -> Vec<Series<'a>> {
        let is_shared = |column: usize| {
            let signals = self.signals.as_ref();
            signals.is_none_or(|it| {
                it.name_column != column && it.value_columns.binary_search(&column).is_err()
            })
        };
        let mut series = Vec::new();
        for (column, (name, evidence)) in layout.names.iter().zip(&self.evidence).enumerate() {
            if is_shared(column) {
                series.push(Series { name, column, signal: None, evidence });
            }
        }
        for it in self.signals.iter().flat_map(|signals| &signals.columns) {
            let SignalColumn { signal, column, field_name, evidence } = it;
            series.push(Series {
                name: field_name,
                column: *column,
                signal: Some(signal),
                evidence,
            });
        }
        series.retain(|it| !left_out.contains(&it.column));
        series
    }
}

pub struct Scanner<'a> {
    pub file: &'a File,
    pub path: &'a Path,
    pub hints: &'a Hints,
    pub needs: Needs,
    pub notices: Vec<String>,
}

impl Scanner<'_> {
    fn ignore_metadata(&mut self, reason: &str) {
        let path = metadata::path_for(self.path);
        self.notices.push(format!("not using the types in {path:?}, since {reason}"));
    }

    fn find_layout(&mut self) -> Result<(Layout, Option<Declared>)> {
        // A reader that needs f32 has no use for the recorded types.
        if !self.needs.f32 {
            match Declared::find(self.file, self.path, self.hints) {
                Ok(Some((declared, layout))) => return Ok((layout, Some(declared))),
                Ok(None) => {}
                Err(reason) => self.ignore_metadata(&reason.to_string()),
            }
        }
        Ok((Layout::find(&mut Lines::new(self.file)?, self.hints, &mut self.notices)?, None))
    }

    fn first_pass(&mut self, layout: &Layout, declared: Option<Declared>) -> Result<Findings> {
        let candidates = Candidates::find(layout, self.hints, self.needs)?;
        let signals = Signals::find(self.file, layout, self.hints, candidates.first_column())?;
        let mut findings = Findings {
            rows: 0,
            evidence: vec![Evidence::default(); layout.names.len()],
            candidates,
            signals,
            declared,
            widths: (layout.is_ours() && !self.needs.f32).then(|| Widths::new(layout)),
        };
        let mut records = Records::new(self.file)?;
        while records.read_next(layout, |record| findings.add(layout, record))?.is_some() {}
        self.notices.extend(records.notices());
        ensure!(findings.rows > 0, "it has a header and no rows");
        if let Some(misfit) = findings.declared.as_mut().and_then(|it| it.misfit.take()) {
            self.ignore_metadata(&misfit);
            findings.declared = None;
        }
        // With one name throughout, it is an ordinary table.
        findings.signals.take_if(|signals| signals.count() < 2);
        if let Some(signals) = &findings.signals {
            let name = shown(&layout.names[signals.name_column]);
            self.notices.push(format!(
                "each name in the column {name} gets its own fields; --skip {} ignores the names",
                signals.name_column + 1
            ));
        }
        Ok(findings)
    }

    fn note_times(&mut self, clock: &Clock, findings: &Findings) {
        let blanks = clock.timeline.blanks;
        if blanks.count > 0 {
            let line = blanks.first_line;
            self.notices
                .push(format!("rows with no time, as line {line}, get that of the row before"));
        }
        if self.needs.rate.is_some() {
            return;
        }
        self.notices.extend(clock.timeline.notices());
        if findings.signals.is_none() && clock.is_coarse(findings.rows) {
            self.notices.push(
                "most rows have the time of the row before, and are played in bursts; \
                 --time COLUMN or --rate HZ spreads them"
                    .into(),
            );
        }
    }

    fn pace(
        &mut self,
        layout: &Layout,
        marks: &ColumnMarks<'_>,
        findings: &Findings,
    ) -> Result<Pace> {
        let chooser = Chooser {
            file: self.file,
            layout,
            hints: self.hints,
            marks,
            evidence: &findings.evidence,
            rows: findings.rows,
            has_rate: self.needs.rate.is_some(),
        };
        let clock = match chooser.choose(&findings.candidates, &mut self.notices) {
            Err(doubt) if chooser.has_rate => {
                self.notices.push(format!("not using its times, since {doubt}"));
                None
            }
            clock => clock?,
        };
        if let Some(clock) = clock {
            self.note_times(&clock, findings);
            let Clock { timing, timeline, .. } = clock;
            let start_ns = timeline.first_ns.unwrap_or(0);
            return Ok(Pace::Column { timing, timeline: timeline.into(), start_ns });
        }
        self.needs.rate.or(layout.stated_rate).map(Pace::Rate).with_context(|| {
            let columns = list(layout.names.iter());
            format!(
                "none of its columns {columns} is named as a time; give --time COLUMN, or --rate HZ"
            )
        })
    }

    /// The table's fields, with the types that were recorded where those are known.
    fn settle_types(&mut self, findings: &Findings, sources: &mut [Source]) -> Vec<FieldSpec> {
        if let Some(declared) = &findings.declared {
            return declared.apply(sources);
        }
        if let Some(widths) = &findings.widths {
            widths.apply(sources, &mut self.notices);
        }
        sources.iter().map(|source| source.field.clone()).collect()
    }

    pub fn scan(&mut self) -> Result<Plan> {
        let (layout, declared) = self.find_layout()?;
        let too_wide = || format!("it has more than the limit of {MAX_VALUES} fields");
        ensure!(layout.names.len() <= MAX_VALUES + 2, too_wide());
        let skipped = self.hints.skip.iter().map(|given| find_column(&layout, given));
        let mut left_out = skipped.collect::<Result<Vec<_>>>()?;
        // What `watch --csv` writes starts with the tick's number, which is no field.
        left_out.extend(layout.is_ours().then_some(0));
        let mut findings = self.first_pass(&layout, declared)?;
        if let Some(declared) = &findings.declared {
            let columns = findings.evidence.iter_mut().enumerate();
            columns.filter(|(it, _)| declared.is_text(*it)).for_each(|(_, it)| it.make_text());
        }

        let series = findings.series(&layout, &left_out);
        let marks =
            ColumnMarks::new(&layout, self.hints.decimal, series.iter().map(|it| it.evidence));
        let pace = self.pace(&layout, &marks, &findings)?;
        if let Pace::Column { timing, .. } = &pace {
            left_out.extend(timing.used_columns());
        }
        let series = findings.series(&layout, &left_out);
        let mut sources =
            fields::choose(&layout, &marks, series, self.needs.f32, &mut self.notices)?;
        ensure!(sources.len() <= MAX_VALUES, too_wide());
        let fields = self.settle_types(&findings, &mut sources);
        fields.iter().try_for_each(FieldSpec::check)?;
        let name_column = findings.signals.as_ref().map(|signals| signals.name_column);
        Ok(Plan { layout, pace, fields: fields.into(), sources, name_column, rows: findings.rows })
    }
}
