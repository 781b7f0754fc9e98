//! Links over QUIC between hosts that can reach each other.

use std::collections::BTreeSet;

use hivesync_testkit::{PATIENCE, Process, eventually};
use rustix::process::Signal;

use crate::quic_network::{Host, Internet, crosses};
use crate::serving::{await_notice, link};
use crate::{Outcome, run, start};

/// So long that a busy machine ends no link.
const PATIENT: &str = "--link-timeout 60";

fn listen(rover: &Host, base: &Host, more: &str) -> Process {
    let mut server =
        rover.serve(&format!("--listen quic://0.0.0.0:7420 --allow base={} {more}", base.key));
    await_notice(&mut server, "listening on quic://0.0.0.0:7420");
    server
}

fn dial(base: &Host, rover: &Host, more: &str) -> Process {
    base.serve(&format!("--connect rover={}@quic://{}:7420 {more}", rover.key, rover.address))
}

fn pair(rover: &Host, base: &Host, more: &str) -> [Process; 2] {
    let mut servers = [listen(rover, base, more), dial(base, rover, more)];
    servers.iter_mut().for_each(|server| _ = await_notice(server, " is up"));
    servers
}

#[test]
fn all_kinds_of_data_cross_through_loss_and_no_other_host_is_contacted() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base) = (internet.host(), internet.host());
    let [mut server, mut client] = pair(&rover, &base, PATIENT);
    internet.drop_where(Some("numgen random mod 100 < 5"));

    // The last tick comes even if its datagram is lost.
    let mut watcher = start(&base.hive, "watch rover:t");
    for value in 1..=20 {
        run(&rover.hive, &format!("set t x={value}")).ok();
        while !watcher.hear().contains(&format!("x={value}")) {}
    }

    let mut subscriber = start(&base.hive, "sub rover:log --count 50");
    let mut publisher = start(&rover.hive, "pub log --lines --wait-subscribers 1");
    for line in 0..50 {
        publisher.tell(&line.to_string());
        subscriber.expect(&line.to_string());
    }

    let mut frames = base.hive.join("viewer").bulk("rover:camera").subscribe().unwrap();
    let mut camera = rover.hive.join("camera").bulk("camera").publisher(1 << 20).unwrap();
    eventually("the bridge subscribes", || camera.subscribers() == 1);
    for len in [0, 100_000, 1 << 20] {
        let frame = Vec::from_iter((0..len).map(|at| (at % 251) as u8));
        camera.publish(&frame).unwrap();
        assert!(*frames.recv(PATIENCE).unwrap() == frame[..]);
    }

    let mut receiver = start(&rover.hive, "recv --name arm --count 2");
    for message in ["go", "stop --urgent"] {
        run(&base.hive, &format!("send rover:arm {message} --timeout 60")).ok();
    }
    assert_eq!(receiver.hear_all(), ["go", "stop"]);
    let _answerer = start(&base.hive, "answer plan --name planner");
    assert_eq!(run(&rover.hive, "call base:planner plan home --timeout 60").ok(), "home\n");

    eventually("QUIC's losses are shown", || link(&rover.hive, "base")["packets_lost"] != 0);
    let shown = format!("up: quic://{}:7420, direct", rover.address);
    assert!(run(&base.hive, "ls").ok().contains(&shown));
    internet.drop_where(None);
    server.signal(Signal::TERM);
    server.finish();
    await_notice(&mut client, "the link to rover is down: its bridge has stopped");
    assert_eq!(internet.destinations(), BTreeSet::from([rover.address, base.address]));
}

#[test]
fn hundreds_of_topics_each_get_their_stream() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base) = (internet.host(), internet.host());
    let _servers = pair(&rover, &base, PATIENT);
    let (sender, receiver) = (rover.hive.join("sender"), base.hive.join("receiver"));
    // The second round reuses what the first has closed.
    for round in 0..2 {
        let names = Vec::from_iter((0..200).map(|number| format!("topic{round}/{number}")));
        let mut publishers = Vec::from_iter(names.iter().map(|it| sender.publisher(it).unwrap()));
        let subscribe = |name| receiver.subscribe(&format!("rover:{name}")).unwrap();
        let mut subscribers = Vec::from_iter(names.iter().map(subscribe));
        for (name, publisher) in names.iter().zip(&mut publishers) {
            eventually("the bridge subscribes", || publisher.subscribers() == 1);
            publisher.publish(name.as_bytes()).unwrap();
        }
        for (name, subscriber) in names.iter().zip(&mut subscribers) {
            assert_eq!(subscriber.recv(PATIENCE).unwrap().payload(), name.as_bytes());
        }
        drop(subscribers);
        eventually("the streams close", || publishers.iter().all(|it| it.subscribers() == 0));
    }
    assert_eq!(link(&base.hive, "rover")["connections"], 1);
}

