//! `bench`: measures this machine.

#[cfg(feature = "zenoh")]
mod fleet;
mod radio;
mod record;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use clap::{Args, ValueEnum};
use hivesync::{FieldSpec, FieldType};
use hivesync_perf::codec::{self, Trace};
use hivesync_perf::{Distance, Machine, Plan, Row, Suite, Times, store};
use hivesync_recording::stream::{Body, Content, Need, Stream};
use hivesync_recording::{Hints, Needs, Recording};
use serde::Serialize;

use super::scratch::Scratch;
use crate::context::{Context, Usage, resolution, seconds};
use crate::output::{self, duration, notice};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Which {
    /// One message, sample or tick every 100 µs, from one process to another
    Paced,
    /// The same in ping-pong, with each answered at once
    Latency,
    /// Messages one way, flat out
    Throughput,
    /// Wide tables, from commit until the reader has the values
    State,
    /// Bulk frames from 4 KB to 16 MB, without reading or writing their payload
    Bulk,
    /// The size and speed of table frames
    Codec,
    /// Messages between two hives on loopback, and the bytes and memory of links
    Bridge,
    /// Signed events: an ephemeral one's latency, and a store's ingest and queries
    Events,
    /// A base station that mirrors many hives through a Zenoh router, against plain Zenoh
    Fleet,
    /// Every carrier on emulated slow and lossy paths, against plain TCP and plain Zenoh
    Radio,
    /// `record --all` of 100 tables and a camera, and seeks in its file. That takes 2.5 GB under TMPDIR
    Record,
}

#[derive(Debug, Args)]
pub struct Bench {
    which: Which,
    /// Print one JSON object a row
    #[arg(long)]
    json: bool,
    /// Also write the rows and the machine's description into this directory
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// How long to measure [default: 5; 1 for codec; 20 for each way of fleet and each run of radio; 12 for record]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    seconds: Option<Duration>,
    /// The cores of the two processes [default: the last two that are allowed]
    #[arg(long, value_name = "A,B", value_parser = cores)]
    cores: Option<[usize; 2]>,
    /// For codec, bridge, fleet and radio: a recording to take the values from, in any format that `play`
    /// reads [default: 1,000 values of which 10% change]
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// For codec, bridge, fleet and radio: the fields' resolution; 0 is exact [default: 0; 0.001 for radio]
    #[arg(long, value_name = "R", value_parser = resolution)]
    resolution: Option<f64>,
    /// For events: how many to store. They go under TMPDIR, so point that at the disk to measure
    /// [default: 1000000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(store::MIN_EVENTS as i64..=100_000_000))]
    events: Option<u32>,
    /// For fleet: how many hives the base mirrors [default: 100]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    robots: Option<u16>,
    /// For fleet: each one's ticks a second [default: 20]
    #[arg(long, value_name = "HZ", value_parser = clap::value_parser!(u16).range(1..=10_000))]
    rate: Option<u16>,
    #[command(flatten)]
    radio: radio::Radio,
    /// Be the second process
    #[arg(long, hide = true)]
    echo: bool,
}

fn cores(text: &str) -> Result<[usize; 2], String> {
    let pair = text
        .split_once(',')
        .and_then(|(a, b)| Some([a.trim().parse().ok()?, b.trim().parse().ok()?]));
    pair.ok_or_else(|| "give two core numbers, such as 2,3".into())
}

fn load_trace(path: &Path, resolution: f64) -> Result<Trace> {
    let needs = Needs { rate: Some(1.0), f32: true };
    let mut recording = Recording::open(&[path.into()], &Hints::default(), needs)?;
    let stepped = |field: &FieldSpec| {
        let is_float = matches!(field.field_type(), FieldType::F32 | FieldType::F64);
        field.clone().with_resolution(if is_float { resolution } else { 0.0 })
    };
    const SHAPE: &str = "a trace is one table, whose fields stay the same";
    let fields = match recording.streams() {
        [Stream { content: Content::Rows(fields), .. }] => fields.clone(),
        _ => bail!(SHAPE),
    };
    ensure!(
        fields.iter().all(FieldSpec::is_numeric),
        "a trace has only numbers, and no text or lists"
    );
    let mut trace = Trace::new(fields.iter().map(stepped))?;
    let mut earlier = recording.seek(recording.start_ns(), &[Need::LastAndFollowing])?;
    while let Some(message) =
        earlier.pop().map_or_else(|| recording.next_message(), |it| Ok(Some(it)))?
    {
        match message.body {
            Body::Row(row) if row.fields == fields => trace.push(row.numbers),
            _ => bail!(SHAPE),
        }
    }
    Ok(trace)
}

