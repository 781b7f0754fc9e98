//! Links across two Zenoh routers, which are processes with QUIC between them. Nothing scouts by multicast.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hivesync::{Error, SecretKey, Value};
use hivesync_netbridge::{Bridge, Config, ZenohConfig};
use hivesync_testkit::{PATIENCE, Process, TestHive, eventually};
use rustix::process::Signal;
use serde_json::{Value as Json, json};

use crate::serving::{await_notice, keyed_hive, link};
use crate::tools::row;
use crate::{run, start};

fn configure(hive: &TestHive, mut config: Json) {
    config["scouting"] = json!({ "multicast": { "enabled": false } });
    fs::write(hive.scratch().join("zenoh.json5"), config.to_string()).unwrap();
}

/// Its address on loopback is its own, so that a router that restarts finds its ports free.
struct Network {
    host: String,
    routers: [TestHive; 2],
}

impl Network {
    fn new() -> Self {
        let host =
            format!("127.{}.{}.{}", fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        let network = Self { host: host.clone(), routers: [TestHive::new(), TestHive::new()] };
        let certified = rcgen::generate_simple_self_signed([host.clone()]).unwrap();
        let [certificate, key] =
            ["tls.pem", "tls.key"].map(|it| network.routers[0].scratch().join(it));
        fs::write(&certificate, certified.cert.pem()).unwrap();
        fs::write(&key, certified.signing_key.serialize_pem()).unwrap();
        let (quic, tcp) =
            (format!("quic/{host}:7447"), |router| format!("tcp/{}", network.address(router)));
        configure(
            &network.routers[0],
            json!({
                "mode": "router", "listen": { "endpoints": [tcp(0), quic] },
                "transport": { "link": { "tls": { "listen_certificate": certificate, "listen_private_key": key } } },
            }),
        );
        configure(
            &network.routers[1],
            json!({
                "mode": "router", "listen": { "endpoints": [tcp(1)] }, "connect": { "endpoints": [quic] },
                "transport": { "link": { "tls": { "root_ca_certificate": certificate } } },
            }),
        );
        network
    }

    fn address(&self, router: usize) -> String {
        format!("{}:{}", self.host, 7447 + router)
    }

    fn start(&self, router: usize) -> Process {
        let mut process =
            start(&self.routers[router], "serve --zenoh zenoh.json5 --zenoh-name router");
        await_notice(&mut process, "joined the Zenoh network");
        process
    }
}

fn client(hive: &TestHive, router: &str, arguments: &str) -> Process {
    configure(
        hive,
        json!({ "mode": "client", "connect": { "endpoints": [format!("tcp/{router}")] } }),
    );
    start(hive, &format!("serve --key host.key --zenoh zenoh.json5 {arguments}"))
}

#[track_caller]
fn await_idle(hive: &TestHive, peer: &str) {
    eventually("the link is idle", || {
        hive.hive().survey().unwrap().links.iter().any(|link| link.name == peer && link.is_idle)
    });
}

#[test]
fn each_kind_of_traffic_opens_a_link_that_closes_after_it() {
    let (network, (rover, rover_key), (base, base_key)) =
        (Network::new(), keyed_hive(), keyed_hive());
    let mut early = client(
        &rover,
        &network.address(0),
        &format!("--allow base={base_key} --export arm* --zenoh-name rover --zenoh-linger 0.3"),
    );
    await_notice(&mut early, "cannot join the Zenoh network yet");
    let _routers = [network.start(0), network.start(1)];
    let _base = client(
        &base,
        &network.address(1),
        &format!("--allow rover={rover_key} --zenoh-linger 0.3"),
    );
    await_idle(&base, "rover");
    eventually("scout lists it", || {
        run(&base, "scout --zenoh zenoh.json5").ok().contains(&format!("rover={rover_key}\n"))
    });
    assert_eq!(link(&base, "rover")["connections"], 0);
    assert!(run(&base, "ls").ok().contains("idle: it opens on demand"));

    run(&rover, "set arm/joints elbow=0.25").ok();
    run(&rover, "set secret pin=1234").ok();
    assert_eq!(run(&base, "get rover:arm/joints --timeout 60").ok(), "elbow=0.25\n");
    run(&base, "get rover:secret --timeout 60").fails(1, &["does not export"]);

    await_idle(&base, "rover");
    let (arm, planner) = (rover.join("arm"), base.join("planner"));
    assert!(matches!(planner.send("rover:arm", b"early"), Err(Error::Full { linking: true, .. })));
    planner.send_timeout("rover:arm", b"stop", PATIENCE).unwrap();
    assert_eq!(*arm.inbox().unwrap().recv(PATIENCE).unwrap(), *b"stop");
    drop(planner);

    await_idle(&base, "rover");
    let astray = base.join("stray").send_timeout("rover:armless", b"hello", PATIENCE);
    assert!(matches!(astray, Err(Error::Offline { .. })), "{astray:?}");
    let mut gripper = start(&rover, "answer grasp held --name arm/gripper");
    await_notice(&mut gripper, "answering");
    await_idle(&base, "rover");
    assert_eq!(run(&base, "call rover:arm/gripper grasp cup --timeout 60").ok().trim(), "held");

    await_idle(&rover, "base");
    let mut subscriber = start(&rover, "sub base:log --count 1");
    run(&base, "pub log started --wait-subscribers 1").ok();
    subscriber.expect("started");

    early.signal(Signal::TERM);
    early.finish();
    eventually("it is missed", || {
        link(&base, "rover")["problem"]
            .as_str()
            .is_some_and(|it| it.contains("no hive with its key"))
    });
    run(&base, "send rover:arm hello").fails(3, &["offline"]);
}

#[test]
fn tables_and_events_go_on_after_either_router_is_killed() {
    let (network, (rover, rover_key), (base, base_key)) =
        (Network::new(), keyed_hive(), keyed_hive());
    let mut routers = [network.start(0), network.start(1)];
    let _rover =
        client(&rover, &network.address(0), &format!("--allow base={base_key} --events store"));
    let _base =
        client(&base, &network.address(1), &format!("--allow rover={rover_key} --events store"));
    let publish = |text: &str| {
        run(&rover, &format!("event publish --kind 1 --store events {text} --timeout 60")).ok()
    };
    let await_event = |text: &str| {
        eventually("the event has crossed", || {
            run(&base, "event query --dir store").stdout.contains(text)
        })
    };
    eventually("the stores have opened a link", || {
        rover.hive().survey().unwrap().links.iter().any(|it| it.round_trip.is_some())
    });
    publish("first");
    await_event("first");

    let mut writer = rover.join("arm").table("t").fields(["x"]).create().unwrap();
    let mut reader = base.join("planner").watch("rover:t").unwrap();
    let x = reader.field::<f64>("x").unwrap();
    for (router, text) in [(1, "second"), (0, "third")] {
        writer.commit().unwrap();
        eventually("the mirror is live", || reader.writer_alive());
        routers[router].kill();
        eventually("the mirror is stale", || !reader.writer_alive());
        writer.set_values("x", &[Value::F64(router as f64 + 1.0)]).unwrap();
        writer.commit().unwrap();
        publish(text);
        routers[router] = network.start(router);
        eventually("the mirror is fresh", || {
            reader.latest().is_ok_and(|it| it.get(x) == router as f64 + 1.0)
        });
        await_event(text);
    }
}

#[test]
fn an_unlisted_hive_is_refused_and_a_name_grants_nothing() {
    let network = Network::new();
    let ((rover, rover_key), (stranger, stranger_key), (_, base_key)) =
        (keyed_hive(), keyed_hive(), keyed_hive());
    let _routers = [network.start(0), network.start(1)];
    let mut server = client(&rover, &network.address(0), &format!("--allow base={base_key}"));
    let mut caller = client(
        &stranger,
        &network.address(1),
        &format!("--connect rover={rover_key}@zenoh --zenoh-name base"),
    );
    run(&rover, "set t x=1").ok();
    await_notice(&mut server, &format!("refused zenoh: its key {stranger_key} is not allowed"));
    await_notice(&mut caller, "it does not allow this bridge's key");
    run(&stranger, "get rover:t --timeout 0.5").fails(3, &[]);
    eventually("the namesake is pointed out", || {
        link(&rover, "base")["problem"].as_str().is_some_and(|it| it.contains(&stranger_key))
    });
    assert_eq!(link(&rover, "base")["connections"], 0);
}

/// Stands between a client and its router, and sees what the router sees.
#[derive(Default)]
struct Tap {
    seen: Mutex<Vec<u8>>,
    /// How many more long batches to damage.
    spoils: AtomicUsize,
}

impl Tap {
    fn start(router: String) -> (Arc<Self>, String) {
        let (tap, listener) = (Arc::<Self>::default(), TcpListener::bind("127.0.0.1:0").unwrap());
        let outcome = (tap.clone(), listener.local_addr().unwrap().to_string());
        std::thread::spawn(move || {
            let (client, router) =
                (listener.accept().unwrap().0, TcpStream::connect(router).unwrap());
            std::thread::scope(|scope| {
                scope.spawn(|| std::io::copy(&mut &router, &mut &client));
                while tap.forward(&client, &router).is_ok() {}
                let _ = router.shutdown(Shutdown::Both);
            });
        });
        outcome
    }

