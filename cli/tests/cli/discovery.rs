//! Finding peers through mDNS and DNS, between network namespaces that reach nothing else.

use std::fs;
use std::process::Command;

use hivesync_testkit::{Process, TestHive, eventually, skip, works};
use rustix::process::Signal;
use serde_json::{Value as Json, json};

use crate::hosts::Host;
use crate::serving::{await_notice, keyed_hive, link};
use crate::{Outcome, run};

const HIVESYNC: &str = env!("CARGO_BIN_EXE_hivesync");

/// The rover at 10.0.0.1 and the base at 10.0.0.2, on one cable.
fn cabled() -> Option<[Host; 2]> {
    if !works(&["unshare", "--net", "--mount", "sh", "-c", "ip link"]) {
        skip("network namespaces and `ip`");
        return None;
    }
    let hosts = [Host::new(), Host::new()];
    let far = hosts[1].keeper.id();
    hosts[0].admin("ip", &format!("link add lan type veth peer name lan netns {far}"));
    for (host, number) in hosts.iter().zip(1..) {
        // With no IPv6 address of its own making, it has only what the test gives it.
        host.admin("ip", "link set lan addrgenmode none");
        host.admin("ip", &format!("address add 10.0.0.{number}/24 dev lan"));
        host.admin("ip", "link set lan up");
        host.admin("ip", "link set lo up");
    }
    Some(hosts)
}

fn serve(host: &Host, arguments: &str) -> Process {
    Process::spawn(&mut host.inside(HIVESYNC, &format!("serve --key host.key {arguments}")))
}

fn scout(host: &Host, arguments: &str) -> Outcome {
    Outcome::of(&mut host.inside(HIVESYNC, format!("scout {arguments}").trim()), b"")
}

#[track_caller]
fn await_link(server: &mut Process) -> String {
    await_notice(server, "the link to rover is up (").trim_end_matches(')').into()
}

/// Runs `mdns_peer.py`, which speaks through an mDNS library that we did not write.
fn zeroconf(host: &Host, arguments: &str) -> Option<Process> {
    let has_it = |python: &&str| {
        let output = Command::new(python).args(["-c", "import zeroconf"]).output();
        output.is_ok_and(|it| it.status.success())
    };
    let Some(python) = ["python3", "/usr/bin/python3"].into_iter().find(has_it) else {
        skip("Python's `zeroconf`");
        return None;
    };
    fs::write(host.hive.scratch().join("mdns_peer.py"), include_str!("mdns_peer.py")).unwrap();
    Some(Process::spawn(&mut host.inside(python, &format!("-u mdns_peer.py {arguments}"))))
}

/// A DNS server for the domain `test`, in which `rover.test` is the rover's address.
fn dnsmasq(host: &Host, port: u16, records: &[String]) -> Option<Process> {
    if Command::new("dnsmasq").arg("--version").output().is_err() {
        skip("`dnsmasq`");
        return None;
    }
    let alone = "--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/test/";
    let records = records.iter().map(|record| format!(" --srv-host=_hivesync.{record}"));
    let arguments = format!("{alone} --port={port} --host-record=rover.test,10.0.0.1");
    let arguments = arguments + &String::from_iter(records);
    let mut server = Process::spawn(&mut host.inside("dnsmasq", &arguments));
    await_notice(&mut server, "started");
    Some(server)
}

