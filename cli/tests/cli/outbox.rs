//! `send --durable` and `serve --outbox`.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use hivesync_testkit::{PATIENCE, Process, Role, TestHive, eventually, setting, skip, works};
use rustix::process::Signal;
use serde_json::{Value as Json, json};

use crate::events::serve;
use crate::hosts::{Host, can_make_hosts};
use crate::serving::{await_notice, keyed_hive};
use crate::{Outcome, command, run, start};

fn status(hive: &TestHive) -> Json {
    let mut rows = run(hive, "ls --json").json().into_iter();
    rows.find(|row| row["kind"] == "outbox").unwrap_or_default()
}

fn message_files(hive: &TestHive) -> Vec<PathBuf> {
    let entries = fs::read_dir(hive.scratch().join("out")).unwrap().flatten();
    let paths = entries.map(|entry| entry.path());
    let mut files: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|it| it == "message")).collect();
    files.sort();
    files
}

#[test]
fn messages_wait_through_a_restart_and_reach_a_peer_in_order_from_their_own_sender() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    run(&rover, "send --durable base:log x --timeout 0").fails(3, &["serve --outbox DIR"]);
    run(&rover, "serve --outbox-time-to-live 1h").fails(2, &["give --outbox DIR"]);
    let probe = run(&rover, "keygen probe.key").ok();
    let mut server = serve(&rover, "serve --outbox out");
    run(&rover, "serve --outbox out").fails(1, &["another outbox has it"]);
    let ids = ["one", "two", "three"].map(|text| {
        let sent =
            run(&rover, &format!("send --durable base:log {text} --name probe --key probe.key"));
        assert!(sent.stderr.contains("the message waits, since no bridge"), "{sent:?}");
        sent.ok()
    });
    let waiting = &status(&rover)["backlogs"][0];
    assert_eq!(
        json!([waiting["to"], waiting["messages"], waiting["bytes"], waiting["state"]]),
        json!(["base:log", 3, 3 * 4096, "offline"])
    );
    assert!(run(&rover, "ls").ok().contains("The outbox holds 3 messages in 12.0 KiB of 256 MiB"));
    server.kill();

    let listen =
        format!("serve --key host.key --listen tcp://127.0.0.1:0 --allow rover={rover_key}");
    let mut far = start(&base, &listen);
    let url = await_notice(&mut far, "listening on ");
    // The outbox need not be exported for its acknowledgements to reach it.
    let link = format!("--key host.key --connect base={base_key}@{url} --export table:nothing");
    let _server = serve(&rover, &format!("serve --outbox out {link}"));
    for (text, id) in ["one", "two", "three"].iter().zip(ids) {
        let got = run(&base, "recv --name log --count 1 --json --timeout 60").json().remove(0);
        assert_eq!(
            json!([got["text"], got["id"], got["sender_name"], got["sender"]]),
            json!([text, id.trim(), "rover:probe", probe.trim()])
        );
    }
    eventually("all are acknowledged", || status(&rover)["delivered"] == 3);
    assert!(message_files(&rover).is_empty());

    let receiver = run(&base, "keygen log.key").ok();
    run(&rover, "send --durable --sealed base:log x").fails(2, &["give the receiver's key"]);
    run(&rover, &format!("send --durable --sealed {} secret", receiver.trim())).ok();
    let opened = run(&base, "recv --name log --key log.key --sealed --count 1 --timeout 60");
    assert_eq!(opened.ok(), "secret\n");
}

