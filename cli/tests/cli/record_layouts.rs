//! `record --split` and `record --ring`. A simulated clock makes their times exact.

use std::fs;

use hivesync::clock::SimulatedClock;
use hivesync::{TableWriter, Value};
use hivesync_testkit::{PATIENCE, Process, TestHive};
use rustix::process::Signal;

use crate::record_all::{await_messages, stop, streams};
use crate::recorder::{counter, recorder};
use crate::serving::await_notice;
use crate::{run, start};

/// Commits the tick `n` after `n` tenths of a second.
pub struct Counter {
    pub clock: SimulatedClock,
    table: TableWriter,
}

/// What the hive's clock shows at first.
pub const START_NS: i64 = 5_000_000_000;
pub const STEP_NS: i64 = 100_000_000;

impl Counter {
    pub fn new(hive: &TestHive) -> Self {
        Self {
            clock: hive.join("sim").simulate_clock(START_NS).unwrap(),
            table: counter(hive, "t"),
        }
    }

    pub fn count_to(&mut self, last: u64) {
        for n in self.table.tick() + 1..=last {
            self.clock.advance_to(START_NS + n as i64 * STEP_NS, PATIENCE).unwrap();
            self.table.set_values("n", &[Value::F64(n as f64)]).unwrap();
            self.table.commit().unwrap();
        }
    }
}

pub fn files(hive: &TestHive) -> Vec<String> {
    let entries = fs::read_dir(hive.scratch()).unwrap();
    let mut names: Vec<_> =
        entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| name != "hive");
    names.sort();
    names
}

/// The values of `t` that a replay commits, and what `gains` then has.
fn replayed(hive: &TestHive, files: &str) -> (Vec<u64>, String) {
    let desk = TestHive::new();
    let mut reader = desk.join("reader").watch("t").unwrap();
    let paths: Vec<_> =
        files.split(' ').map(|it| hive.scratch().join(it).display().to_string()).collect();
    run(&desk, &format!("play {} --speed 1e6", paths.join(" "))).ok();
    let next =
        || reader.try_next().ok()?.map(|tick| tick.values_of(0).next().unwrap().to_f64() as u64);
    (std::iter::from_fn(next).collect(), run(&desk, "get gains").ok())
}

#[test]
fn each_file_of_a_split_plays_alone_and_all_play_as_one() {
    let hive = TestHive::new();
    let mut counter = Counter::new(&hive);
    run(&hive, "set gains p=7").ok();
    let first = recorder(&hive, "--all -o r.mcap --split 1s");
    counter.count_to(25);
    assert!(stop(first).ends_with("recorded 26 ticks"));
    assert_eq!(files(&hive), ["r.0001.mcap", "r.0002.mcap", "r.0003.mcap"]);
    assert_eq!(replayed(&hive, "r.0002.mcap"), ((9..=19).collect(), "p=7\n".into()));
    for all in ["r.0003.mcap r.0001.mcap r.0002.mcap", "."] {
        assert_eq!(replayed(&hive, all).0, Vec::from_iter(1..=25));
    }

    let counts = streams(&hive, ".");
    assert_eq!([counts["table t"], counts["table gains"]], [(25, 0), (1, 0)]);

    stop(recorder(&hive, "--all -o r.mcap --split 1s --max-total 1kB"));
    assert_eq!(files(&hive).len(), 4, "another run's files are left alone");
}

#[test]
fn the_oldest_files_go_so_that_the_total_stays_under_its_cap() {
    let hive = TestHive::new();
    let mut log = hive.node("robot").topic_bytes(4 << 20).join().unwrap().publisher("log").unwrap();
    let recorder = recorder(&hive, "log -o r.mcap --split 100kB --max-total 350kB");
    let mut noise = [0; 1000];
    for _ in 0..1000 {
        fastrand::fill(&mut noise);
        log.publish(&noise).unwrap();
    }
    assert!(stop(recorder).ends_with("1000 other messages"));
    let files = files(&hive);
    let sizes: Vec<_> =
        files.iter().map(|it| hive.scratch().join(it).metadata().unwrap().len()).collect();
    assert!((200_000..=350_000).contains(&sizes.iter().sum::<u64>()), "{sizes:?}");
    assert!(
        sizes.iter().all(|&size| size < 105_000) && files[0].as_str() > "r.0007.mcap",
        "{files:?}: {sizes:?}"
    );
}

