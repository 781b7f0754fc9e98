//! Messages cross in order, and their senders learn what became of them.

use std::time::Duration;

use hivesync::{Error, Inbox, Sender};

use super::*;

fn ends(network: &mut Network) -> (Sender, Inbox) {
    let sender = join(network, 0, "sender").sender("h1:receiver").unwrap();
    let inbox = join(network, 1, "receiver").inbox().unwrap();
    network.run(200);
    (sender, inbox)
}

fn drain(inbox: &mut Inbox) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| inbox.try_recv().unwrap().map(|it| it.to_vec())).collect()
}

#[test]
fn a_receiver_that_does_not_read_fills_its_senders_lane_and_holds_up_no_other() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let (mut sender, mut inbox) = ends(&mut network);
        let mut sent = 0_u8;
        for _ in 0..200 {
            sent += u8::from(sender.send(&[sent; 20_000]).is_ok());
            network.run(1);
        }
        assert!(matches!(sender.send(&[0; 20_000]), Err(Error::Full { .. })) && sent < 25);
        assert!(matches!(sender.flush(Duration::ZERO), Err(Error::TimedOut)));

        let mut other = join(&network, 1, "other").inbox().unwrap();
        network.run(5);
        join(&network, 0, "second").send("h1:other", b"past").unwrap();
        network.run(5);
        assert_eq!(drain(&mut other), [b"past"]);

        let mut got = Vec::new();
        network.run_until("all are confirmed", |_| {
            got.extend(drain(&mut inbox));
            sender.flush(Duration::ZERO).is_ok()
        });
        assert_eq!(got, (0..sent).map(|it| vec![it; 20_000]).collect::<Vec<_>>());
    }
}

#[test]
fn what_a_receiver_left_unread_is_reported() {
    let mut network = Network::pair(Carrier::Tcp);
    let (mut sender, mut inbox) = ends(&mut network);
    assert!((0..5).all(|_| sender.send(b"").unwrap().pending));
    network.run(10);
    sender.flush(Duration::ZERO).unwrap();
    (0..2).for_each(|_| _ = inbox.try_recv().unwrap().unwrap());
    drop(inbox);
    network.run(60);
    assert!(matches!(sender.send(b""), Err(Error::Offline { unread: 3, .. })));
    let _successor = join(&network, 1, "receiver");
    network.run(5);
    assert_eq!(sender.send(b"").unwrap().unread, 0);
}

#[test]
fn what_a_broken_link_left_unconfirmed_is_reported_and_never_sent_again() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let (mut sender, mut inbox) = ends(&mut network);
        network.weather.cuts.push([0, 1]);
        (0..4).for_each(|_| _ = sender.send(b"lost").unwrap());
        network.run(3100);
        assert!(matches!(sender.flush(Duration::ZERO), Err(Error::Offline { unread: 4, .. })));
        assert_eq!(network.counts(0, 1).messages_unconfirmed, 4);
        network.weather.cuts.clear();
        network.run_until("it is back", |_| sender.send(b"new").is_ok());
        network.run(10);
        assert_eq!(drain(&mut inbox), [b"new"]);
    }
}

#[test]
fn a_sender_that_is_not_exported_can_be_answered_by_name_and_by_key() {
    let mut network = Network::pair(Carrier::Udp);
    let closed = network.hosts[0].peers[0].clone().export([]);
    network.hub(0).set_peers(vec![closed]).unwrap();
    let (asker, server) = (join(&network, 0, "asker"), join(&network, 1, "server"));
    network.run(500);
    assert!(matches!(server.send(asker.key(), b""), Err(Error::Offline { .. })));
    asker.send(server.key(), b"question").unwrap();
    let mut inbox = server.inbox().unwrap();
    network.run_until("it has come", |_| {
        let Some(message) = inbox.try_recv().unwrap() else { return false };
        assert_eq!((message.sender_name(), message.sender()), ("h0:asker", asker.key()));
        server.send(message.sender_name(), b"1").and(server.send(message.sender(), b"2")).is_ok()
    });
    network.run(5);
    assert_eq!(drain(&mut asker.inbox().unwrap()), [b"1", b"2"]);
}

