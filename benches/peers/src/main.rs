//! Runs hivesync beside Aeron, iceoryx2, Zenoh, shaq, bcast, rtipc and Unix sockets.

mod commits;
mod contests;
mod crowd;
mod fan_out;
mod paths;
mod plot;
mod report;
#[path = "../../../cli/src/units.rs"]
#[expect(dead_code, reason = "only times are shown here")]
mod units;
mod work;

use std::hint::black_box;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Parser;
use core_affinity::CoreId;
use hivesync::Hive;
use hivesync_perf::{Machine, Plan, Row, Side};

use crate::contests::Contest;

/// More than the caches hold.
const NEIGHBOUR_BYTES: usize = 64 << 20;
/// How many times as long a contest may run, to meet both near and far cores.
const MAX_EXTENSION: u32 = 3;

/// Runs hivesync beside Aeron, iceoryx2, Zenoh, shaq, bcast, rtipc and Unix sockets
#[derive(Parser)]
struct Arguments {
    /// The contests to run [default: all]
    contests: Vec<String>,
    /// Also write rows, histograms and plots into this directory
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// How long to measure each contest. One that has met only near or only far cores by then goes
    /// on for up to three times as long
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(..=3600))]
    seconds: u64,
    /// Into how many runs that time is split. Each has new processes and new memory, since the
    /// place of a cache line changes its speed
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=100))]
    runs: u32,
    /// Be the second process, in this hive
    #[arg(long, hide = true)]
    echo: Option<PathBuf>,
    /// Be one of the readers of this case
    #[arg(long, hide = true, requires = "echo")]
    reader: Option<String>,
    /// Only remove what Zenoh has left behind
    #[arg(long, hide = true)]
    clean: bool,
    /// The cores of the two processes [default: the last two that are allowed]
    #[arg(long, num_args = 2, value_names = ["A", "B"])]
    cores: Vec<usize>,
}

fn keep_busy(core: usize, is_over: &AtomicBool) {
    core_affinity::set_for_current(CoreId { id: core });
    let mut memory = vec![0_u8; NEIGHBOUR_BYTES];
    while !is_over.load(Relaxed) {
        black_box(&mut memory).iter_mut().for_each(|byte| *byte = byte.wrapping_add(1));
    }
}

fn find(name: &str) -> Result<Contest> {
    let names = || contests::all().into_iter().map(|it| it.name).collect::<Vec<_>>().join(", ");
    let contest = contests::all().into_iter().find(|contest| contest.name == name);
    contest.with_context(|| format!("there is no contest {name:?}; choose from {}", names()))
}

fn run(name: &str, cores: [usize; 2], duration: Duration) -> Result<Vec<Row>> {
    let directory = tempfile::Builder::new().prefix("hivesync-peers-").tempdir_in("/dev/shm")?;
    let plan = Plan { hive: Hive::at(directory.path()), cores, duration };
    let mut peer = Command::new(std::env::current_exe()?);
    peer.args([name, "--echo"])
        .arg(directory.path())
        .arg("--cores")
        .args(cores.map(|it| it.to_string()));
    let has_neighbour = find(name)?.has_neighbour;
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        if has_neighbour {
            scope.spawn(|| keep_busy(cores[1], &is_over));
        }
        // On a thread of its own, or the next contest's helper threads would inherit its pinning.
        let rows = scope
            .spawn(|| hivesync_perf::measure(&plan, &find(name)?.cases, peer, || false))
            .join();
        is_over.store(true, Relaxed);
        rows.map_err(|_| anyhow!("it has panicked"))?
    })
}

fn has_both_distances(rows: &[Row]) -> bool {
    rows.iter().all(|row| row.near.is_some() && row.far.is_some())
}

fn read(plan: &Plan, contest: &Contest, name: &str) -> Result<()> {
    let found = contest.cases.iter().zip(&contest.readers).find(|(case, _)| case.name() == name);
    let (case, read) = found.context("no case of that name has readers")?;
    plan.become_echo()?;
    read(&plan.setup(case, Side::Echo))
}

fn main() -> Result<()> {
    let Arguments { mut contests, out, seconds, runs, echo, reader, cores, clean } =
        Arguments::parse();
    if clean {
        zenoh::shm::cleanup_orphaned_shm_segments();
        return Ok(());
    }
    let cores = cores.try_into().unwrap_or_else(|_| Plan::available_cores());
    let duration = Duration::from_secs(seconds);
    ensure!(cores[0] != cores[1], "polling needs two cores, and only core {} is in use", cores[0]);
    if contests.is_empty() {
        contests.extend(contests::all().into_iter().map(|contest| contest.name));
    }
    if echo.is_none() {
        println!("{}", serde_json::to_string(&Machine::this())?);
    }
    for contest in contests.iter().map(|name| find(name)).collect::<Result<Vec<_>>>()? {
        if let Some(hive) = &echo {
            let plan = Plan { hive: Hive::at(hive), cores, duration };
            return match &reader {
                Some(case) => read(&plan, &contest, case),
                None => hivesync_perf::echo(&plan, &contest.cases),
            };
        }
        let run = || {
            run(&contest.name, cores, duration / runs)
                .with_context(|| format!("{} has failed", contest.name))
        };
        let mut rows = run()?;
        for done in 1..MAX_EXTENSION * runs {
            if done >= runs && has_both_distances(&rows) {
                break;
            }
            Row::append_run(&mut rows, &run()?)?;
        }
        report::print(&contest, &rows)?;
        if let Some(directory) = &out {
            let saved = std::fs::create_dir_all(directory).map_err(Into::into);
            let saved = saved.and_then(|()| report::save(directory, &contest, &rows, duration));
            saved.with_context(|| format!("cannot write in {directory:?}"))?;
        }
    }
    // Zenoh removes its files in /dev/shm only once no process has them mapped.
    Err(Command::new(std::env::current_exe()?).arg("--clean").exec().into())
}
