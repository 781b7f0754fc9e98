//! What idle links cost a bridge: in each turn, and in each second with its audits and heartbeats.
//!
//! The network is simulated, so no system call is counted. Times are the thread's CPU time.

use std::time::Duration;

use hivesync::{TableReader, TableWriter};
use hivesync_testkit::Star;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::time::{ClockId, clock_gettime};

const TURNS: u32 = 20_000;
/// Each bridge scans its whole hive for readers, so more robots in one would be slow to set up.
const ROBOT_HIVES: usize = 100;
const SECONDS: u32 = 3;

fn cpu_time_of(work: impl FnOnce()) -> Duration {
    let read = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap();
    let before = read();
    work();
    read() - before
}

/// Makes each link carry one table in each direction, which has had one tick.
fn subscribe(star: &mut Star, links: usize) -> (Vec<TableWriter>, Vec<TableReader>) {
    let base = star.base_hive.join("base");
    let robots =
        Vec::from_iter((0..links.min(ROBOT_HIVES)).map(|it| star.hive_of(it).join("robot")));
    let (mut writers, mut readers) = (Vec::new(), Vec::new());
    for link in 0..links {
        let robot = &robots[link % ROBOT_HIVES];
        for (writer, reader, peer) in [(&base, robot, "base"), (robot, &base, "r")] {
            let mut table = writer.table(&format!("t{link}")).fields(["x"]).create().unwrap();
            table.commit().unwrap();
            writers.push(table);
            readers.push(reader.watch(&format!("{peer}{link}:t{link}")).unwrap());
        }
    }
    star.run_until(|_| readers.iter_mut().all(|reader| reader.latest().is_ok()));
    (writers, readers)
}

fn measure(star: &mut Star, links: usize, carrying: &str) {
    (0..500).for_each(|_| star.step());
    let turns =
        cpu_time_of(|| (0..TURNS).for_each(|_| _ = star.base.turn(star.now, None).unwrap()));
    let mut upkeep = Duration::ZERO;
    for _ in 0..1000 * SECONDS {
        upkeep += cpu_time_of(|| star.work_base());
        star.work_robots();
    }
    let (turn, upkeep) = (turns / TURNS, upkeep / SECONDS);
    println!(
        "{links:>5} links, {carrying:<13} a turn: {turn:>8.1?}; a second of 1,000 turns: {upkeep:>8.1?}"
    );
}

fn main() {
    // Each robot's bridge has a few files open.
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    for links in [1, 100, 1000] {
        let mut star = Star::new(links, links.min(ROBOT_HIVES));
        measure(&mut star, links, "no tables;");
        let _tables = subscribe(&mut star, links);
        measure(&mut star, links, "quiet tables;");
    }
}
