//! `bench record`: what `record --all` costs a robot, and how long a seek in its file takes.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use hivesync::Hive;
use hivesync_perf::robot::{self, Robot};
use hivesync_recording::{Hints, Needs, Recording};
use rustix::fs::{Advice, fadvise};
use rustix::process::{Pid, Signal, kill_process};
use serde::Serialize;

use super::Bench;
use crate::commands::scratch::Scratch;
use crate::context::Context;
use crate::output::notice;

/// Long enough for a file of more than 2 GB.
const DEFAULT_LENGTH: Duration = Duration::from_secs(12);
/// How many times the commits are timed without the recorder, and then with it.
const ROUNDS: u32 = 9;
const SEEKS: u32 = 10;

#[derive(Debug, Serialize)]
struct Row {
    name: &'static str,
    value: f64,
    unit: &'static str,
}

fn row(name: &'static str, value: f64, unit: &'static str) -> Row {
    Row { name, value: (value * 1000.0).round() / 1000.0, unit }
}

fn program(hive: &Hive, command: &str) -> Result<Command> {
    let mut program = Command::new(std::env::current_exe()?);
    program.arg(command).arg("--hive").arg(hive.path()).stdin(Stdio::null());
    Ok(program)
}

/// `record --all`, as a process.
struct RecorderProcess(Child);

impl RecorderProcess {
    fn start(hive: &Hive, file: &Path) -> Result<Self> {
        let mut command = program(hive, "record")?;
        command.args(["--all", "--force", "-o"]).arg(file).stderr(Stdio::piped());
        let mut recorder = Self(command.spawn()?);
        let mut line = String::new();
        BufReader::new(recorder.0.stderr.as_mut().context("it has no output")?)
            .read_line(&mut line)?;
        ensure!(line.contains("recording into"), "the recorder did not start: {line}");
        Ok(recorder)
    }

    /// The most memory that it has had so far, in bytes, and the processor time that it has taken.
    fn usage(&self) -> Option<(f64, Duration)> {
        let read = |name| fs::read_to_string(format!("/proc/{}/{name}", self.0.id())).ok();
        let (status, stat) = (read("status")?, read("stat")?);
        let kib: f64 = status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()?;
        let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
        let ticks: f64 = times.map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<_>>()?;
        let seconds = ticks / rustix::param::clock_ticks_per_second() as f64;
        Some((kib * 1024.0, Duration::from_secs_f64(seconds)))
    }

    fn finish(mut self) -> Result<()> {
        kill_process(Pid::from_child(&self.0), Signal::INT)?;
        ensure!(self.0.wait()?.success(), "the recorder has failed; is there room under TMPDIR?");
        Ok(())
    }
}

impl Drop for RecorderProcess {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn commit_rows(
    context: &Context,
    hive: &Hive,
    robot: &mut Robot,
    file: &Path,
    length: Duration,
) -> Result<Vec<Row>> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let alone = robot.run(length / ROUNDS)?;
        let recorder = RecorderProcess::start(hive, file)?;
        rounds.push((alone, robot.run(length / ROUNDS)?));
        recorder.finish()?;
        context.check_interrupt()?;
    }
    let over_rounds =
        |of: fn(&(robot::Run, robot::Run)) -> f64| median(rounds.iter().map(of).collect());
    Ok(vec![
        row("commit_p50_alone", over_rounds(|it| it.0.commit_p50_ns), "ns"),
        row("commit_p50_recorded", over_rounds(|it| it.1.commit_p50_ns), "ns"),
        row("commit_p50_ratio", over_rounds(|it| it.1.commit_p50_ns / it.0.commit_p50_ns), "times"),
        row("commit_p99_alone", over_rounds(|it| it.0.commit_p99_ns), "ns"),
        row("commit_p99_recorded", over_rounds(|it| it.1.commit_p99_ns), "ns"),
    ])
}

fn load_rows(hive: &Hive, robot: &mut Robot, file: &Path, length: Duration) -> Result<Vec<Row>> {
    let recorder = RecorderProcess::start(hive, file)?;
    let run = robot.run(length)?;
    let (memory, processor) =
        recorder.usage().context("cannot read the recorder's use of memory")?;
    recorder.finish()?;
    let recording = Recording::open(&[file.into()], &Hints::default(), Needs::default())?;
    let recorded: u64 = recording.streams().iter().map(|stream| stream.messages).sum();
    // The file also has the value that each table had before.
    let expected = run.ticks + run.frames + robot::TABLES as u64;
    Ok(vec![
        row("messages", (run.ticks + run.frames) as f64, "messages"),
        row("lost", expected as f64 - recorded as f64, "messages"),
        row("peak_memory", memory / 1e6, "MB"),
        row("processor", processor.as_secs_f64() / length.as_secs_f64(), "cores"),
        row("file", file.metadata()?.len() as f64 / 1e9, "GB"),
    ])
}

/// Each seek is a new `play`, with the file out of the page cache, until its tables have their values.
fn seek_row(context: &Context, file: &Path, length: Duration) -> Result<Row> {
    let mut slowest = Duration::ZERO;
    for seek in 0..SEEKS {
        let scratch = Scratch::new(context)?;
        let time = (length * seek / SEEKS).as_secs_f64().to_string();
        fadvise(File::open(file)?, 0, None, Advice::DontNeed)?;
        let mut player = program(&scratch.hive, "play")?;
        let started = Instant::now();
        let output = player.arg(file).args(["--from", &time, "--to", &time]).output()?;
        slowest = slowest.max(started.elapsed());
        context.check_interrupt()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    }
    Ok(row("slowest_seek", slowest.as_secs_f64(), "s"))
}

impl Bench {
    pub(super) fn record(&self, context: &Context) -> Result<()> {
        context.end_gracefully();
        crate::context::raise_file_limit()?;
        let length = self.seconds.unwrap_or(DEFAULT_LENGTH).max(Duration::from_millis(100));
        let directory = tempfile::Builder::new().prefix("hivesync-bench-").tempdir()?;
        let file = directory.path().join("run.mcap");
        notice(format_args!("recording {} tables and a camera into {file:?}", robot::TABLES));
        let scratch = Scratch::new(context)?;
        let mut robot = Robot::new(&scratch.hive)?;
        let mut rows = commit_rows(context, &scratch.hive, &mut robot, &file, length)?;
        rows.extend(load_rows(&scratch.hive, &mut robot, &file, length)?);
        drop(robot);
        rows.push(seek_row(context, &file, length)?);
        self.report("record", &rows, ["NAME", ">VALUE", "UNIT"], |row| {
            [row.name.into(), row.value.to_string(), row.unit.into()]
        })
    }
}
