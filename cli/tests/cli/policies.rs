//! `call`, `answer`, `hello`, and sealed messages.

use hivesync_testkit::TestHive;

use crate::serving::{await_notice, keyed_hive};
use crate::{run, start};

#[test]
fn a_call_prints_its_reply_or_why_there_is_none() {
    let hive = TestHive::new();
    run(&hive, "call arm grasp").fails(3, &["offline"]);
    run(&hive, "call grip grasp --any").fails(3, &["capability \"grip\""]);
    let mut arm = start(&hive, "answer grasp --name arm --capability grip --count 2");
    await_notice(&mut arm, "answering");
    assert!(run(&hive, "call arm").ok().contains("grasp   Gives its arguments back"));
    run(&hive, "call arm wave").fails(1, &["no method \"wave\"", "grasp"]);
    assert!(run(&hive, "ls").ok().contains("  grip\n"));
    assert_eq!(run(&hive, "call arm grasp cup").ok(), "cup\n");
    assert_eq!(run(&hive, "call grip grasp {\"n\":1} --any --stf").ok(), "{\"n\":1}\n");
    arm.finish();

    let mut receiver = start(&hive, "recv --name plain --sealed --count 1");
    await_notice(&mut receiver, "receiving");
    run(&hive, "call plain grasp").fails(1, &["takes no requests"]);
    run(&hive, "send plain open").ok();
    await_notice(&mut receiver, "is not sealed");
    run(&hive, "send plain secret --sealed").ok();
    receiver.expect("secret");
}

#[test]
fn calls_copies_and_messages_to_a_restarting_receiver_cross_a_link() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let mut server = start(
        &rover,
        &format!(
            "serve --link-timeout 60 --key host.key --listen udp://127.0.0.1:0 --allow base={base_key}"
        ),
    );
    let url = await_notice(&mut server, "listening on ");
    let _client = start(
        &base,
        &format!("serve --link-timeout 60 --key host.key --connect rover={rover_key}@{url}"),
    );
    let (_origin, mut copier) = (
        start(&rover, "hello map --name maps"),
        start(&base, "hello map --name maps --from rover:maps"),
    );
    run(&rover, "set map wall=1").ok();
    await_notice(&mut copier, "pulled tick 1");
    assert_eq!(run(&base, "get map").ok(), "wall=1\n");
    assert_eq!(run(&base, "call rover:maps --json").json().len(), 6);
    for round in 0..15 {
        let mut receiver = start(&rover, "recv --name arm --count 1");
        run(&base, &format!("send rover:arm {round} --timeout 60")).ok();
        receiver.expect(&round.to_string());
        receiver.finish();
    }
}

#[test]
fn a_call_with_a_time_out_waits_for_its_node() {
    let hive = TestHive::new();
    let callers = ["call arm grasp --timeout 60", "call grip grasp --any --timeout 60"]
        .map(|call| start(&hive, call));
    hivesync_testkit::eventually("both have joined", || {
        hive.hive().survey().unwrap().nodes.len() == 2
    });
    let _arm = start(&hive, "answer grasp held --name arm --capability grip");
    callers.into_iter().for_each(|mut caller| caller.expect("held"));
}
