//! `demo`: a simulated arm in one process, and its reader in another, or a whole robot in the dashboard.

mod robot;
mod scene;

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use hivesync::{FieldSpec, Hive, Node, TableReader};

use self::robot::Robot;
use super::scratch::Scratch;
use super::ui::Ui;
use crate::context::{Context, seconds, span, unique_name};
use crate::{metrics, output};

const TABLE: &str = "demo/arm";
const JOINTS: [&str; 6] = ["base", "shoulder", "elbow", "wrist_1", "wrist_2", "wrist_3"];
/// Values that rarely change, as most of a real robot's do.
const SETTINGS: usize = 200;
const PERIOD: Duration = Duration::from_millis(1);
const RESOLUTION: f64 = 0.0001;
const STARTING_UP: Option<Duration> = Some(Duration::from_secs(30));

#[derive(Debug, Args)]
pub struct Demo {
    /// How long to run [default: 3, or with --ui, until Ctrl-C]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    seconds: Option<Duration>,
    /// Show a simulated rover with an arm and a camera in the dashboard
    #[arg(long, conflicts_with = "history")]
    ui: bool,
    /// Where the dashboard listens, on loopback [default: a free port]
    #[arg(long, value_name = "ADDR", value_parser = loopback, requires = "ui")]
    listen: Option<SocketAddr>,
    /// Only print the dashboard's URL, and open no browser
    #[arg(long, requires = "ui")]
    no_open: bool,
    /// Have the arm's table keep this much history, such as 10s, for `get --at` in the same --hive
    #[arg(long, value_name = "TIME", value_parser = span)]
    history: Option<Duration>,
    /// Be the arm, as a node of this name
    #[arg(long, hide = true)]
    arm: Option<String>,
}

fn loopback(text: &str) -> Result<SocketAddr, String> {
    let address = Some(metrics::address(text)?).filter(|address| address.ip().is_loopback());
    address.ok_or_else(|| "give 127.0.0.1:PORT; `hivesync ui` can serve other hosts".into())
}

/// Commits a tick every millisecond, until any message comes or the reader is gone.
fn run_arm(node: &Node, history: Option<Duration>) -> Result<()> {
    let joints = JOINTS.map(|joint| FieldSpec::f32(joint).with_resolution(RESOLUTION));
    let mut builder =
        node.table(TABLE).fields(joints).fields([FieldSpec::f32("settings").array(SETTINGS)]);
    if let Some(span) = history {
        builder = builder.history(span);
    }
    let mut table = builder.create()?;
    let handles =
        JOINTS.iter().map(|joint| table.field::<f32>(joint)).collect::<Result<Vec<_>, _>>()?;
    let mut inbox = node.inbox()?;
    let started = Instant::now();
    for tick in 0.. {
        if inbox.try_recv()?.is_some() || (tick % 100 == 0 && table.readers() == 0) {
            break;
        }
        std::thread::sleep((PERIOD * tick).saturating_sub(started.elapsed()));
        for (index, &joint) in handles.iter().enumerate() {
            let phase = (PERIOD * tick).as_secs_f32() * (0.6 + 0.25 * index as f32) + index as f32;
            table.set(joint, phase.sin());
        }
        table.commit()?;
    }
    Ok(())
}

impl Demo {
    pub fn run(self, context: &Context) -> Result<()> {
        if let Some(name) = &self.arm {
            return run_arm(&context.join_as(name, None)?, self.history);
        }
        context.end_gracefully();
        let scratch = (!context.hive_is_given).then(|| Scratch::new(context)).transpose()?;
        let hive = scratch.as_ref().map_or(&context.hive, |scratch| &scratch.hive);
        if self.ui {
            return self.show_robot(context, hive);
        }
        let node = Node::builder(&unique_name("demo")).hive(hive).join()?;
        let mut reader = node.watch(TABLE)?;
        let name = unique_name("arm");
        let mut arm = Command::new(std::env::current_exe()?);
        arm.args(["demo", "--arm", &name, "--hive"])
            .arg(std::path::absolute(hive.path())?)
            .args(self.history.map(|span| format!("--history={}", span.as_secs_f64())))
            .stdin(Stdio::null());
        let mut arm = arm.spawn().context("cannot start the arm's process")?;

        let mut ended = false;
        let read = context.wait_until(STARTING_UP, || {
            ended = arm.try_wait().is_ok_and(|status| status.is_some());
            ended || reader.writer_alive()
        });
        let read = read.and_then(|()| {
            ensure!(!ended, "the arm's process has ended");
            self.read(context, &mut reader, arm.id())
        });
        if node.send(&name, b"stop").is_err() {
            let _ = arm.kill();
        }
        arm.wait()?;
        read
    }

