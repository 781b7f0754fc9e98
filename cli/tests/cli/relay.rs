//! `serve --arp-listen`, as a client sees it.

use std::io::{Read, Write};

use hivesync_testkit::{PATIENCE, Process, TestHive, eventually};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};

use crate::arp_client::{ARP, Client, key, now};
use crate::serving::await_notice;
use crate::{run, start};

/// Returns its HOST:PORT too.
pub fn relay(hive: &TestHive, flags: &str) -> (Process, String) {
    let mut server = start(hive, format!("serve --arp-listen 127.0.0.1:0 {flags}").trim());
    let address = await_notice(&mut server, "relaying on ws://");
    (server, address)
}

fn on_each_back_end(flags: &str, test: impl Fn(&TestHive, Process, &str)) {
    for backend in ["io_uring", "epoll"] {
        let hive = TestHive::new();
        let (server, address) = relay(&hive, &format!("--backend {backend} {flags}"));
        test(&hive, server, &address);
    }
}

#[track_caller]
fn expect_rejection(mut client: Client, reason: u8) {
    assert_eq!(client.recv(), [0xC3, reason]);
    client.expect_close();
}

#[test]
fn every_way_to_be_rejected_has_its_code() {
    let hive = TestHive::new();
    let (_server, address) = relay(&hive, "--arp-difficulty 10");
    let mut silent = Client::connect(&address, ARP);
    assert!(silent.headers.contains(": arp.v2\r\n") && silent.recv()[65] == 10);
    expect_rejection(Client::connect(&address, ""), 0x10);
    type Spoil = fn(&mut Vec<u8>);
    let spoilers: [(u8, i64, Spoil); 4] = [
        (1, 0, |it| it[50] ^= 1),
        (2, -40, |_| ()),
        (2, 40, |_| ()),
        (4, 0, |it| it.truncate(105)),
    ];
    for (reason, skew, spoil) in spoilers {
        let mut client = Client::connect(&address, ARP);
        let mut response = client.response(1, now().wrapping_add_signed(skew));
        spoil(&mut response);
        client.send(&response);
        expect_rejection(client, reason);
    }
    Client::admitted(&address, 1);
    expect_rejection(silent, 2);
    let storm = |_: &_| Client::connect(&address, ARP).recv_frame().1 == [0xC3, 3];
    assert!((0..20_000).find(storm).is_some());

    let (mut browser, mut answer) =
        (std::net::TcpStream::connect(&address).unwrap(), String::new());
    browser
        .write_all(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        .and(browser.read_to_string(&mut answer))
        .unwrap();
    let body = answer.split_once("\r\n\r\n").unwrap().1;
    assert!(
        answer.starts_with("HTTP/1.1 426") && answer.contains(&format!("Length: {}\r", body.len()))
    );
}

#[test]
fn every_route_gets_one_status_and_the_newest_connection_of_a_key_its_messages() {
    on_each_back_end("", |_, mut server, address| {
        let [mut first, mut old, mut new] =
            [1, 2, 2].map(|number| Client::admitted(address, number));
        for len in [0, 5, 65_535] {
            assert_eq!(first.route(&new.key, &vec![7; len]), 0);
            new.expect_message(&first.key, &vec![7; len]);
        }
        assert_eq!([65_536, 2_000_000].map(|len| first.route(&new.key, &vec![0; len])), [3, 3]);
        assert_eq!(first.route(&[9; 32], b""), 1);
        // In fragments, with a ping between them.
        old.send_frame(0x02, &[1]);
        old.send_frame(0x89, b"alive");
        old.send_frame(0x80, &[&first.key[..], b"from the old"].concat());
        assert_eq!((old.recv_frame(), old.recv()[33]), ((0x8A, b"alive".into()), 0));
        first.expect_message(&old.key, b"from the old");
        old.send(b"\x04echo");
        assert_eq!(old.recv(), b"\x05echo");
        old.send_frame(0x88, &[]);
        assert_eq!((old.expect_close(), first.route(&new.key, b"still")), (1000, 0));

        assert_eq!((0..130).filter(|_| first.route(&[9; 32], b"") == 2).count(), 15);
        first.send_frame(0x81, b"text");
        assert_eq!(first.expect_close(), 1003);
        server.signal(Signal::TERM);
        server.finish();
        assert_eq!((new.recv().len(), new.expect_close()), (38, 1001));
    });
}

#[test]
fn a_client_that_does_not_read_has_a_bounded_queue_and_loses_nothing_that_was_confirmed() {
    on_each_back_end(
        "--arp-messages-per-minute 1000000 --arp-bytes-per-minute 1000000000",
        |_, _server, address| {
            let [mut sender, mut deaf] = [1, 2].map(|number| Client::admitted(address, number));
            let queued = (0..20_000_u16)
                .take_while(|number| {
                    sender.route(&deaf.key, &number.to_le_bytes().repeat(500)) == 0
                })
                .count() as u16;
            assert!((256..10_000).contains(&queued), "{queued}");
            (0..queued).for_each(|number| {
                deaf.expect_message(&sender.key, &number.to_le_bytes().repeat(500))
            });
            eventually("it has room again", || sender.route(&deaf.key, b"") == 0);
        },
    );
}

const NO_RATES: &str = "--arp-messages-per-minute 1000000 --arp-bytes-per-minute 100000000000";

/// Sends until the relay refuses, and returns the status with which it has.
fn fill_queue(sender: &mut Client, deaf: &Client, len: usize) -> u8 {
    let payload = vec![7; len];
    (0..20_000).map(|_| sender.route(&deaf.key, &payload)).find(|&status| status != 0).unwrap()
}

#[test]
fn past_the_total_of_all_queues_only_clients_that_keep_up_get_messages() {
    let flags = format!("{NO_RATES} --arp-queue 100000 --arp-total-queue-bytes 100000");
    on_each_back_end(&flags, |_, _server, address| {
        let [mut sender, deaf, mut reader] =
            [1, 2, 3].map(|number| Client::admitted(address, number));
        // With no refusal before its own limit of 1 MiB, it would be closed, which is status 1.
        assert_eq!(fill_queue(&mut sender, &deaf, 10_000), 2);
        for _ in 0..100 {
            assert_eq!(sender.route(&reader.key, &[1; 10_000]), 0);
            reader.expect_message(&sender.key, &[1; 10_000]);
        }
        assert_ne!(sender.route(&deaf.key, b""), 1);
    });
}

#[test]
fn well_past_the_total_the_longest_queue_is_given_up() {
    on_each_back_end(&format!("{NO_RATES} --arp-total-queue-bytes 1000"), |_, _server, address| {
        let [mut sender, mut deaf, mut reader] =
            [1, 2, 3].map(|number| Client::admitted(address, number));
        // The part of a message that its socket had no room for may be too small. A pong adds to that.
        if fill_queue(&mut sender, &deaf, 60_000) == 2 {
            deaf.send(&[4; 60_000]);
        }
        eventually("it is closed", || fill_queue(&mut sender, &deaf, 60_000) == 1);
        assert_eq!(sender.route(&reader.key, &[1; 3000]), 0);
        reader.expect_message(&sender.key, &[1; 3000]);
    });
}

#[test]
fn only_a_named_proxy_is_believed_and_only_pings_keep_a_silent_client() {
    let hive = TestHive::new();
    let claiming = |address: &str, chain: &str| {
        let mut client = Client::connect(address, &format!("{ARP}X-Forwarded-For: {chain}\r\n"));
        (client.recv_frame().0 == 0x82, client)
    };
    for (flags, expected) in
        [("", [true, false, false]), ("--arp-trusted-proxy 127.0.0.0/8", [true, true, false])]
    {
        let (server, address) = relay(&hive, &format!("--arp-max-per-address 1 {flags}"));
        let clients = ["192.0.2.1", "192.0.2.2, 127.0.0.9", "192.0.2.3, 192.0.2.1"]
            .map(|chain| claiming(&address, chain));
        assert_eq!(clients.each_ref().map(|it| it.0), expected);
        drop(server);
    }
    std::fs::write(
        hive.scratch().join("serve.toml"),
        "[arp]\nlisten = '127.0.0.1:0'\nidle_timeout = 2",
    )
    .unwrap();
    let (_server, address) = relay(&hive, "--config serve.toml");
    let [mut pinging, silent] = [1, 2].map(|number| Client::admitted(&address, number));
    let closing = std::thread::spawn(|| silent.expect_close());
    eventually("the silent one is closed", || {
        pinging.send_frame(0x89, b"");
        pinging.recv_frame().0 == 0x8A && closing.is_finished()
    });
    assert_eq!(
        (closing.join().unwrap(), pinging.route(key(2).public().as_bytes(), b"")),
        (1000, 1)
    );
}

#[test]
fn clients_reach_only_the_exported_nodes_and_those_can_answer() {
    on_each_back_end("--arp-export public*", |hive, _server, address| {
        let (public, private, mut client) =
            (hive.join("public"), hive.join("private"), Client::admitted(address, 1));
        assert_eq!(
            [&public, &private].map(|node| client.route(node.key().as_bytes(), b"hello")),
            [0, 1]
        );
        let mut inbox = public.inbox().unwrap();
        let message = inbox.recv(PATIENCE).unwrap();
        assert_eq!((message.sender(), message.payload()), (key(1).public(), &b"hello"[..]));
        assert_eq!(private.presence().unwrap().broadcast(None, b"among us").unwrap().delivered, 1);
        public
            .send(message.sender_name(), b"welcome")
            .and_then(|_| public.flush(PATIENCE))
            .unwrap();
        client.expect_message(public.key().as_bytes(), b"welcome");
        run(hive, &format!("send {} secret --sealed", key(1).public())).ok();
        let frame = client.recv();
        assert_eq!(
            key(1)
                .unseal(&hivesync::Key::from_bytes(frame[1..33].try_into().unwrap()), &frame[33..])
                .unwrap(),
            b"secret"
        );
        assert_eq!(
            [(); 3].map(|()| client.route(public.key().as_bytes(), &[0; 60_000])),
            [0, 0, 2]
        );
        drop(client);
        eventually("it is offline", || public.send(key(1).public(), b"").is_err());
    });
}

#[test]
fn a_node_that_does_not_read_keeps_no_client_from_another() {
    let hive = TestHive::new();
    let (_server, address) = relay(&hive, "--arp-export * --arp-max-per-address 1000");
    let [deaf, other] = ["deaf", "other"].map(|name| hive.join(name));
    let route = |number, node: &hivesync::Node| {
        Client::admitted(&address, number).route(node.key().as_bytes(), b"")
    };
    assert_eq!((1..=130).filter(|&number| route(number, &deaf) == 0).count(), 64);
    assert_eq!(route(131, &other), 0);
}

#[test]
fn a_thousand_clients_that_have_sent_large_messages_cost_under_50_kb_each() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    on_each_back_end("--arp-max-per-address 1000", |_, server, address| {
        let resident_kib = || -> u64 {
            let status = std::fs::read_to_string(format!("/proc/{}/status", server.id())).unwrap();
            status
                .split_once("VmRSS:")
                .unwrap()
                .1
                .split_whitespace()
                .next()
                .unwrap()
                .parse()
                .unwrap()
        };
        let before = resident_kib();
        let mut clients: Vec<_> =
            (0..1000).map(|number| Client::admitted(address, number)).collect();
        for index in 0..1000 {
            let (from, to) = (clients[index].key, clients[(index + 1) % 1000].key);
            assert_eq!(clients[index].route(&to, &[1; 60_000]), 0);
            clients[(index + 1) % 1000].expect_message(&from, &[1; 60_000]);
        }
        let bytes = (resident_kib() - before) * 1024 / 1000;
        println!("{bytes} bytes a client");
        assert!(bytes < 50_000, "{bytes}");
    });
}