#[test]
fn a_wrong_key_on_either_side_is_refused() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base, stranger) = (internet.host(), internet.host(), internet.host());
    let mut server = listen(&rover, &base, PATIENT);
    let mut caller = dial(&stranger, &rover, PATIENT);
    await_notice(&mut caller, "it does not allow this bridge's key");
    await_notice(&mut server, &format!("its key {} is not allowed", stranger.key));

    let url = format!("quic://{}:7420", rover.address);
    let mut misled = base.serve(&format!("--connect rover={}@{url} {PATIENT}", stranger.key));
    await_notice(&mut misled, "it has a key which is not this peer's");
    assert_eq!(link(&rover.hive, "base")["connections"], 0);
}

#[test]
fn a_token_and_the_exports_limit_what_a_peer_reaches() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base) = (internet.host(), internet.host());
    let _server = listen(&rover, &base, &format!("--trust {} --export t* {PATIENT}", rover.key));
    await_notice(&mut dial(&base, &rover, PATIENT), "it requires a token");

    let grants = "bridge:base:link table:t:read table:secret:read";
    let terms = format!("--key host.key --to {} --network {}", base.key, base.address);
    base.write("host.token", &run(&rover.hive, &format!("token grant {grants} {terms}")).ok());
    let mut client = dial(&base, &rover, &format!("--token host.token {PATIENT}"));
    await_notice(&mut client, "the link to rover is up");
    crosses(&rover, &base, 1);
    for table in ["secret", "thrust"] {
        run(&rover.hive, &format!("set {table} x=1")).ok();
        run(&base.hive, &format!("get rover:{table} --timeout 60")).fails(1, &["does not export"]);
    }
}

#[test]
fn a_link_resumes_with_0_rtt_and_starts_afresh_after_a_restart() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base) = (internet.host(), internet.host());
    let configure = |export: u32| {
        let peer = format!("[peers.base]\nkey = '{}'\nexport = ['t', '{export}']", base.key);
        rover.write("serve.toml", &format!("listen = 'quic://[::]:7420'\n{peer}"));
    };
    configure(0);
    let mut server = rover.serve(&format!("--config serve.toml {PATIENT}"));
    let mut client = dial(&base, &rover, PATIENT);
    await_notice(&mut client, "the link to rover is up");
    for round in 1..=3 {
        crosses(&rover, &base, round);
        // New exports make it reconnect.
        configure(round);
        server.signal(Signal::HUP);
        await_notice(&mut server, "resuming the link to base with 0-RTT");
        await_notice(&mut client, "resuming the link to rover with 0-RTT");
        await_notice(&mut client, "the link to rover is up");
    }
    crosses(&rover, &base, 4);

    server.signal(Signal::TERM);
    server.finish();
    await_notice(&mut client, "its bridge has stopped");
    let _server = rover.serve(&format!("--config serve.toml {PATIENT}"));
    let notices = std::iter::from_fn(|| client.notice());
    let before_up = Vec::from_iter(notices.take_while(|it| !it.contains("is up")));
    assert!(!before_up.concat().contains("0-RTT"), "{before_up:?}");
    crosses(&rover, &base, 5);

    client.kill();
    let mut client = dial(&base, &rover, PATIENT);
    await_notice(&mut client, "the link to rover is up");
    crosses(&rover, &base, 6);
}

#[test]
fn a_link_follows_the_dialler_to_a_new_address() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base) = (internet.host(), internet.host());
    let [mut server, _client] = pair(&rover, &base, PATIENT);
    crosses(&rover, &base, 1);
    let network = base.address.strip_suffix(".2").unwrap();
    base.admin("ip", "address flush dev wan");
    base.admin("ip", &format!("address add {network}.77/24 dev wan"));
    base.admin("ip", &format!("route add default via {network}.1"));
    crosses(&rover, &base, 2);
    await_notice(&mut server, &format!("the link to base has moved to quic://{network}.77:"));
    assert_eq!(link(&rover.hive, "base")["connections"], 1);
}

#[test]
fn a_listener_waits_for_its_address_and_says_if_its_port_is_taken() {
    let Some(internet) = Internet::new() else { return };
    let (mut rover, base) = (internet.host(), internet.host());
    rover.address = rover.address.replace(".2", ".77");
    let flags = format!("--listen quic://{}:7420 --allow base={}", rover.address, base.key);
    let mut server = rover.serve(&flags);
    await_notice(&mut server, "does not have the address");
    rover.admin("ip", &format!("address add {}/24 dev wan", rover.address));
    let mut client = dial(&base, &rover, PATIENT);
    await_notice(&mut client, "the link to rover is up");

    let mut second = rover.serve_command(&flags.replace("base=", "other="));
    Outcome::of(&mut second, b"")
        .fails(1, &["cannot listen on quic://", "stop what has that port"]);
}