#[test]
fn a_peer_is_found_by_mdns_and_followed_to_a_new_address_and_port() {
    let Some([rover, base]) = cabled() else { return };
    // Over TCP, since a link over UDP would follow the rover without any lookup.
    let mut client =
        serve(&base, &format!("--link-timeout 1 --connect rover={}@mdns+tcp", rover.key));
    let allow = format!("--announce rover7 --allow base={}", base.key);
    let listen = "--listen udp://10.0.0.1:7420 --listen tcp://0.0.0.0:7421";
    let mut server = serve(&rover, &format!("{allow} {listen} --listen tcp://127.0.0.1:7422"));
    assert_eq!(await_link(&mut client), "tcp://10.0.0.1:7421");
    run(&rover.hive, "set pose x=1.5").ok();
    assert_eq!(run(&base.hive, "get rover:pose --timeout 60").ok(), "x=1.5\n");

    // The base only looks, so it is not listed. Nor is the rover's loopback.
    let addresses = ["tcp://10.0.0.1:7421", "udp://10.0.0.1:7420"];
    let listed = json!({ "name": "rover7", "key": rover.key, "addresses": addresses });
    eventually("scout lists it", || scout(&base, "--json").json() == [listed.clone()]);
    let line = format!("rover7={} {}\n", rover.key, addresses.join(" "));
    eventually("scout prints it", || scout(&base, "").ok() == line);

    rover.admin("ip", "address del 10.0.0.1/24 dev lan");
    rover.admin("ip", "address add 10.0.0.7/24 dev lan");
    while await_link(&mut client) != "tcp://10.0.0.7:7421" {}

    server.kill();
    let _server = serve(&rover, &format!("{allow} --listen tcp://0.0.0.0:7500"));
    while await_link(&mut client) != "tcp://10.0.0.7:7500" {}
}

#[test]
fn a_peer_is_found_on_a_cable_that_has_only_link_local_ipv6() {
    let Some([rover, base]) = cabled() else { return };
    for (host, number) in [(&rover, 1), (&base, 2)] {
        host.admin("ip", "address flush dev lan");
        host.admin("ip", &format!("address add fe80::{number}/64 dev lan nodad"));
    }
    let settings = format!(
        "listen = 'tcp://[::]:7420'\nannounce = 'rover'\n[peers.base]\nkey = '{}'",
        base.key
    );
    fs::write(rover.hive.scratch().join("serve.toml"), settings).unwrap();
    let _server = serve(&rover, "--config serve.toml");
    let mut client = serve(&base, &format!("--connect rover={}@mdns", rover.key));
    assert!(await_link(&mut client).starts_with("tcp://[fe80::1%"));
}

#[test]
fn nothing_speaks_mdns_unless_asked_to_and_finding_a_hive_does_not_admit_it() {
    let Some([rover, base]) = cabled() else { return };
    let mut server =
        serve(&rover, &format!("--listen tcp://0.0.0.0:7420 --allow base={}", base.key));
    let mut client = serve(&base, &format!("--connect rover={}@mdns", rover.key));
    await_notice(&mut client, "no hive on the local network announces its key");
    let udp_sockets = fs::read_to_string(format!("/proc/{}/net/udp", server.id())).unwrap();
    assert_eq!(udp_sockets.lines().count(), 1, "{udp_sockets}");
    assert_eq!(scout(&base, "--seconds 0.2").ok(), "");

    server.kill();
    let mut server = serve(&rover, "--listen tcp://0.0.0.0:7420 --announce rover");
    await_notice(&mut server, "is not allowed");
    await_notice(&mut client, "it does not allow this bridge's key");
    assert_eq!(link(&base.hive, "rover")["connections"], 0);
}

#[test]
fn another_mdns_library_sees_a_hive_come_and_go() {
    let Some([rover, base]) = cabled() else { return };
    let Some(mut browser) = zeroconf(&base, "10.0.0.2 browse") else { return };
    let mut server = serve(&rover, "--listen udp://0.0.0.0:7420 --announce rover");
    let text = json!({ "name": "rover", "key": rover.key, "carrier": "udp" });
    let seen: Json = serde_json::from_str(&browser.hear()).unwrap();
    assert_eq!(seen, json!({ "addresses": ["10.0.0.1"], "port": 7420, "text": text }));
    server.signal(Signal::TERM);
    server.finish();
    browser.expect("gone");
}

