//! Every kind of writer and reader at once, under random SIGKILL, SIGSTOP and restart.
//!
//! Each process checks what it reads and panics on a torn value or an unreported gap. The test
//! looks for those panics, for hangs and for growth. `HIVESYNC_TEST_SEED` chooses the faults.

mod pace;
mod params;
mod plain;
mod recording;
mod typed;

use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use hivesync_testkit::{Cue, Process, Role, TestHive, setting};

use self::pace::{WAIT, keep_at};
use crate::checked::TABLE;

const CAST: [&str; 19] = [
    "writer",
    "reader-1",
    "reader-2",
    "sampler",
    "sender-1",
    "sender-2",
    "receiver",
    "publisher-1",
    "publisher-2",
    "subscriber",
    "skimmer",
    "cleaner",
    "typed_writer",
    "typed_reader",
    "historian",
    "owner",
    "tuner",
    "recorder",
    "auditor",
];
const KILLS_BETWEEN_CHECKS: u64 = 50;
const RECORDINGS: &str = "recordings";

fn play(cue: Cue) {
    let (name, run) = cue.argument.split_once(' ').unwrap();
    let scratch = cue.hive.path().parent().unwrap();
    let node = cue.node(name).state_directory(scratch).join().unwrap();
    let run = run.parse().unwrap();
    // Below the test itself, whose signals must stay prompt.
    rustix::process::nice(10).unwrap();
    match name.split('-').next().unwrap() {
        "writer" => plain::write(&cue, &node, run),
        "reader" => plain::read(&cue, &node),
        "sampler" => plain::sample(&cue, &node),
        "skimmer" => plain::skim(&cue, &node),
        "sender" => plain::send(&cue, &node, run),
        "receiver" => plain::receive(&cue, &node),
        "subscriber" => plain::subscribe(&cue, &node),
        "publisher" => plain::publish(&cue, &node, run),
        "typed_writer" => typed::write(&cue, &node),
        "typed_reader" => typed::read(&cue, &node),
        "historian" => typed::look_back(&cue, &node),
        "owner" => params::own(&cue, &node),
        "tuner" => params::tune(&cue, &node, run),
        "recorder" => recording::record(&cue, &node, &scratch.join(RECORDINGS)),
        "auditor" => recording::audit(&cue, &scratch.join(RECORDINGS)),
        _ => keep_at(&cue, || {
            std::thread::sleep(WAIT);
            cue.hive.clean().unwrap().in_use && cue.hive.survey().unwrap().problems.is_empty()
        }),
    }
}

#[test]
fn nothing_tears_vanishes_hangs_or_grows_under_random_kills_and_stops() {
    let actor = Role::new(play);
    let (hive, mut random) =
        (TestHive::new(), fastrand::Rng::with_seed(setting("HIVESYNC_TEST_SEED", 1)));
    // Keeps the tables and the topic from the cleaner, and never reads.
    let keeper = hive.join("keeper");
    let _tables = [TABLE, typed::TABLE].map(|table| keeper.watch(table).unwrap());
    let _topic = keeper.subscribe("topic").unwrap();
    std::fs::create_dir(hive.scratch().join(RECORDINGS)).unwrap();
    let start = |index: usize, run: u64| actor.start(&hive, format_args!("{} {run}", CAST[index]));
    let mut cast: Vec<_> = (0..CAST.len()).map(|index| start(index, index as u64)).collect();
    let (mut stops, mut done, mut most_files, mut most_bytes) = (0, [0; CAST.len()], 0, 0);
    let count =
        |lines: Vec<String>| lines.iter().map(|line| line.parse::<u64>().unwrap()).sum::<u64>();

    let kills = setting("HIVESYNC_TEST_KILLS", 200);
    for kill in 1..=kills {
        std::thread::sleep(Duration::from_micros(random.u64(..8000)));
        match (random.u8(..4), &cast[random.usize(..CAST.len())]) {
            (0, bystander) => (bystander.signal(rustix::process::Signal::STOP), stops += 1).0,
            (_, bystander) => bystander.resume(),
        }
        let index = random.usize(..CAST.len());
        assert_eq!(cast[index].kill().signal(), Some(libc::SIGKILL), "{} had failed", CAST[index]);
        done[index] += count(cast[index].hear_all());
        cast[index] = start(index, CAST.len() as u64 + kill);
        if kill % KILLS_BETWEEN_CHECKS == 0 || kill == kills {
            cast.iter().for_each(Process::resume);
            // Everyone gets somewhere again; if not, `hear` gives up.
            for (actor, done) in cast.iter_mut().zip(&mut done) {
                *done += count(actor.heard()) + count(vec![actor.hear()]);
            }
            // Each table, topic, lane and set of parameters has a few files, and some are in passing.
            (most_files, most_bytes) =
                (most_files.max(hive.files("").len()), most_bytes.max(hive.bytes()));
            assert!(most_files <= 32 && most_bytes < 8 << 20, "{:#?}", hive.files(""));
        }
    }
    println!("{kills} kills and {stops} stops; at most {most_files} files and {most_bytes} bytes");
    CAST.iter().zip(done).for_each(|(name, done)| println!("{name:>12} {done}"));
}
