//! Links on an emulated radio, beside plain TCP and plain Zenoh.
//!
//! In each run a robot sends to a base. Each is a process in a network namespace of its own, and
//! the robot's process passes their packets through a [`path::Path`]. Runs share nothing, so
//! several go at once.

mod arrivals;
mod base;
mod console;
mod emulator;
mod figures;
mod hives;
mod load;
mod namespaces;
pub mod path;
mod plain_tcp;
#[cfg(feature = "zenoh")]
mod plain_zenoh;
mod robot;
mod row;
mod run;
mod way;

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, getpid, kill_process_group};

pub use self::console::join_namespaces;
use self::namespaces::Isolation;
pub use self::row::{Figure, Row};
use self::run::Order;
pub use self::run::{Case, Run};
pub use self::way::{PLAIN_TCP, ZENOH_WAYS};
use crate::codec::Trace;
use crate::partner::{self, Partner};

/// The rows of the runs that worked, and why the others did not.
#[derive(Debug, Default)]
pub struct Report {
    /// In the order of the runs.
    pub rows: Vec<Row>,
    /// Each names its run.
    pub failures: Vec<anyhow::Error>,
}

/// Makes `jobs` runs at a time. `part` must make a process that calls [`play_part`], and its program
/// must be `hivesync`, whose `serve` that starts. However this process ends, the runs end with it.
pub fn measure(runs: &[Run], jobs: usize, part: &Command) -> Result<Report> {
    let isolation = Isolation::find()?;
    let next = AtomicUsize::new(0);
    let work = || {
        let mut outcomes = Vec::new();
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(run) = runs.get(index) else { return outcomes };
            let outcome = make_run(run, isolation.around(part));
            outcomes.push((index, outcome.with_context(|| run.to_string())));
        }
    };
    let mut outcomes: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..jobs.min(runs.len())).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|it| it.join().expect("a worker has panicked")).collect()
    });
    outcomes.sort_by_key(|(index, _)| *index);
    let mut report = Report::default();
    for (_, outcome) in outcomes {
        match outcome {
            Ok(rows) => report.rows.extend(rows),
            Err(failure) => report.failures.push(failure),
        }
    }
    figures::compare_with_zenoh(&mut report.rows);
    Ok(report)
}

fn make_run(run: &Run, mut command: Command) -> Result<Vec<Row>> {
    command.process_group(0);
    let mut robot = Partner::start(command)?;
    let mut ask = || {
        robot.hear()?;
        robot.tell(serde_json::to_string(&Order::Robot(run.clone()))?)?;
        robot.hear_line()
    };
    let answer = ask();
    // The robot has not been waited for, so its group's number is still its own.
    let _ = kill_process_group(Pid::from_child(&robot.child.0), Signal::KILL);
    Ok(serde_json::from_str(&answer?)?)
}

/// Is one of the processes that [`measure`] starts. `trace` gives what [`Case::Bytes`] sends.
pub fn play_part(trace: impl FnOnce() -> Result<Trace>) -> Result<()> {
    // Says that this process is in its namespaces.
    partner::answer(&[])?;
    let order = io::stdin().lines().next().context("no part was given")??;
    match serde_json::from_str(&order)? {
        Order::Base(run) => base::play(&run),
        Order::Robot(run) => {
            thread::spawn(end_with_input);
            let trace = if run.case == Case::Bytes { trace()? } else { load::small_table()? };
            let rows = robot::play(&run, trace)?;
            Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&rows)?)?)
        }
    }
}

/// Ends all processes of the run once the process that has started it is gone.
fn end_with_input() {
    let _ = io::copy(&mut io::stdin(), &mut io::sink());
    let _ = kill_process_group(getpid(), Signal::KILL);
}