#[test]
fn false_announcements_of_a_key_do_not_keep_its_true_holder_from_being_linked() {
    let Some([rover, base]) = cabled() else { return };
    let Some(mut announcer) = zeroconf(&rover, &format!("10.0.0.1 announce {}", rover.key)) else {
        return;
    };
    let (stranger, _) = keyed_hive();
    let listen = format!("serve --listen udp://0.0.0.0:7001 --allow base={}", base.key);
    let _stranger =
        Process::spawn(rover.inside(HIVESYNC, &listen).env("HIVESYNC_HIVE", stranger.path()));
    // The time-out is longer than the test's patience, so a silent address has to give way.
    let mut client =
        serve(&base, &format!("--link-timeout 600 --connect rover={}@mdns", rover.key));
    announcer.tell("7001");
    await_notice(&mut client, "which is not this peer's");
    announcer.tell("7002");
    eventually("the silent address is announced", || scout(&base, "").ok().contains(":7002"));

    // The true one is announced by the other library too.
    let mut server =
        serve(&rover, &format!("--listen udp://0.0.0.0:7420 --allow base={}", base.key));
    await_notice(&mut server, "listening on");
    announcer.tell("7420");
    assert_eq!(await_link(&mut client), "udp://10.0.0.1:7420");
}

#[test]
fn srv_records_are_tried_by_priority_across_carriers() {
    let Some([rover, base]) = cabled() else { return };
    let mut records = Vec::from(
        ["_tcp.r.test,rover.test,7001,1", "_udp.r.test,rover.test,7420,2"].map(String::from),
    );
    // So many that the answer needs TCP.
    records.extend((0..40).map(|n| format!("_tcp.r.test,rover.test,{},3", 7420 + n)));
    let Some(_dns) = dnsmasq(&rover, 5300, &records) else { return };
    let allow = format!("--allow base={}", base.key);
    let mut server =
        serve(&rover, &format!("{allow} --listen tcp://0.0.0.0:7420 --listen udp://0.0.0.0:7420"));
    await_notice(&mut server, "serving");
    // Nothing is at the first server's port.
    let settings = format!(
        "dns_server = ['10.0.0.1:5299', '10.0.0.1:5300']\n[peers.rover]\nkey = '{}'\nconnect = 'srv://r.test'",
        rover.key
    );
    fs::write(base.hive.scratch().join("serve.toml"), settings).unwrap();
    let mut client = serve(&base, "--config serve.toml");
    assert!(
        await_notice(&mut client, "cannot reach rover yet: ").starts_with("tcp://10.0.0.1:7001")
    );
    assert_eq!(await_link(&mut client), "udp://10.0.0.1:7420");
}

#[test]
fn the_systems_dns_server_is_asked_again_until_it_lists_the_peer() {
    let Some([rover, base]) = cabled() else { return };
    // With no target, the record says that the service is not offered.
    let Some(mut dns) = dnsmasq(&rover, 53, &["_tcp.r.test".into()]) else { return };
    let _server = serve(&rover, &format!("--listen tcp://0.0.0.0:7420 --allow base={}", base.key));
    fs::write(base.hive.scratch().join("resolv.conf"), "nameserver 10.0.0.1\n").unwrap();
    let script = format!(
        "mount --bind resolv.conf /etc/resolv.conf && exec \"$0\" serve --key host.key --connect rover={}@srv://r.test",
        rover.key
    );
    let mut client =
        Process::spawn(base.inside("unshare", "--mount sh -c").args([&script, HIVESYNC]));
    await_notice(&mut client, "srv://r.test: DNS lists no address for it");
    dns.kill();
    await_notice(&mut client, "srv://r.test: the DNS server 10.0.0.1:53 has failed");
    let _dns = dnsmasq(&rover, 53, &["_tcp.r.test,rover.test,7420".into()]);
    assert_eq!(await_link(&mut client), "tcp://10.0.0.1:7420");
}

#[test]
fn bad_discovery_settings_say_what_to_give() {
    let (hive, key) = (TestHive::new(), keyed_hive().1);
    let fails = |arguments: &str, problem| run(&hive, arguments).fails(2, &[problem]);
    fails(&format!("serve --connect rover={key}@srv://r.test:53"), "no port");
    fails(&format!("serve --connect rover={key}@mdns+pigeon"), "a carrier must follow");
    fails(
        &format!("serve --connect r={key}@srv://a.test --connect r={key}@srv://b.test"),
        "several",
    );
    fails("serve --dns-server dns.test", "IP address");
    fails("serve --announce rover --metrics 127.0.0.1:0", "no address to announce");
    fs::write(hive.scratch().join("serve.toml"), "\nannounce = 'a/b'").unwrap();
    fails("serve --config serve.toml", "line 2");
}
