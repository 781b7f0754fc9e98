//! `codebook`, between two hosts.

use std::collections::HashMap;
use std::fs;

use hivesync::stf::Codebook;
use hivesync_testkit::{TestHive, eventually};

use crate::events::serve;
use crate::serving::{await_notice, keyed_hive};
use crate::{Outcome, command, run, start};

fn learn(hive: &TestHive, examples: &str) {
    let patterns = Outcome::of(&mut command(hive, "codebook learn"), examples.as_bytes()).ok();
    fs::write(hive.scratch().join("patterns"), patterns).unwrap();
}

#[test]
fn a_version_counts_once_a_quorum_has_signed_it_and_a_reader_fetches_any_that_it_lacks() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let third = run(&rover, "keygen third.key").ok();
    let stranger = run(&rover, "keygen stranger.key").ok();
    let logs = format!("logs --signer {rover_key} --signer {base_key} --signer {}", third.trim());
    let book = |hive: &TestHive, verb: &str, more: &str, input: &str| {
        Outcome::of(&mut command(hive, &format!("codebook {verb} {logs}{more}")), input.as_bytes())
    };
    let states = |hive| {
        Vec::from_iter(
            book(hive, "list", " --json", "").json().iter().map(|it| it["state"].clone()),
        )
    };
    let listen = format!("--listen tcp://127.0.0.1:0 --allow base={base_key}");
    let mut server = start(&rover, &format!("serve --key host.key --events log {listen}"));
    let url = await_notice(&mut server, "listening on ");
    let alone = serve(&base, "serve --events log");

    let text = "battery is down to 7%, going home\r\nmove 10 cm left\n\n{}\n";
    let plain = book(&rover, "encode", "", text).ok();
    learn(&rover, "battery is down to 31%, going home\r\nbattery is down to 9%, going home\r\n");
    book(&rover, "propose", " patterns --key stranger.key", "").fails(2, &["is no --signer"]);
    let first = book(&rover, "propose", " patterns --key host.key", "").ok();
    let sign =
        |key: &str, id: &str| book(&rover, "sign", &format!(" {} --key {key}", id.trim()), "").ok();
    // Neither a second signature of one key counts, nor that of a key that is not listed here.
    sign("host.key", &first);
    sign(&format!("stranger.key --signer {}", stranger.trim()), &first);
    assert_eq!(states(&rover), ["proposed"]);
    assert_eq!(book(&rover, "encode", "", text).ok(), plain);
    sign("third.key", &first);
    let old = book(&rover, "encode", "", text).ok();
    assert!(old.len() + 20 < plain.len(), "{old}");

    // An encoder that runs goes over to the next version by itself.
    let mut encoder = start(&rover, &format!("codebook encode {logs}"));
    let mut encode = |line: &str| {
        encoder.tell(line);
        encoder.hear()
    };
    let long = encode("the gripper has dropped its cup");
    learn(&rover, "the gripper has dropped its box\nthe gripper has dropped its pen\n");
    sign("third.key", &book(&rover, "propose", " patterns --key host.key", "").ok());
    eventually("it has adopted it", || {
        encode("the gripper has dropped its cup").len() < long.len()
    });
    let new = encode("the gripper has dropped its cup");
    assert_eq!(states(&rover), ["adopted", "current"]);

    assert_eq!(book(&base, "decode", "", &plain).ok(), text);
    book(&base, "decode", " --timeout 0.1", &old)
        .fails(3, &["line 1", "no adopted version", "codebook list"]);
    let mut decoder = start(&base, &format!("codebook decode {logs} --timeout 60"));
    decoder.tell(&new);
    drop(alone);
    let _linked = start(
        &base,
        &format!("serve --key host.key --events log --connect rover={rover_key}@{url}"),
    );
    decoder.expect("the gripper has dropped its cup");
    assert_eq!(book(&base, "decode", " --timeout 60", &old).ok(), text);
}

#[test]
fn a_version_with_the_short_hash_of_an_adopted_one_is_refused() {
    let (hive, key) = keyed_hive();
    let _store = serve(&hive, "serve --events log");
    let mut seen = HashMap::new();
    let twins = (0..).find_map(|number| {
        let pattern = format!("go to dock {number} {{}}");
        let hash = Codebook::new([(0, &pattern)]).unwrap().hash();
        seen.insert(hash, pattern.clone()).map(|earlier| [earlier, pattern])
    });
    let [first, second] = twins.unwrap().map(|pattern| {
        fs::write(hive.scratch().join("patterns"), format!("\"{pattern}\"\n")).unwrap();
        run(&hive, &format!("codebook propose goals patterns --signer {key} --key host.key"))
    });
    first.ok();
    second.fails(1, &["the hash of another version"]);
    run(&hive, &format!("codebook list goals --signer {key} --quorum 2"))
        .fails(2, &["a quorum is from 1"]);
    fs::write(hive.scratch().join("patterns"), "\"fine {}\"\n\n\"unpaired {\"\n").unwrap();
    run(&hive, &format!("codebook propose goals patterns --signer {key} --key host.key"))
        .fails(1, &["line 3", "unpaired brace"]);
}