#[test]
fn a_ring_is_written_on_a_signal_a_request_a_death_and_at_the_end() {
    let hive = TestHive::new();
    let mut counter = Counter::new(&hive);
    run(&hive, "set gains p=7").ok();
    let mut arm = start(&hive, "answer ping --name arm");
    await_notice(&mut arm, "answering");
    let mut recorder = recorder(&hive, "--all -o box.mcap --ring 1s --on-death arm");
    counter.count_to(30);
    assert!(files(&hive).is_empty());
    recorder.signal(Signal::USR1);
    await_notice(&mut recorder, "wrote \"box.mcap\" on a signal");

    counter.count_to(35);
    let reply = run(&hive, "call recorder dump").json().remove(0);
    assert!(reply["file"].as_str().unwrap().ends_with("/box.0001.mcap"), "{reply}");

    counter.count_to(50);
    arm.kill();
    await_notice(&mut recorder, "wrote \"box.0002.mcap\" after the end of arm");
    counter.count_to(51);
    assert!(stop(recorder).contains("wrote \"box.0003.mcap\" at the end"));

    for (file, last) in [("box", 30), ("box.0001", 35), ("box.0002", 50), ("box.0003", 51)] {
        // A second has eleven ticks, and the one before gives the value at its start.
        let expected = ((last - 11..=last).collect(), "p=7\n".into());
        assert_eq!(replayed(&hive, &format!("{file}.mcap")), expected, "{file}");
    }
    // The dumps overlap, and a power cut has left two more.
    fs::write(hive.scratch().join("box.0004.mcap"), []).unwrap();
    fs::write(hive.scratch().join("box.0005.mcap"), [0; 4096]).unwrap();
    assert_eq!(replayed(&hive, ".").0, Vec::from_iter((19..=35).chain(39..=51)));
    run(&hive, "play box.0005.mcap").fails(1, &["only zeros"]);
}

#[test]
fn a_full_ring_gives_up_frames_first_and_marks_them() {
    let hive = TestHive::new();
    let mut counter = Counter::new(&hive);
    let mut camera = hive.join("driver").bulk("camera").publisher(300_000).unwrap();
    let recorder = recorder(&hive, "--all -o box.mcap --ring 1h --ring-size 1MB");
    for n in 1..=10 {
        counter.count_to(n);
        camera.publish(&vec![0; 300_000]).unwrap();
        await_messages(&hive, 2 * n);
    }
    assert!(stop(recorder).contains("--ring-size"));
    let streams = streams(&hive, "box.mcap");
    assert_eq!([streams["table t"], streams["bulk camera"]], [(10, 0), (3, 7)]);
}

#[test]
fn a_recorder_with_no_ring_refuses_a_dump_and_goes_on() {
    let hive = TestHive::new();
    let mut recorder = recorder(&hive, "--all -o r.mcap");
    run(&hive, "call recorder dump").fails(1, &["--ring"]);
    recorder.signal(Signal::USR1);
    await_notice(&mut recorder, "--ring");
    stop(recorder);
}

#[test]
fn the_cap_spares_the_dump_before_the_last_and_a_hangup_ends_a_ring_well() {
    let hive = TestHive::new();
    run(&hive, "set gains p=7").ok();
    let mut command = std::process::Command::new("env");
    command.args(["--default-signal=HUP", env!("CARGO_BIN_EXE_hivesync")]);
    command.args("record --all -o box.mcap --ring 1s --max-total 1kB".split(' '));
    let mut recorder =
        Process::spawn(command.env("HIVESYNC_HIVE", hive.path()).current_dir(hive.scratch()));
    await_notice(&mut recorder, "recording into");
    run(&hive, "call recorder dump").ok();
    run(&hive, "call recorder dump").ok();
    recorder.signal(Signal::HUP);
    await_notice(&mut recorder, "removed \"box.mcap\"");
    recorder.finish();
    assert_eq!(files(&hive), ["box.0001.mcap", "box.0002.mcap"]);
}

#[test]
fn a_split_that_is_smaller_than_the_tables_makes_no_file_for_each_message() {
    let hive = TestHive::new();
    let mut counter = Counter::new(&hive);
    let recorder = recorder(&hive, "--all -o r.mcap --split 2kB");
    (0..10).for_each(|index| _ = run(&hive, &format!("set idle{index} x=1")).ok());
    counter.count_to(100);
    assert!(stop(recorder).contains("larger than asked"));
    assert!(files(&hive).len() < 25, "{:?}", files(&hive));
}