    /// One batch of Zenoh's. A long one ends with a packet of a link.
    fn forward(&self, mut from: &TcpStream, mut to: &TcpStream) -> std::io::Result<()> {
        let mut len = [0; 2];
        from.read_exact(&mut len)?;
        let mut batch = vec![0; u16::from_le_bytes(len).into()];
        from.read_exact(&mut batch)?;
        self.seen.lock().unwrap().extend(&batch);
        if batch.len() > 800 && self.spoils.load(SeqCst) > 0 {
            self.spoils.fetch_sub(1, SeqCst);
            *batch.last_mut().unwrap() ^= 1;
        }
        to.write_all(&[&len, &batch[..]].concat())
    }
}

#[test]
fn a_router_can_neither_read_nor_change_what_it_carries() {
    let (network, (rover, rover_key), (base, base_key)) =
        (Network::new(), keyed_hive(), keyed_hive());
    let _routers = [network.start(0), network.start(1)];
    let (tap, tapped) = Tap::start(network.address(0));
    let _rover = client(&rover, &tapped, &format!("--allow base={base_key}"));
    let _base = client(&base, &network.address(1), &format!("--allow rover={rover_key}"));
    let (arm, mut inbox) = (rover.join("arm"), base.join("planner").inbox().unwrap());
    await_idle(&rover, "base");
    tap.spoils.store(2, SeqCst);
    let secret = b"the code is 1234".repeat(400);
    arm.send_timeout("base:planner", &secret, PATIENCE).unwrap();
    assert_eq!(*inbox.recv(PATIENCE).unwrap(), *secret);
    assert!(matches!(inbox.recv(Duration::ZERO), Err(Error::TimedOut)));
    eventually("the change is counted", || {
        link(&base, "rover")["packets_rejected"].as_u64() > Some(0)
    });
    let seen = tap.seen.lock().unwrap();
    let has = |text: &str| seen.windows(text.len()).any(|it| it == text.as_bytes());
    assert!(has(&base_key) && !has("the code") && !has("planner"));
}

#[test]
fn peers_need_no_router_and_sighup_adds_one() {
    let (network, (rover, rover_key), (base, base_key)) =
        (Network::new(), keyed_hive(), keyed_hive());
    let endpoints = |index| json!({ "endpoints": [format!("tcp/{}", network.address(index))] });
    configure(&rover, json!({ "mode": "peer", "listen": endpoints(0) }));
    configure(&base, json!({ "mode": "peer", "listen": endpoints(1), "connect": endpoints(0) }));
    let _rover =
        start(&rover, &format!("serve --key host.key --zenoh zenoh.json5 --allow base={base_key}"));
    let (path, settings) =
        (base.scratch().join("serve.toml"), "key = 'host.key'\nzenoh.config = 'zenoh.json5'\n");
    fs::write(&path, settings).unwrap();
    let mut server = start(&base, "serve --config serve.toml");
    await_notice(&mut server, "joined the Zenoh network");
    fs::write(&path, format!("{settings}peers.rover.key = '{rover_key}'")).unwrap();
    server.signal(Signal::HUP);
    run(&rover, "set t x=1").ok();
    assert_eq!(run(&base, "get rover:t --timeout 60").ok(), "x=1\n");

    fs::write(base.scratch().join("bad.json5"), "{\n  mood: 'client' }").unwrap();
    run(&base, "serve --zenoh bad.json5").fails(1, &["bad.json5", "mood"]);
}

#[test]
fn a_message_goes_over_zenoh_when_the_peers_address_fails() {
    let (network, (rover, rover_key), (base, base_key)) =
        (Network::new(), keyed_hive(), keyed_hive());
    let _router = network.start(0);
    let _rover = client(&rover, &network.address(0), &format!("--allow base={base_key}"));
    let nobody_there = network.address(1);
    let _base = client(
        &base,
        &network.address(0),
        &format!("--connect rover={rover_key}@tcp://{nobody_there}"),
    );
    let mut inbox = rover.join("arm").inbox().unwrap();
    await_idle(&base, "rover");
    run(&base, "send rover:arm stop --timeout 60").ok();
    assert_eq!(*inbox.recv(PATIENCE).unwrap(), *b"stop");
}

#[test]
fn an_embedded_bridge_starts_and_ends_under_a_single_threaded_runtime() {
    let (network, hive) = (Network::new(), TestHive::new());
    let _router = network.start(0);
    configure(
        &hive,
        json!({ "mode": "client", "connect": { "endpoints": [format!("tcp/{}", network.address(0))] } }),
    );
    let zenoh =
        ZenohConfig::from_file(hive.scratch().join("zenoh.json5")).unwrap().name("embedded");
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let config = Config::new(SecretKey::generate().unwrap()).hive(&hive.hive());
        let mut bridge = Bridge::start(config.zenoh(zenoh.clone())).unwrap();
        eventually("it is seen", || {
            zenoh.scout(Duration::from_millis(100)).unwrap().iter().any(|it| it.name == "embedded")
        });
        bridge.poll().unwrap();
    });
}

#[test]
fn the_fleet_benchmark_counts_each_way_and_leaves_nothing() {
    let hive = TestHive::new();
    let rows = run(&hive, "bench fleet --robots 2 --seconds 1 --resolution 0.001 --json").json();
    let bytes = ["mirrors", "zenoh"]
        .map(|name| row(&rows, "name", name)["robot_bytes_per_tick"].as_f64().unwrap());
    assert!(rows.len() == 4 && bytes[0] > 0.0 && bytes[0] < bytes[1], "{rows:?}");
    assert_eq!(fs::read_dir(hive.scratch()).unwrap().count(), 0);
}