#[test]
fn a_full_outbox_refuses_and_what_expires_or_is_damaged_is_counted_and_holds_up_nothing() {
    let hive = TestHive::new();
    let settings = hive.scratch().join("serve.toml");
    fs::write(&settings, "[outbox]\ndirectory = 'out'\nmax_bytes = 'lots'\n").unwrap();
    run(&hive, "serve --config serve.toml").fails(2, &["line 3", "give a size"]);
    fs::write(&settings, "[outbox]\ndirectory = 'out'\nmax_bytes = '16KiB'\ntime_to_live = '1h'\n")
        .unwrap();
    let mut server = serve(&hive, "serve --config serve.toml");
    run(&hive, "send --durable log brief --time-to-live 0.001").ok();
    await_notice(&mut server, "1 durable message(s) for \"log\" have expired");
    eventually("it is counted", || status(&hive)["expired"] == 1);
    for text in ["a", "b", "c", "d"] {
        run(&hive, &format!("send --durable log {text}")).ok();
    }
    run(&hive, "send --durable log e").fails(1, &["the outbox is full", "--outbox-max-bytes"]);
    Outcome::of(&mut command(&hive, "send --durable log"), &[0; 64_001]).fails(1, &["64000"]);
    run(&hive, "send --durable arp:someone x").fails(1, &["cannot acknowledge"]);
    server.signal(Signal::TERM);
    server.finish();

    // One becomes unreadable while the outbox is stopped, and one is damaged while it runs.
    let files = message_files(&hive);
    fs::remove_file(&files[0]).and_then(|()| fs::create_dir(&files[0])).unwrap();
    let _server = serve(&hive, "serve --config serve.toml");
    fs::write(&files[2], &fs::read(&files[2]).unwrap()[1..]).unwrap();
    assert_eq!(run(&hive, "recv --name log --count 2 --timeout 60").ok(), "b\nd\n");
    eventually("it is empty", || status(&hive)["messages"] == 0);
    assert_eq!(status(&hive)["damaged"], 2);
    assert_eq!(
        fs::read_dir(hive.scratch().join("out")).unwrap().count(),
        3,
        "they and the key stay"
    );
}

#[test]
fn a_message_that_cannot_be_printed_stays_and_an_outbox_without_its_key_does_not_start() {
    let hive = TestHive::new();
    let mut server = serve(&hive, "serve --outbox out");
    run(&hive, "send --durable log kept").ok();
    let full = fs::File::create("/dev/full").unwrap();
    let failed = command(&hive, "recv --name log --count 1").stdout(full).output().unwrap();
    assert_eq!(failed.status.code(), Some(1));
    server.signal(Signal::TERM);
    server.finish();

    let [key, moved] = ["out/outbox.key", "moved"].map(|name| hive.scratch().join(name));
    fs::rename(&key, &moved).unwrap();
    run(&hive, "serve --outbox out").fails(1, &["has messages but no outbox.key"]);
    fs::rename(&moved, &key).unwrap();
    let _server = serve(&hive, "serve --outbox out");
    assert_eq!(run(&hive, "recv --name log --count 1 --timeout 60").ok(), "kept\n");
}

#[test]
fn a_full_disk_refuses_the_sender_and_the_outbox_still_empties() {
    const CONTAINER: &[&str] = &["unshare", "--user", "--map-root-user", "--mount"];
    if !works(CONTAINER) {
        return skip("user and mount namespaces");
    }
    let hive = TestHive::new();
    let script =
        "mkdir disk && mount -t tmpfs -o size=64k none disk && exec \"$0\" serve --outbox disk/out";
    let mut unshare = std::process::Command::new(CONTAINER[0]);
    unshare.args(&CONTAINER[1..]).args(["sh", "-c", script, env!("CARGO_BIN_EXE_hivesync")]);
    let _server =
        Process::spawn(unshare.env("HIVESYNC_HIVE", hive.path()).current_dir(hive.scratch()));
    let probe = hive.join("probe");
    let send = |number: u8| probe.send_durable("log", &[number; 10_000], None, PATIENCE);
    let stored = (0..).take_while(|&number| send(number).is_ok()).count() as u8;
    assert!(stored >= 4 && send(99).unwrap_err().to_string().contains("its disk is full"));
    let mut inbox = hive.join("log").inbox().unwrap();
    assert!((0..stored).all(|number| *inbox.recv(PATIENCE).unwrap() == [number; 10_000]));
    eventually("there is room again", || send(7).is_ok());
    assert_eq!(inbox.recv(PATIENCE).unwrap()[0], 7);
}

/// What the senders were told, and what each run of the receiver was given.
#[derive(Default)]
struct Tally {
    confirmed: Vec<u64>,
    runs: Vec<Vec<u64>>,
}

