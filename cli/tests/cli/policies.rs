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

#[test]
fn hello_gives_a_peer_only_the_tables_that_are_exported_to_it() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let listen = format!("serve --key host.key --listen tcp://127.0.0.1:0 --allow base={base_key}");
    let mut server = start(&rover, &format!("{listen} --export node:* --export table:map"));
    let url = await_notice(&mut server, "listening on ");
    let _client = start(&base, &format!("serve --key host.key --connect rover={rover_key}@{url}"));
    let secret = "secret".repeat(20);
    let mut processes = ["map", &secret].map(|table| {
        run(&rover, &format!("set {table} x=1")).ok();
        let node = &table[..3];
        // Its hellos are sent unasked, so the copy tries to pull as well as to subscribe.
        let origin = start(&rover, &format!("hello {table} --name {node} --notify base:{node}"));
        [origin, start(&base, &format!("hello {table} --name {node} --from rover:{node}"))]
    });
    await_notice(&mut processes[0][1], "pulled tick 1");
    await_notice(&mut server, &format!("the table \"{secret}\" is not exported to it"));

    // The bridge cannot read a compressed request.
    let mut exchange = base.node("sly").requests().join().unwrap().exchange().unwrap();
    let pull = hivesync::stf::to_bytes(&(&secret, (0, 0))).unwrap();
    let call = hivesync::policy::requests::Call::new("rover:sec", "hello/pull", &pull);
    exchange.tell(call.compressed()).unwrap();
    await_notice(&mut processes[1][0], "a compressed request");
    run(&base, &format!("get {secret} --timeout 0.2")).fails(3, &[]);
}

#[test]
fn a_restarted_hello_copy_does_not_go_back_to_what_a_slower_source_has() {
    let hive = TestHive::new();
    let copy = |name: &str, from: &str| {
        start(&hive, &format!("hello map --name {name} --into {name} --from {from}"))
    };
    let mut origin = start(&hive, "hello map --name origin");
    let mut slow = copy("slow", "origin");
    run(&hive, "set map x=1").ok();
    await_notice(&mut slow, "pulled tick 1");
    slow.stop();
    run(&hive, "set map x=2").ok();
    let mut quick = copy("quick", "origin");
    await_notice(&mut quick, "pulled tick 2");
    quick.kill();
    origin.kill();
    slow.resume();

    let mut watcher = start(&hive, "watch quick --csv");
    watcher.expect("tick,time,x");
    assert!(watcher.hear().ends_with(",2"));
    let _quick = copy("quick", "slow");
    hivesync_testkit::eventually("it has heard the older head", || {
        run(&hive, "get quick --json").json()[0]["writer_alive"] == true
    });
    run(&hive, "set map x=3").ok();
    let _origin = start(&hive, "hello map --name origin");
    let next = watcher.hear();
    assert!(next.ends_with(",3"), "{next}");
}