#[test]
fn a_web_page_is_let_in_only_if_its_origin_is_listed() {
    let hive = TestHive::new();
    run(&hive, "serve --arp-listen 127.0.0.1:0 --arp-origin https://a.example/page")
        .fails(2, &["is no origin"]);
    let (_server, address) = relay(&hive, "--arp-origin https://Console.example");
    let status = |origin: &str| {
        let mut socket = std::net::TcpStream::connect(&address).unwrap();
        let upgrade = "Host: relay\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
            Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
        write!(socket, "GET / HTTP/1.1\r\n{upgrade}{ARP}{origin}\r\n").unwrap();
        let mut start = [0; 12];
        socket.read_exact(&mut start).unwrap();
        String::from_utf8_lossy(&start[9..]).into_owned()
    };
    assert_eq!([status(""), status("Origin: https://console.example\r\n")], ["101"; 2]);
    for origin in
        ["https://other.example", "null", "http://console.example", "https://console.example.com"]
    {
        assert_eq!(status(&format!("Origin: {origin}\r\n")), "403", "{origin}");
    }
}

#[test]
fn a_message_with_a_time_to_live_is_not_given_to_a_relay() {
    let hive = TestHive::new();
    let (_server, address) = relay(&hive, "");
    let _client = Client::admitted(&address, 1);
    let send = format!("send {} go --time-to-live 60 --timeout 60", key(1).public());
    run(&hive, &send).fails(1, &["cannot have a time to live"]);
}
