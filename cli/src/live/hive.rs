//! A whole hive, live.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use hivesync::Hive;
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;

use super::history::History;
use super::screen::{self, View};
use crate::context::Context;
use crate::descriptions::PARAM_HEADINGS;
use crate::output::{aligned, printable};
use crate::overview::{Baseline, CLOCK_HEADINGS, Section};

#[derive(Debug, Default)]
struct Past {
    rates: History,
    /// None before the first look.
    losses: Option<u64>,
    is_losing: bool,
}

struct HiveView {
    hive: Hive,
    baseline: Baseline,
    sections: Vec<Section>,
    problems: Vec<String>,
    pasts: HashMap<(&'static str, String), Past>,
}

impl HiveView {
    /// The sparkline follows the name, where a narrow terminal does not cut it off.
    fn section(&self, Section { headings, rows }: &Section, width: usize) -> Vec<Line<'static>> {
        let has_rates = **headings != PARAM_HEADINGS && **headings != CLOCK_HEADINGS;
        // A link's row is the longest, and ends in its state, which matters more than its sparkline.
        let reserved = if headings.contains(&">OFFSET") { 100 } else { 64 };
        let bars = (width.saturating_sub(reserved) / 2).clamp(6, 40);
        let with_bars = rows.iter().map(|row| {
            let rates = &self.pasts[&row.id].rates;
            let mut cells = row.cells.clone();
            if !has_rates {
                return cells;
            }
            cells.insert(1, rates.sparkline(bars, [0.0, rates.range(bars).unwrap_or_default()[1]]));
            // Its start tells keys apart, and leaves room for what follows.
            if let Some(key) = headings.iter().position(|it| *it == "KEY") {
                cells[key + 1].truncate(8);
            }
            cells
        });
        let mut headings = headings.to_vec();
        if has_rates {
            headings.insert(1, "RATE");
        }
        let styles = rows.iter().map(|row| match self.pasts[&row.id].is_losing {
            true => Style::new().red(),
            false if row.is_down => Style::new().yellow(),
            false => Style::new(),
        });
        let lines = aligned(&headings, &with_bars.collect::<Vec<_>>()).into_iter();
        let styled = lines.zip([Style::new().reversed()].into_iter().chain(styles));
        styled.map(|(line, style)| Line::styled(line, style)).chain([Line::default()]).collect()
    }
}

impl View for HiveView {
    fn sample(&mut self, _: Range<usize>) -> Result<()> {
        let now = self.hive.survey()?;
        self.sections = self.baseline.rates().sections(&now);
        self.baseline = Baseline::new(&now);
        let mut before = std::mem::take(&mut self.pasts);
        for row in self.sections.iter().flat_map(|section| &section.rows) {
            let mut past = before.remove(&row.id).unwrap_or_default();
            past.rates.push(row.rate);
            past.is_losing =
                past.losses.replace(row.losses).is_some_and(|losses| losses < row.losses);
            self.pasts.insert(row.id.clone(), past);
        }
        self.problems = now.problems;
        Ok(())
    }

    fn title(&self) -> String {
        let state = if self.sections.is_empty() { ": nothing is in it" } else { "" };
        format!("{}{state}", self.hive.path().display())
    }

    fn len(&self) -> usize {
        self.problems.len() + self.sections.iter().map(|it| it.rows.len() + 2).sum::<usize>()
    }

    fn lines(&self, shown: Range<usize>, width: usize) -> Vec<Line<'static>> {
        let problems = self.problems.iter().map(|it| printable(it).into_owned().red().into());
        let lines = problems.chain(self.sections.iter().flat_map(|it| self.section(it, width)));
        lines.skip(shown.start).take(shown.len()).collect()
    }
}

/// Shows the hive without joining it.
pub fn show(context: &Context, period: Duration) -> Result<()> {
    let hive = context.hive.clone();
    let baseline = Baseline::new(&hive.survey()?);
    // So that the first rates mean something.
    std::thread::sleep(period.min(Duration::from_millis(100)));
    screen::show(
        context,
        &mut HiveView {
            hive,
            baseline,
            sections: Default::default(),
            problems: Default::default(),
            pasts: Default::default(),
        },
        period,
    )
}