#[test]
fn a_sender_that_exits_at_once_is_heard_and_leaves_nothing() {
    let mut network = Network::pair(Carrier::Tcp);
    let (_, mut inbox) = ends(&mut network);
    for number in 0..50 {
        join(&network, 0, "brief").send("h1:receiver", &[number]).unwrap();
        network.run(u64::from(number % 3 == 0));
    }
    network.run(100);
    assert_eq!(drain(&mut inbox), (0..50).map(|it| vec![it]).collect::<Vec<_>>());
    assert!(network.hosts.iter().all(|host| host.hive.files(".lane.").is_empty()));
}

#[test]
fn a_restarted_sender_stays_in_order_however_slow_its_receiver() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let (_, mut inbox) = ends(&mut network);
        let (mut sent, mut got) = (0_u8, Vec::new());
        for life in 0..12 {
            let mut sender = join(&network, 0, "brief").sender("h1:receiver").unwrap();
            for _ in 0..[2, 9, 20][life % 3] {
                network.run(1);
                sent += u8::from(sender.send(&[sent; 20_000]).is_ok());
            }
        }
        network.run_until("all have come", |_| {
            got.extend(inbox.try_recv().unwrap().map(|message| message[0]));
            got.len() == usize::from(sent)
        });
        assert!(got.is_sorted() && sent > 60, "{got:?}");
    }
}

#[test]
fn a_restarted_sender_stays_in_order_when_the_last_packets_of_its_earlier_life_are_lost() {
    let mut network = Network::pair(Carrier::Udp);
    let (_, mut inbox) = ends(&mut network);
    network.weather.loss = 0.2;
    network.weather.delay_ms = 50;
    let mut got = Vec::new();
    for life in 0..200 {
        // Too long for spare copies.
        join(&network, 0, "brief").send("h1:receiver", &[life; 300]).unwrap();
        network.run(60);
        got.extend(drain(&mut inbox).iter().map(|message| message[0]));
    }
    network.weather.loss = 0.0;
    network.run(3000);
    got.extend(drain(&mut inbox).iter().map(|message| message[0]));
    assert_eq!(got, Vec::from_iter(0..200));
}

#[test]
fn a_node_that_never_reads_takes_few_lanes_and_what_is_dropped_is_counted() {
    let mut network = Network::pair(Carrier::Tcp);
    let (mut first, _deaf) = ends(&mut network);
    let mut sent = 0;
    for _ in 0..50 {
        sent += u64::from(first.send(&[0; 60_000]).is_ok());
        network.run(1);
    }
    drop(first);
    for _ in 0..200 {
        sent += u64::from(join(&network, 0, "sender").send("h1:receiver", b"").is_ok());
        network.run(1);
    }
    assert_eq!(network.hosts[0].hive.files(".lane.").len(), 128);
    network.weather.cuts.push([0, 1]);
    network.run(3100);
    assert_eq!(
        network.counts(0, 1).messages_unconfirmed + network.counts(1, 0).messages_received,
        sent
    );
}

#[test]
fn a_flush_reports_a_loss_that_no_send_has() {
    let mut network = Network::pair(Carrier::Tcp);
    let (mut sender, _inbox) = ends(&mut network);
    sender.send(b"lost").unwrap();
    network.start(0);
    network.run(100);
    drop(sender.claim(1).unwrap());
    assert!(matches!(sender.flush(Duration::ZERO), Err(Error::Offline { unread: 1, .. })));
}

#[test]
fn urgent_messages_pass_bulk_data() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let (mut bulk, mut inbox) = ends(&mut network);
        let mut urgent = join(&network, 0, "button").sender("h1:receiver").unwrap().urgent();
        (network.weather.bytes_per_second, network.weather.delay_ms) = (Some(100_000), 5);
        for _ in 0..3000 {
            let _ = bulk.send(&[0; 60_000]);
            drain(&mut inbox);
            network.run(1);
        }
        urgent.send(b"stop").unwrap();
        let took =
            network.run_until("it has come", |_| drain(&mut inbox).contains(&b"stop".into()));
        // One bulk message alone takes 600 ms.
        assert!(took < Duration::from_millis(150) && bulk.backlog() >= 2, "{took:?}");
    }
}