impl Bench {
    /// Refuses a flag that this benchmark would ignore.
    fn check_flags(&self) -> Result<()> {
        use Which::{Bridge, Codec, Events, Fleet, Radio, Record};
        let takes_trace = matches!(self.which, Codec | Bridge | Fleet | Radio);
        let radio_flag = self.radio.given();
        let flags = [
            (
                "--cores",
                self.cores.is_some(),
                !matches!(self.which, Codec | Fleet | Radio | Record),
            ),
            ("--trace", self.trace.is_some(), takes_trace),
            ("--resolution", self.resolution.is_some(), takes_trace),
            ("--events", self.events.is_some(), self.which == Events),
            ("--robots", self.robots.is_some(), self.which == Fleet),
            ("--rate", self.rate.is_some(), self.which == Fleet),
            (radio_flag.unwrap_or_default(), radio_flag.is_some(), self.which == Radio),
        ];
        for (flag, is_given, is_used) in flags {
            let unused =
                || format!("{flag} has no effect on `bench {}`; leave it out", self.name());
            ensure!(is_used || !is_given, Usage(unused()));
        }
        Ok(())
    }

    pub fn run(self, context: &Context) -> Result<()> {
        self.check_flags()?;
        if cfg!(debug_assertions) && !self.echo {
            notice("this is a debug build, so its times mean nothing; build with --release");
        }
        let machine = Machine::this();
        if let Some(directory) = &self.out {
            let created = std::fs::create_dir_all(directory);
            created.with_context(|| format!("cannot create {directory:?}"))?;
            write_rows(&directory.join("machine.json"), &[machine])?;
        }
        match self.which {
            Which::Paced => self.between_processes(context, Suite::Paced),
            Which::Latency => self.between_processes(context, Suite::Latency),
            Which::Throughput => self.between_processes(context, Suite::Throughput),
            Which::State => self.between_processes(context, Suite::State),
            Which::Bulk => self.between_processes(context, Suite::Bulk),
            Which::Codec => self.codec(),
            Which::Bridge => self.bridge(context),
            Which::Events => self.events(context),
            Which::Radio => self.radio(),
            Which::Record => self.record(context),
            #[cfg(feature = "zenoh")]
            Which::Fleet => self.fleet(context),
            #[cfg(not(feature = "zenoh"))]
            Which::Fleet => Err(super::scout::without_zenoh("a fleet")),
        }
    }

    fn name(&self) -> String {
        format!("{:?}", self.which).to_lowercase()
    }

    fn between_processes(&self, context: &Context, suite: Suite) -> Result<()> {
        let cores = self.cores.unwrap_or_else(Plan::available_cores);
        let length = self.seconds.unwrap_or(Duration::from_secs(5));
        context.end_gracefully();
        if self.echo {
            return hivesync_perf::echo(
                &Plan { hive: context.hive.clone(), cores, duration: length },
                &suite.cases(),
            );
        }
        let scratch = Scratch::new(context)?;
        let plan = Plan { hive: scratch.hive.clone(), cores, duration: length };
        let [ping, echo] = cores;
        if plan.shares_a_core() {
            notice(format_args!(
                "only one core ({ping}) is in use, so every row sleeps; polling needs two"
            ));
        } else {
            notice(format_args!("two processes, pinned to cores {ping} and {echo}"));
        }
        let mut peer = Command::new(std::env::current_exe()?);
        peer.args([
            "bench",
            &self.name(),
            "--echo",
            "--cores",
            &format!("{ping},{echo}"),
            "--hive",
        ])
        .arg(plan.hive.path());
        let rows = hivesync_perf::measure(&plan, &suite.cases(), peer, || context.is_interrupted());
        context.check_interrupt()?;
        let headings = [
            "NAME",
            ">BYTES",
            "WAIT",
            "CORES",
            ">P50",
            ">P99",
            ">P99.9",
            ">× FLOOR",
            ">PER SECOND",
        ];
        let rows = rows?;
        self.report_lines(&self.name(), &rows, headings, &lines_by_distance(&rows))
    }

    fn trace(&self) -> Result<Trace> {
        let resolution = self.resolution.unwrap_or(0.0);
        self.trace
            .as_ref()
            .map_or_else(|| Trace::mix(resolution), |path| load_trace(path, resolution))
    }

    fn bridge(&self, context: &Context) -> Result<()> {
        if self.echo {
            return self.between_processes(context, Suite::Bridge);
        }
        // First, since the other part pins this process.
        let length = self.seconds.unwrap_or(Duration::MAX).min(Duration::from_secs(2));
        let costs =
            hivesync_perf::bridge_costs(&Scratch::new(context)?.hive, &self.trace()?, length)?;
        self.between_processes(context, Suite::Bridge)?;
        if !self.json {
            writeln!(io::stdout())?;
        }
        self.report("bridge-costs", &costs, ["NAME", ">BYTES", "OF"], |row| {
            [row.name.clone(), output::size(row.bytes), row.of.into()]
        })
    }

    fn events(&self, context: &Context) -> Result<()> {
        if self.echo {
            return self.between_processes(context, Suite::Events);
        }
        // First, since the other part pins this process.
        context.end_gracefully();
        let directory = tempfile::Builder::new().prefix("hivesync-bench-").tempdir()?;
        let count = self.events.unwrap_or(1_000_000);
        notice(format_args!("storing {count} events in {:?}", directory.path()));
        let rows =
            store::measure(&Scratch::new(context)?.hive, directory.path(), count as usize, || {
                context.is_interrupted()
            })?;
        context.check_interrupt()?;
        self.between_processes(context, Suite::Events)?;
        if !self.json {
            writeln!(io::stdout())?;
        }
        self.report(
            "event-store",
            &rows,
            ["NAME", ">VALUE", "UNIT", ">AGAINST", "OF", ">RATIO"],
            |row| {
                [
                    row.name.into(),
                    row.value.to_string(),
                    row.unit.into(),
                    row.against_value.to_string(),
                    row.against.into(),
                    format!("{:.2}", row.ratio),
                ]
            },
        )
    }

