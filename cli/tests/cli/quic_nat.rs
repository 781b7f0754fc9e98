//! Links over QUIC to hives that are dialled by their keys: through NATs, a relay and a DHT.

use std::collections::BTreeSet;

use hivesync_testkit::{Process, eventually};
use rustix::process::Signal;

use crate::quic_network::{Host, Internet, NAME_SERVER, Nat, crosses};
use crate::serving::{await_notice, link};
use crate::{run, start};

/// Starts a relay that shows its hive's key, and returns it with its URL.
fn relay(host: &Host, more: &str) -> (Process, String) {
    let mut relay = host.serve(&format!("--quic-relay-listen {}:7443 {more}", host.address));
    let url = await_notice(&mut relay, "relaying QUIC on ");
    (relay, url)
}

fn pair(rover: &Host, base: &Host, flags: &str) -> [Process; 2] {
    [
        rover.serve(&format!("--allow base={} {flags}", base.key)),
        base.serve(&format!("--connect rover={}@quic {flags}", rover.key)),
    ]
}

fn allowing(hosts: [&Host; 2]) -> String {
    hosts.map(|host| format!("--quic-relay-allow {}", host.key)).join(" ")
}

#[test]
fn hives_behind_nats_that_preserve_ports_link_directly_and_then_need_no_relay() {
    let Some(internet) = Internet::new() else { return };
    let (rover, rover_nat) = internet.host_behind(Nat::PortPreserving);
    let (base, _base_nat) = internet.host_behind(Nat::PortPreserving);
    let office = internet.host();
    let (mut relay, url) = relay(&office, &allowing([&rover, &base]));
    let _servers = pair(&rover, &base, &format!("--quic-relay {url} --link-timeout 20"));
    let shown = base.await_route("rover", "direct");
    assert!(shown["address"].as_str().unwrap().contains(&rover_nat.address), "{shown}");
    rover.await_route("base", "direct");
    relay.kill();
    crosses(&rover, &base, 1);
}

#[test]
fn hives_behind_symmetric_nats_link_through_the_relay_even_after_its_restart() {
    let Some(internet) = Internet::new() else { return };
    let (rover, _rover_nat) = internet.host_behind(Nat::Symmetric);
    let (base, _base_nat) = internet.host_behind(Nat::Symmetric);
    let office = internet.host();
    // The relay starts last.
    let url = format!("{}@https://{}:7443", office.key, office.address);
    let mut servers = pair(&rover, &base, &format!("--quic-relay {url}"));
    await_notice(&mut servers[0], "cannot take calls through a QUIC relay yet");
    let (mut first, _) = relay(&office, &allowing([&rover, &base]));
    base.await_route("rover", "relayed");
    crosses(&rover, &base, 1);
    let mut receiver = start(&rover.hive, "recv --name arm --count 1");
    eventually("a message crosses", || {
        run(&base.hive, "send rover:arm stop --timeout 5").code == Some(0)
    });
    receiver.expect("stop");
    eventually("`ls` says so", || run(&base.hive, "ls").ok().contains("up: quic, relayed"));

    first.kill();
    await_notice(&mut servers[1], "the link to rover is down");
    let _second = relay(&office, "--quic-relay-open");
    crosses(&rover, &base, 2);
    rover.await_route("base", "relayed");
}

#[test]
fn a_direct_link_falls_back_on_the_relay_when_its_path_is_cut() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base, office) = (internet.host(), internet.host(), internet.host());
    let (_relay, url) = relay(&office, "--quic-relay-open");
    let _servers = pair(&rover, &base, &format!("--quic-relay {url} --link-timeout 10"));
    base.await_route("rover", "direct");
    crosses(&rover, &base, 1);
    assert_eq!(
        internet.destinations(),
        BTreeSet::from([&rover, &base, &office].map(|host| host.address.clone()))
    );
    internet.drop_where(Some("ip protocol udp"));
    crosses(&rover, &base, 2);
    assert_eq!(base.await_route("rover", "relayed")["connections"], 1);
}

