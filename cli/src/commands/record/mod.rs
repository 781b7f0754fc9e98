//! `record`: what a hive has, into files.

mod dumps;
mod flags;

use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use hivesync::Error;
use hivesync_recording::record::{Counts, Recorder, Report};
use serde_json::json;

use self::dumps::Dumps;
pub use self::flags::Record;
use crate::context::{Context, raise_file_limit};
use crate::control::Control;
use crate::output::notice;
use crate::peers::report_link_problem;
use crate::progress::Progress;
use crate::units::counted;

const METHODS: &[(&str, &str)] = &[
    ("dump", "Writes the ring to a new file, and gives that file's name"),
    ("status", "Gives the numbers of streams, messages and losses so far"),
];

/// How often requests, signals and deaths are looked for.
const CONTROL_INTERVAL: Duration = Duration::from_millis(10);
/// How long a pattern may match nothing before the user is told, since a stack takes time to start.
const MATCH_PATIENCE: Duration = Duration::from_secs(2);

fn answer_requests(
    control: &mut Control,
    recorder: &mut Recorder,
    dumps: &mut Dumps,
) -> Result<()> {
    while let Some(request) = control.try_next()? {
        if request.method() == "dump" {
            dumps.start(recorder, "on request".into(), Some(request));
            continue;
        }
        let Report { taken, missed, streams, .. } = recorder.report();
        let status = json!({ "streams": streams, "messages": taken.total(), "missed": missed });
        control.answer(request, Ok(status));
    }
    Ok(())
}

impl Record {
    fn record(
        &self,
        context: &Context,
        control: &mut Control,
        recorder: &mut Recorder,
        dumps: &mut Dumps,
    ) -> Result<()> {
        let mut progress = Progress::new();
        let [started, mut heard_at, mut controlled_at] = [Instant::now(); 3];
        let (mut heard, mut has_warned) = (0, false);
        loop {
            if context.is_interrupted() || self.seconds.is_some_and(|it| started.elapsed() >= it) {
                return recorder.take_rest();
            }
            recorder.take()?;
            if recorder.is_done() {
                return Ok(());
            }
            if controlled_at.elapsed() >= CONTROL_INTERVAL {
                controlled_at = Instant::now();
                answer_requests(control, recorder, dumps)?;
                dumps.tend(recorder, control)?;
                let report = recorder.report();
                if std::mem::replace(&mut heard, report.taken.total()) != heard {
                    heard_at = controlled_at;
                }
                if self.timeout.is_some_and(|timeout| heard_at.elapsed() >= timeout) {
                    return Err(Error::TimedOut).context("waiting for a tick");
                }
                if started.elapsed() >= MATCH_PATIENCE && !std::mem::replace(&mut has_warned, true)
                {
                    for pattern in recorder.unmatched() {
                        notice(format_args!("{pattern} matches nothing yet; see `hivesync ls`"));
                    }
                }
                progress.show(|| self.summary(&Report { saved: report.taken, ..report }));
            }
            recorder.wait()?;
        }
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let settings = self.to_settings()?;
        // Each stream takes a few files.
        let _ = raise_file_limit();
        context.end_gracefully();
        context.end_gracefully_on_hangup()?;
        let node = context.join("record")?;
        let mut control = Control::join(context, self.name.as_deref(), "recorder", METHODS)?;
        let mut dumps = Dumps::new(&node, self.ring.is_some(), &self.on_death)?;
        let mut recorder = Recorder::start(&node, &context.hive, &settings)?;
        for name in settings.patterns.iter().filter_map(|pattern| pattern.exact_name()) {
            report_link_problem(context, name);
        }
        notice(self.opening(control.name()));

        let recorded = self.record(context, &mut control, &mut recorder, &mut dumps);
        if self.ring.is_some() {
            dumps.start(&mut recorder, "at the end".into(), None);
        }
        recorder.unmatched().for_each(|pattern| notice(format_args!("{pattern} matched nothing")));
        for pattern in recorder.unmatched_exclusions() {
            notice(format_args!("--exclude {pattern} left out nothing"));
        }
        let (report, finished) = recorder.finish();
        let dumped = dumps.finish(&mut control);
        notice(self.summary(&report));
        recorded.and(finished).and(dumped)
    }

    fn opening(&self, node: &str) -> String {
        let output = &self.output;
        match (self.ring, self.split.is_some()) {
            (Some(span), _) => format!(
                "recording into a ring of {}; `hivesync call {node} dump` or `kill -USR1 {}` writes \
                 it to {output:?}",
                humantime::format_duration(span),
                std::process::id()
            ),
            (_, true) => format!("recording into numbered files beside {output:?}"),
            _ => format!("recording into {output:?}"),
        }
    }

    fn summary(&self, report: &Report) -> String {
        let Report { taken, saved, missed, .. } = *report;
        let mut summary = match self.ring {
            Some(_) => format!("{} went through the ring", listed(taken)),
            None => format!("recorded {}", listed(saved)),
        };
        if self.ring.is_none() && saved != taken {
            summary += &format!(", and could not write {} more", taken.total() - saved.total());
        }
        if missed > 0 {
            summary += &format!(
                ", and missed {missed}; `hivesync info` says of what. A larger log, a faster disk, or \
                 a publisher that waits for its first subscriber would help"
            );
        }
        summary
    }
}

fn listed(counts: Counts) -> String {
    match counts.others {
        0 => format!("{} ticks", counts.ticks),
        others => format!("{} ticks and {}", counts.ticks, counted(others, "other message")),
    }
}