    fn radio(&self) -> Result<()> {
        let resolution = self.resolution.unwrap_or(0.001);
        let trace = || load_trace(self.trace.as_deref().context("no trace was given")?, resolution);
        if self.echo {
            return hivesync_perf::radio::play_part(trace);
        }
        let mut part = Command::new(std::env::current_exe()?);
        part.args(["bench", "radio", "--echo", &format!("--resolution={resolution}")]);
        if let Some(path) = &self.trace {
            // A bad file is better found now than after the other cases.
            trace()?;
            part.arg("--trace").arg(path);
        }
        let duration = self.seconds.unwrap_or(Duration::from_secs(20));
        let report = self.radio.measure(duration, self.trace.is_some(), &part)?;
        let objects: Vec<_> = report.rows.iter().map(radio::to_json).collect();
        self.report_with("radio", &objects, |out| radio::print(out, &report.rows))?;
        ensure!(report.failures.is_empty(), "{} of the runs failed", report.failures.len());
        Ok(())
    }

    fn codec(&self) -> Result<()> {
        let trace = self.trace()?;
        if !codec::Method::Classic.suits(&trace) {
            notice(
                "there is no classic row: those frames carry only f32, which would lose digits of this trace",
            );
        }
        let rows = codec::measure(&trace, self.seconds.unwrap_or(Duration::from_secs(1)))?;
        self.report(
            "codec",
            &rows,
            ["NAME", ">BYTES/TICK", ">ENCODE", ">DECODE", ">SPEED/XOR_LZ4"],
            |row| {
                let [encode, decode] = [row.encode_ns, row.decode_ns].map(duration);
                [
                    row.name.into(),
                    format!("{:.1}", row.bytes_per_tick),
                    encode,
                    decode,
                    format!("{:.2}", row.speed_ratio),
                ]
            },
        )
    }

    fn report<R: Serialize, const N: usize>(
        &self,
        file: &str,
        rows: &[R],
        headings: [&str; N],
        cells: impl Fn(&R) -> [String; N],
    ) -> Result<()> {
        self.report_lines(file, rows, headings, &rows.iter().map(cells).collect::<Vec<_>>())
    }

    /// Saves the rows, and prints either them as JSON or `lines` as columns.
    fn report_lines<const N: usize>(
        &self,
        file: &str,
        rows: &[impl Serialize],
        headings: [&str; N],
        lines: &[[String; N]],
    ) -> Result<()> {
        self.report_with(file, rows, |out| output::columns(out, headings, lines))
    }

    /// Saves the rows, and either prints them as JSON or calls `print`.
    fn report_with(
        &self,
        file: &str,
        rows: &[impl Serialize],
        print: impl FnOnce(&mut output::Stdout) -> io::Result<()>,
    ) -> Result<()> {
        if let Some(directory) = &self.out {
            write_rows(&directory.join(format!("{file}.json")), rows)?;
        }
        let mut out = output::stdout();
        if self.json {
            rows.iter().try_for_each(|row| output::json_line(&mut out, row))?;
        } else {
            print(&mut out)?;
        }
        Ok(out.flush()?)
    }
}

/// The rows between near cores, and then those between far ones. A row that has too few rounds at
/// both distances is shown over all its rounds.
fn lines_by_distance(rows: &[Row]) -> Vec<[String; 9]> {
    let line = |row: &Row, cores: &str, times: Times| {
        let [p50, p99, p999] = [times.p50_ns, times.p99_ns, times.p999_ns].map(duration);
        let ratio = format!("{:.2}", times.floor_ratio);
        let rate = times.per_second.map_or_else(|| "-".into(), |rate| rate.to_string());
        let bytes = row.bytes.to_string();
        [row.name.into(), bytes, row.wait.into(), cores.into(), p50, p99, p999, ratio, rate]
    };
    let mut lines = Vec::new();
    for distance in Distance::ALL {
        let at_distance = |row| Some(line(row, distance.name(), row.at(distance)?));
        lines.extend(rows.iter().filter_map(at_distance));
    }
    let unsorted = rows.iter().filter(|row| row.near.is_none() && row.far.is_none());
    lines.extend(unsorted.map(|row| line(row, "any", row.overall)));
    lines
}

fn write_rows(path: &Path, rows: &[impl Serialize]) -> Result<()> {
    let mut text = Vec::new();
    let written: io::Result<()> = rows.iter().try_for_each(|row| output::json_line(&mut text, row));
    written
        .and_then(|()| std::fs::write(path, text))
        .with_context(|| format!("cannot write {path:?}"))
}