#[test]
fn a_relay_admits_only_its_keys_and_is_itself_known_by_its_key() {
    let Some(internet) = Internet::new() else { return };
    let (rover, office) = (internet.host(), internet.host());
    let configure = |allowed: &str| {
        office.write(
            "serve.toml",
            &format!("[quic_relay]\nlisten = '0.0.0.0:7443'\nallow = [{allowed}]"),
        )
    };
    configure("");
    let mut relay = office.serve("--config serve.toml");
    await_notice(&mut relay, "relaying QUIC on");
    let url = format!("https://{}:7443", office.address);

    for wrong in [url.clone(), format!("{}@{url}", rover.key)] {
        let mut misled = rover.serve(&format!("--quic-relay {wrong}"));
        assert!(await_notice(&mut misled, "take calls through").contains("key or certificate"));
    }
    let mut client = rover.serve(&format!("--quic-relay {}@{url}", office.key));
    await_notice(&mut client, "it does not admit this bridge's key");
    configure(&format!("'{}'", rover.key));
    relay.signal(Signal::HUP);
    await_notice(&mut client, "taking calls through the QUIC relay");
    configure("");
    relay.signal(Signal::HUP);
    await_notice(&mut client, "it does not admit this bridge's key");
}

#[test]
fn callers_that_stall_are_dropped_and_keep_nobody_from_a_relay() {
    let Some(internet) = Internet::new() else { return };
    let (rover, office, stranger) = (internet.host(), internet.host(), internet.host());
    let (_relay, url) = relay(&office, &format!("--quic-relay-allow {}", rover.key));
    stranger.write("callers.py", include_str!("stalled_callers.py"));
    let mut callers =
        Process::spawn(&mut stranger.inside("python3", &format!("callers.py {}", office.address)));
    callers.expect("the first call has ended");
    let mut client = rover.serve(&format!("--quic-relay {url}"));
    await_notice(&mut client, "taking calls through the QUIC relay");
}

#[test]
fn a_relay_with_a_certificate_serves_where_no_udp_passes_and_links_to_its_own_peer() {
    let Some(internet) = Internet::new() else { return };
    let (rover, _nat) = internet.host_behind(Nat::PortPreserving);
    let base = internet.host();
    internet.drop_where(Some("ip protocol udp"));
    let made = rcgen::generate_simple_self_signed([base.address.clone()]).unwrap();
    let certificate = base.write("tls.pem", &made.cert.pem());
    base.write("tls.key", &made.signing_key.serialize_pem());
    let client =
        format!("[quic]\nrelay = 'https://{}:7443'\nrelay_ca = '{certificate}'\n", base.address);
    let server = "[quic_relay]\nlisten = '0.0.0.0:7443'\ncert = 'tls.pem'\ncert_key = 'tls.key'\n";
    rover.write("serve.toml", &client);
    base.write("serve.toml", &(client + server));
    let _servers = pair(&rover, &base, "--config serve.toml");
    base.await_route("rover", "relayed");
    crosses(&rover, &base, 1);
}

#[test]
fn a_name_that_is_not_found_is_asked_of_no_public_server() {
    let Some(internet) = Internet::new() else { return };
    let (rover, base) = (internet.host(), internet.host());
    let flags = "--quic-relay https://relay.invalid --quic-dht node.invalid:6881 --link-timeout 8";
    let [_server, mut client] = pair(&rover, &base, flags);
    await_notice(&mut client, "cannot reach rover yet");
    assert_eq!(internet.destinations(), BTreeSet::from([NAME_SERVER.to_owned()]));
}

#[test]
fn a_peer_is_found_through_a_local_dht_again_after_it_has_moved() {
    let Some(internet) = Internet::new() else { return };
    let [rover, base, stranger, first, second] = [(); 5].map(|()| internet.host());
    let dht = format!("--quic-dht {}:6881", first.address);
    let _nodes =
        [first.serve("--quic-dht-port 6881"), second.serve(&format!("{dht} --quic-dht-port 6881"))];
    let [mut server, _client] = pair(&rover, &base, &dht);
    await_notice(&mut server, "published its addresses in the DHT");
    base.await_route("rover", "direct");
    crosses(&rover, &base, 1);

    // Finding a hive does not admit the finder.
    let mut caller = stranger.serve(&format!("--connect rover={}@quic {dht}", rover.key));
    await_notice(&mut caller, "it does not allow this bridge's key");

    server.signal(Signal::TERM);
    server.finish();
    let _server =
        rover.serve(&format!("--allow base={} {dht} --listen quic://0.0.0.0:7999", base.key));
    crosses(&rover, &base, 2);
    assert_eq!(link(&base.hive, "rover")["address"], format!("quic://{}:7999", rover.address));
    let named = [rover, base, stranger, first, second].map(|host| host.address.clone());
    assert_eq!(internet.destinations(), BTreeSet::from(named));
}
