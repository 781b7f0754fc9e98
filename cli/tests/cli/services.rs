//! The services of `serve` start when they can, and none takes another down.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use hivesync_testkit::{Process, TestHive, skip, works};

use crate::serving::{await_notice, keyed_hive};
use crate::{Outcome, run, start};

#[test]
fn a_server_that_is_killed_can_be_started_again_at_once() {
    let hive = TestHive::new();
    for scheme in ["tcp", "udp"] {
        // An address that no other test uses, so that none takes the port in between.
        let mut url = format!("{scheme}://127.15.{}.{}:0", fastrand::u8(..), fastrand::u8(1..255));
        for _ in 0..10 {
            let mut server = start(&hive, &format!("serve --listen {url}"));
            url = await_notice(&mut server, "listening on ");
            await_notice(&mut server, "serving");
            server.kill();
        }
    }
}

#[test]
fn both_families_share_a_port_and_an_address_that_is_not_up_is_waited_for() {
    const NAMESPACE: &[&str] = &["unshare", "--user", "--map-root-user", "--net"];
    if !works(NAMESPACE) {
        return skip("user and network namespaces");
    }
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let serve = |wrapper: &[&str], hive: &TestHive, flags: String| {
        let mut command = Command::new(wrapper[0]);
        command.args(&wrapper[1..]).args([
            env!("CARGO_BIN_EXE_hivesync"),
            "serve",
            "--key",
            "host.key",
        ]);
        command.args(flags.split(' ')).env("HIVESYNC_HIVE", hive.path());
        Process::spawn(command.current_dir(hive.scratch()))
    };
    let listeners =
        "--listen tcp://[::]:7420 --listen tcp://0.0.0.0:7420 --listen udp://10.1.2.3:7421";
    let with_loopback =
        [NAMESPACE, &["sh", "-c", "ip link set lo up && exec \"$@\"", "sh"]].concat();
    let mut server = serve(&with_loopback, &rover, format!("{listeners} --allow base={base_key}"));
    await_notice(&mut server, "listening on tcp://[::]:7420");
    await_notice(&mut server, "listening on tcp://0.0.0.0:7420");
    await_notice(&mut server, "does not have the address of udp://10.1.2.3:7421 yet");

    let id = server.id().to_string();
    let inside = ["nsenter", "--user", "--net", "--preserve-credentials", "--target", &id];
    let mut add_address = Command::new(inside[0]);
    add_address.args(&inside[1..]).args("ip address add 10.1.2.3/32 dev lo".split(' '));
    Outcome::of(&mut add_address, b"").ok();
    for url in ["udp://10.1.2.3:7421", "tcp://127.0.0.1:7420", "tcp://[::1]:7420"] {
        let mut client = serve(&inside, &base, format!("--connect rover={rover_key}@{url}"));
        await_notice(&mut client, "the link to rover is up");
        client.kill();
    }
}

#[test]
fn a_store_a_relay_and_metrics_that_cannot_start_leave_the_bridge_running_and_start_later() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let host = format!("127.16.{}.{}:0", fastrand::u8(..), fastrand::u8(1..255));
    let taken = [(); 2].map(|()| TcpListener::bind(&host).unwrap());
    let [relay, metrics] = [0, 1].map(|index| taken[index].local_addr().unwrap());
    fs::write(rover.scratch().join("store"), "a file in its way").unwrap();
    run(&rover, "serve --events store").fails(1, &["event store"]);

    let services = format!("--events store --arp-listen {relay} --metrics {metrics}");
    let links = format!("--key host.key --listen tcp://127.0.0.1:0 --allow base={base_key}");
    let mut server = start(&rover, &format!("serve {services} {links}"));
    let url = await_notice(&mut server, "listening on ");
    for service in ["a listener", "metrics", "the event store"] {
        await_notice(&mut server, &format!("going on without {service}"));
    }
    let _client = start(&base, &format!("serve --key host.key --connect rover={rover_key}@{url}"));
    run(&rover, "set t v=1").ok();
    assert_eq!(run(&base, "get rover:t --timeout 60").ok(), "v=1\n");

    fs::remove_file(rover.scratch().join("store")).unwrap();
    await_notice(&mut server, "storing events in");
    run(&rover, "event publish --kind 1 landed").ok();
    drop(taken);
    hivesync_testkit::eventually("both listen", || {
        [relay, metrics].iter().all(|it| TcpStream::connect(it).is_ok())
    });
}
