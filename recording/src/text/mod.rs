//! Reads delimited text. Whatever is ambiguous in a file is an error that names the flag which
//! settles it.

mod choice;
mod clock;
mod columns;
mod dates;
mod fields;
mod fraction;
mod guess;
mod hints;
mod layout;
mod lines;
mod marks;
pub(crate) mod metadata;
mod model;
mod number;
mod reader;
mod recorded;
mod records;
mod scan;
mod signals;
mod survey;
mod timeline;
mod timing;
mod upper_names;

use std::fs::File;
use std::path::Path;

use anyhow::{Result, ensure};

pub use self::clock::TimeUnit;
pub use self::dates::DateOrder;
pub use self::hints::{Hints, Needs};
pub(super) use self::lines::MAX_LINE_BYTES;
pub use self::lines::Separator;
pub use self::number::DecimalMark;
use self::reader::{Pace, Plan, TextReader, time_at_rate};
use self::scan::Scanner;
use crate::duration_text;
use crate::stream::{Content, Reader, Stream, StreamKind, Summary};

/// Says where the times come from, and how long the rows last.
fn time_notice(plan: &Plan, ticks: u64, needs: Needs) -> String {
    let at_rate = |rate| duration_text(time_at_rate(ticks - 1, rate));
    let rows =
        if ticks == 1 { "its one row lasts".into() } else { format!("its {ticks} rows last") };
    match &plan.pace {
        Pace::Rate(rate) if needs.rate.is_some() => {
            format!("at {rate} Hz, {rows} {}", at_rate(*rate))
        }
        Pace::Rate(rate) => {
            format!(
                "it has no time, and at the {rate} Hz that it states, {rows} {}",
                at_rate(*rate)
            )
        }
        Pace::Column { timing, timeline, .. } => {
            let length = match needs.rate {
                Some(rate) => format!("{} at {rate} Hz", at_rate(rate)),
                None => duration_text(timeline.elapsed_ns),
            };
            let guess = match timing.is_guessed {
                true => {
                    "; the unit is a guess from the size and the steps, and --time-unit sets it"
                }
                false => "",
            };
            format!("the time is {}, and {rows} {length}{guess}", timing.describe(&plan.layout))
        }
    }
}

/// Checks a whole text file, which has one table with no name. `path` is only used to find the
/// types that `record` has written beside it.
///
/// If the file has times, they decide each message's `log_ns` even if `needs` has a rate.
pub fn open(
    file: File,
    path: &Path,
    hints: &Hints,
    needs: Needs,
) -> Result<(Summary, Box<dyn Reader>)> {
    ensure!(needs.rate.is_none_or(|rate| rate > 0.0), "the rate must be above zero");
    let mut scanner = Scanner { file: &file, path, hints, needs, notices: Vec::new() };
    let plan = scanner.scan()?;
    let mut notices = scanner.notices;
    let mut reader = TextReader::new(file, plan)?;
    let messages = reader.count_ticks()?;
    let plan = reader.plan();
    notices.push(time_notice(plan, messages, needs));
    let (start_ns, length_ns) = match &plan.pace {
        Pace::Column { timeline, start_ns, .. } => (*start_ns, timeline.elapsed_ns),
        Pace::Rate(rate) => (0, time_at_rate(messages - 1, *rate)),
    };
    let content = Content::Rows(plan.fields.clone());
    let table =
        Stream { name: String::new(), kind: StreamKind::Table, content, messages, missed: 0 };
    let end_ns = start_ns.saturating_add(length_ns);
    let summary = Summary {
        format: "text",
        streams: vec![table],
        start_ns,
        end_ns,
        notices,
        ..Summary::default()
    };
    Ok((summary, Box::new(reader)))
}