impl Tally {
    fn check(&self) {
        let mut first_run = HashMap::new();
        let mut newest = None;
        for (run, numbers) in self.runs.iter().enumerate() {
            for &number in numbers {
                match first_run.insert(number, run) {
                    Some(earlier) => assert!(earlier < run, "one run has had {number} twice"),
                    None => assert!(newest.replace(number) < Some(number), "{number} is late"),
                }
            }
        }
        let lost = self.confirmed.iter().find(|number| !first_run.contains_key(number));
        assert_eq!(lost, None);
        let repeats = self.runs.iter().map(Vec::len).sum::<usize>() - first_run.len();
        println!("{} messages, {} receivers, {repeats} repeats", first_run.len(), self.runs.len());
    }
}

fn start_serve(host: &Host, more: String) -> Process {
    let arguments = format!("serve --key host.key --link-timeout 0.5 {more}");
    Process::spawn(&mut host.inside(env!("CARGO_BIN_EXE_hivesync"), &arguments))
}

/// Kills a process, and returns the numbers that it has printed.
fn kill_for_numbers(process: &mut Process) -> Vec<u64> {
    process.kill();
    process.hear_all().iter().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn no_kill_of_sender_outbox_or_receiver_and_no_partition_loses_or_reorders_a_message() {
    let sender = Role::new(|cue| {
        let node = cue.join("probe");
        for number in cue.number().. {
            node.send_durable("base:log", &number.to_be_bytes(), None, PATIENCE).unwrap();
            cue.say(number);
            std::thread::sleep(Duration::from_millis(2));
        }
    });
    let receiver = Role::new(|cue| {
        let mut inbox = cue.join("log").inbox().unwrap();
        loop {
            let message = inbox.recv(Duration::MAX).unwrap();
            let number = u64::from_be_bytes(message.payload().try_into().unwrap());
            drop(message);
            // Time in which a kill finds it holding a message that it has not dealt with.
            std::thread::sleep(Duration::from_micros(500));
            cue.say(number);
        }
    });
    if !can_make_hosts() {
        return;
    }
    let [rover, base] = [Host::new(), Host::new()];
    rover.connect_to(&base);
    rover.admin("ip", "address add 10.0.0.1/24 dev next");
    base.admin("ip", "address add 10.0.0.2/24 dev last");
    let start_outbox = || {
        start_serve(&rover, format!("--outbox out --connect base={}@udp://10.0.0.2:7420", base.key))
    };
    let start_far =
        || start_serve(&base, format!("--listen udp://10.0.0.2:7420 --allow rover={}", rover.key));

    let seed = setting("HIVESYNC_TEST_SEED", fastrand::u64(..));
    println!("HIVESYNC_TEST_SEED={seed}");
    let mut random = fastrand::Rng::with_seed(seed);
    let mut tally = Tally::default();
    let (mut outbox, mut far) = (start_outbox(), start_far());
    let (mut sending, mut receiving) =
        (sender.start(&rover.hive, 0), receiver.start(&base.hive, ""));
    for round in 1..=setting("HIVESYNC_TEST_OUTBOX_FAULTS", 30) {
        std::thread::sleep(Duration::from_millis(random.u64(..250)));
        match random.u8(..8) {
            0 | 1 => {
                tally.confirmed.extend(kill_for_numbers(&mut sending));
                sending = sender.start(&rover.hive, round * 1_000_000);
            }
            2 | 3 => {
                tally.runs.push(kill_for_numbers(&mut receiving));
                receiving = receiver.start(&base.hive, "");
            }
            4 | 5 => {
                outbox.kill();
                outbox = start_outbox();
            }
            6 => {
                far.kill();
                far = start_far();
            }
            // Either the messages are lost, or only their acknowledgements.
            _ => {
                let deaf = if random.bool() { &rover } else { &base };
                deaf.drop_incoming("meta l4proto udp");
                std::thread::sleep(Duration::from_millis(random.u64(100..900)));
                deaf.admin("nft", "flush ruleset");
            }
        }
    }
    tally.confirmed.push(sending.hear().parse().unwrap());
    tally.confirmed.extend(kill_for_numbers(&mut sending));
    eventually("the outbox is empty", || status(&rover.hive)["messages"] == 0);
    tally.runs.push(kill_for_numbers(&mut receiving));
    tally.check();
}