    fn show_robot(&self, context: &Context, hive: &Hive) -> Result<()> {
        // The hive may be the user's own, so the dashboard may change only the demo.
        let grants = ["param:demo-*:set", "node:demo-*:send", "recording:all:control"];
        let grant = grants.into_iter().map(str::parse).collect::<Result<_, _>>()?;
        // Not the usual port, for which the browser keeps the user's own layout.
        let listen = self.listen.or(Some((Ipv4Addr::LOCALHOST, 0).into()));
        let ui = Ui { listen, no_open: self.no_open, grant, shows_busiest: true, ..Ui::default() };
        context.end_gracefully_on_hangup()?;

        let must_stop = AtomicBool::new(false);
        let robot = Robot { hive, must_stop: &must_stop };
        std::thread::scope(|scope| {
            let nodes = Robot::NODES.map(|run| scope.spawn(move || run(robot)));
            let has_failed = || nodes.iter().any(|node| node.is_finished());
            // The dashboard lays out what is there when it opens.
            let shown = context.wait_until(STARTING_UP, || has_failed() || robot.is_up());
            let shown = shown.and_then(|()| {
                let _gateway = ui.start(hive)?;
                output::notice(format_args!("the robot runs in the hive {:?}", hive.path()));
                // A time-out and Ctrl-C are both the normal end.
                let _ = context.wait_until(self.seconds, has_failed);
                Ok(())
            });
            must_stop.store(true, Relaxed);
            nodes.into_iter().try_for_each(|node| node.join().expect("the robot has crashed"))?;
            shown
        })
    }

    fn read(&self, context: &Context, reader: &mut TableReader, arm: u32) -> Result<()> {
        let mut out = io::stdout();
        writeln!(
            out,
            "Process {arm} writes {TABLE} at 1 kHz. Process {} reads every tick.\n",
            std::process::id()
        )?;
        writeln!(out, "{:>6}{}", "tick", JOINTS.map(|joint| format!("{joint:>10}")).concat())?;
        let mut ages_ns = Vec::new();
        let mut bytes = 0;
        let mut frames = 0;
        let seconds = self.seconds.unwrap_or(Duration::from_secs(3));
        let ticks = (seconds.as_millis() as usize).clamp(10, 3_600_000);
        while ages_ns.len() < ticks {
            context.wait(STARTING_UP, |slice| {
                let tick = match reader.next(slice) {
                    // An earlier demo in this hive, or Ctrl-C reaching the arm first.
                    Err(hivesync::Error::WriterGone { .. }) => return Ok(None),
                    tick => tick?,
                };
                ages_ns.push(tick.age().as_nanos() as f64);
                if !tick.fields_changed() {
                    bytes += tick.frame_bytes();
                    frames += 1;
                }
                if ages_ns.len() % (ticks / 10) == 0 {
                    let angles = (0..JOINTS.len()).flat_map(|index| tick.values_of(index));
                    writeln!(
                        out,
                        "{:>6}{}",
                        tick.tick(),
                        angles.map(|angle| format!("{angle:>10.4}")).collect::<String>()
                    )?;
                }
                Ok(Some(()))
            })?;
        }
        ages_ns.sort_by(f64::total_cmp);
        let [median, p99] =
            [50, 99].map(|percent| output::duration(ages_ns[ticks * percent / 100]));
        let values = JOINTS.len() + SETTINGS;
        let mean = bytes as f64 / f64::from(frames.max(1));
        writeln!(out, "\nticks    {ticks} read, {} missed", reader.missed())?;
        writeln!(
            out,
            "latency  {median} median, {p99} p99, from commit to a reader that sleeps between ticks"
        )?;
        writeln!(out, "         (`hivesync bench latency` measures a polling one)")?;
        writeln!(
            out,
            "size     {mean:.1} bytes a tick, for {values} values that take {} bytes",
            4 * values
        )?;
        Ok(())
    }
}
