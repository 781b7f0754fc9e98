//! Every kind of writer and reader at once, under random SIGKILL, SIGSTOP and restart.
//!
//! Each process checks what it reads and panics on a torn value or an unreported gap. The test
//! looks for those panics, for hangs and for growth. `HIVESYNC_TEST_SEED` chooses the faults.

use std::collections::HashMap;
use std::os::unix::process::ExitStatusExt;
use std::time::{Duration, Instant};

use hivesync::{Error, FieldSpec, Node};
use hivesync_testkit::{Cue, Process, Role, TestHive, setting};

use crate::checked::{ELEMENTS, TABLE, Writer, array_at, check_payload, check_tick, payload};

const CAST: [&str; 12] = [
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
];
const WAIT: Duration = Duration::from_millis(20);
const KILLS_BETWEEN_CHECKS: u64 = 50;

/// Calls `work` for ever, and now and then says how often it has got somewhere.
fn keep_at(cue: &Cue, mut work: impl FnMut() -> bool) {
    let (mut done, mut said) = (0, Instant::now());
    loop {
        done += u64::from(work());
        if done > 0 && said.elapsed() > Duration::from_millis(5) {
            cue.say(std::mem::take(&mut done));
            said = Instant::now();
        }
        // Bursts and pauses, so that readers both lag and sleep.
        if fastrand::u16(..300) == 0 {
            std::thread::sleep(Duration::from_micros(fastrand::u64(..1500)));
        }
    }
}

fn write(cue: &Cue, node: &Node, run: u64) {
    let (mut writer, mut spare) =
        (Writer::create(node, [0, 3, 20, run % 400][run as usize % 4]), false);
    keep_at(cue, || {
        if fastrand::u16(..500) == 0 {
            spare = !spare;
            if spare {
                writer.table.add_fields([FieldSpec::u64("spare")])
            } else {
                writer.table.remove_fields(["spare"])
            }
            .unwrap();
        }
        writer.commit() > 0
    });
}

fn read(cue: &Cue, node: &Node) {
    let (mut reader, mut last) = (node.watch(TABLE).unwrap(), 0);
    keep_at(cue, || match reader.next(WAIT) {
        Ok(tick) => {
            assert_eq!(std::mem::replace(&mut last, check_tick(&tick)) + tick.missed() + 1, last);
            assert!(last % 8 != 0 || check_tick(&reader.snapshot().unwrap()) >= last);
            true
        }
        Err(Error::TimedOut | Error::WriterGone { .. }) => false,
        Err(error) => panic!("{error}"),
    });
}

/// Reads the newest values whenever there are new ones, by each of the three ways.
fn sample(cue: &Cue, node: &Node) {
    let mut reader = node.watch(TABLE).unwrap();
    let array = reader.array::<u64>("array", ELEMENTS as usize).unwrap();
    let mut elements = [0; ELEMENTS as usize];
    let mut last = 0;
    keep_at(cue, || {
        if reader.wait(WAIT).is_err() {
            return false;
        }
        let read = match fastrand::u8(..20) {
            0 => reader.latest_in_place(|now| (now.read_array(array, &mut elements), now.tick())),
            1 => reader.snapshot().map(|now| (now.read_array(array, &mut elements), now.tick())),
            _ => reader.latest().map(|now| (now.read_array(array, &mut elements), now.tick())),
        };
        if let Err(Error::NoTick { .. }) = read {
            return false;
        }
        let (copied, tick) = read.unwrap();
        copied.unwrap();
        assert!(elements == array_at(tick), "tick {tick} is torn");
        assert!(std::mem::replace(&mut last, tick) <= tick, "tick {tick} came after a later one");
        true
    });
}

fn send(cue: &Cue, node: &Node, run: u64) {
    let mut sequence = 0;
    keep_at(cue, || match node.send_timeout("receiver", &payload(run, sequence), WAIT) {
        Ok(_) => (sequence += 1, true).1,
        Err(Error::Full { .. } | Error::Offline { .. }) => (std::thread::sleep(WAIT / 20), false).1,
        Err(error) => panic!("{error}"),
    });
}

fn receive(cue: &Cue, node: &Node) {
    let (mut inbox, mut waiter, mut last) =
        (node.inbox().unwrap(), node.waiter().unwrap(), HashMap::new());
    keep_at(cue, || {
        let _ = waiter.wait(&mut [&mut inbox], WAIT);
        let Some(message) = inbox.try_recv().unwrap() else { return false };
        let (run, sequence) = check_payload(&message);
        // A sender that started after this receiver has sent to nobody else.
        if let Some((last_run, last_sequence)) =
            last.insert(message.sender_name().to_owned(), (run, sequence))
        {
            assert!(run >= last_run, "run {run} came after run {last_run}");
            assert_eq!(sequence, if run == last_run { last_sequence + 1 } else { 0 });
        }
        true
    });
}

fn subscribe(cue: &Cue, node: &Node) {
    let (mut subscriber, mut last) = (node.subscribe("topic").unwrap(), HashMap::new());
    keep_at(cue, || match subscriber.recv(WAIT) {
        Ok(sample) => {
            let (run, sequence) = check_payload(&sample);
            assert!(
                last.insert(run, sequence)
                    .is_none_or(|last| last + sample.missed() + 1 == sequence)
            );
            true
        }
        Err(Error::TimedOut) => false,
        Err(error) => panic!("{error}"),
    });
}

/// Reads samples in place.
fn skim(cue: &Cue, node: &Node) {
    let mut subscriber = node.subscribe("topic").unwrap();
    let mut bytes = Vec::new();
    keep_at(cue, || {
        let read = subscriber.recv_in_place(WAIT, |sample| {
            bytes.resize(sample.len(), 0);
            sample.read(0, &mut bytes).unwrap();
        });
        if let Err(Error::TimedOut) = read {
            return false;
        }
        read.unwrap();
        check_payload(&bytes);
        true
    });
}

fn play(cue: Cue) {
    let (name, run) = cue.argument.split_once(' ').unwrap();
    let (node, run) = (cue.join(name), run.parse().unwrap());
    // Below the test itself, whose signals must stay prompt.
    rustix::process::nice(10).unwrap();
    match name.split('-').next().unwrap() {
        "writer" => write(&cue, &node, run),
        "reader" => read(&cue, &node),
        "sampler" => sample(&cue, &node),
        "skimmer" => skim(&cue, &node),
        "sender" => send(&cue, &node, run),
        "receiver" => receive(&cue, &node),
        "subscriber" => subscribe(&cue, &node),
        "publisher" => {
            let (mut publisher, mut sequences) = (node.publisher("topic").unwrap(), 0..);
            keep_at(&cue, || {
                publisher.publish(&payload(run, sequences.next().unwrap())).map(|()| true).unwrap()
            });
        }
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
    // Keeps the table and the topic from the cleaner, and never reads.
    let keeper = hive.join("keeper");
    let _kept = (keeper.watch(TABLE).unwrap(), keeper.subscribe("topic").unwrap());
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
            // The registry, two control blocks, a generation, two publisher slots, two lanes, and a few in passing.
            (most_files, most_bytes) =
                (most_files.max(hive.files("").len()), most_bytes.max(hive.bytes()));
            assert!(most_files <= 24 && most_bytes < 8 << 20, "{:#?}", hive.files(""));
        }
    }
    println!("{kills} kills and {stops} stops; at most {most_files} files and {most_bytes} bytes");
    CAST.iter().zip(done).for_each(|(name, done)| println!("{name:>12} {done}"));
}
