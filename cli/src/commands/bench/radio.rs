//! `bench radio`.

use std::io::{self, Write};
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::PossibleValuesParser;
use hivesync_perf::radio::{self, Case, Figure, PLAIN_TCP, Row, Run, ZENOH_WAYS};
use serde_json::{Map, Value as Json, json};

use crate::context::Usage;
use crate::output::{self, notice};

const LONGEST: Duration = Duration::from_secs(3600);
/// An emulator that was later than this has spoilt the ages of its run.
const STALL_LIMIT_MS: f64 = 50.0;

#[derive(Debug, Args)]
pub struct Radio {
    /// For radio: the cases to run, with commas between them [default: all; bytes only with --trace]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(Case::ALL.map(Case::name)))]
    case: Vec<String>,
    /// For radio: the paths to run them on [default: all that each case has]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(profiles()))]
    profile: Vec<String>,
    /// For radio: what carries the data [default: all that this build has]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(carriers()))]
    carrier: Vec<String>,
    /// For radio: decides the jitter and the losses [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// For radio: how many runs go at once [default: 4 for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    jobs: Option<u8>,
}

fn profiles() -> Vec<&'static str> {
    let mut names = Vec::new();
    for name in Case::ALL.into_iter().flat_map(Case::profiles) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

fn carriers() -> Vec<&'static str> {
    let mut names = vec!["tcp", "udp"];
    if cfg!(feature = "quic") {
        names.push("quic");
    }
    if cfg!(feature = "zenoh") {
        names.push("zenoh");
        names.extend(ZENOH_WAYS);
    }
    names.push(PLAIN_TCP);
    names
}

impl Radio {
    /// The first of its flags that was given.
    pub fn given(&self) -> Option<&'static str> {
        let flags = [
            ("--case", !self.case.is_empty()),
            ("--profile", !self.profile.is_empty()),
            ("--carrier", !self.carrier.is_empty()),
            ("--seed", self.seed.is_some()),
            ("--jobs", self.jobs.is_some()),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }

    fn runs(&self, duration: Duration, has_trace: bool) -> Result<Vec<Run>> {
        let usage = |text: &str| Usage(text.into());
        ensure!(
            !duration.is_zero() && duration <= LONGEST,
            usage("give --seconds above 0, and at most 3600")
        );
        ensure!(
            has_trace || !self.case.iter().any(|name| name == Case::Bytes.name()),
            usage("the case bytes sends a recording; give one with --trace")
        );
        let is_chosen =
            |names: &[String], name: &str| names.is_empty() || names.iter().any(|it| it == name);
        let mut runs = Vec::new();
        for case in Case::ALL.into_iter().filter(|case| has_trace || *case != Case::Bytes) {
            for profile in case.profiles() {
                for carrier in carriers().into_iter().filter(|carrier| case.suits(carrier)) {
                    if is_chosen(&self.case, case.name())
                        && is_chosen(&self.profile, profile)
                        && is_chosen(&self.carrier, carrier)
                    {
                        let seed = self.seed.unwrap_or(1);
                        let (profile, carrier) = (profile.into(), carrier.into());
                        runs.push(Run { case, profile, carrier, duration, seed });
                    }
                }
            }
        }
        ensure!(
            !runs.is_empty(),
            usage("no chosen case has such a profile and carrier; leave out --case or --profile")
        );
        Ok(runs)
    }

    /// `part` is the command that plays a part in a run.
    pub fn measure(
        &self,
        duration: Duration,
        has_trace: bool,
        part: &Command,
    ) -> Result<radio::Report> {
        let runs = self.runs(duration, has_trace)?;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let jobs = self.jobs.map_or(4 * cores, usize::from).min(runs.len());
        let seconds = runs[0].length().as_secs() * runs.len().div_ceil(jobs) as u64;
        notice(format_args!("{} runs, {jobs} at a time, take about {seconds} s", runs.len()));
        let report = radio::measure(&runs, jobs, part)?;
        let stall_ms = report.rows.iter().map(|row| row.stall_ms).fold(0.0, f64::max);
        if stall_ms > STALL_LIMIT_MS {
            notice(format_args!(
                "the emulator waited up to {stall_ms} ms for a core, which adds to the ages; \
                 give fewer --jobs, or use a quieter machine"
            ));
        }
        report.failures.iter().for_each(|failure| notice(format_args!("{failure:#}")));
        Ok(report)
    }
}

/// A member for each figure, and their targets apart.
pub fn to_json(row: &Row) -> Json {
    let mut object = json!({
        "case": row.case, "profile": row.profile, "carrier": row.carrier, "stream": row.stream,
    });
    let mut targets = Map::new();
    for figure in &row.figures {
        object[&figure.name] = json!(figure.value);
        if let Some(least) = figure.at_least {
            targets.insert(figure.name.clone(), json!({ "at_least": least }));
        } else if let Some(most) = figure.at_most {
            targets.insert(figure.name.clone(), json!({ "at_most": most }));
        }
    }
    object["targets"] = targets.into();
    object["meets_targets"] = json!(row.meets_targets());
    object["stall_ms"] = json!(row.stall_ms);
    object
}

fn cell(figure: &Figure) -> String {
    let value = figure.value.map_or_else(|| "-".into(), |value| format!("{value:.1}"));
    match (figure.at_least, figure.at_most) {
        (Some(least), _) => format!("(≥ {least}) {value}"),
        (_, Some(most)) => format!("(≤ {most}) {value}"),
        _ => value,
    }
}

fn line(row: &Row) -> Vec<String> {
    let names = [row.case.name(), &row.profile, &row.carrier, &row.stream].map(String::from);
    let verdict = row.meets_targets().map_or("", |meets| if meets { "met" } else { "MISSED" });
    names.into_iter().chain(row.figures.iter().map(cell)).chain([verdict.into()]).collect()
}

/// A table for each case.
pub fn print(out: &mut impl Write, rows: &[Row]) -> io::Result<()> {
    for (index, rows) in rows.chunk_by(|one, next| one.case == next.case).enumerate() {
        let heading = |figure: &Figure| {
            format!(">{}", figure.name.replace("percent", "%").replace('_', " ").to_uppercase())
        };
        let figures: Vec<_> = rows[0].figures.iter().map(heading).collect();
        let mut headings = vec!["CASE", "PROFILE", "CARRIER", "STREAM"];
        headings.extend(figures.iter().map(String::as_str).chain(["TARGETS"]));
        if index > 0 {
            writeln!(out)?;
        }
        output::columns(out, headings, &rows.iter().map(line).collect::<Vec<_>>())?;
    }
    Ok(())
}
