//! What strangers and rogues send is refused, within bounded memory.

use std::net::SocketAddr;

use hivesync::SecretKey;
use hivesync::bridge_support::BridgeNode;
use hivesync_codec::link::{Identity, Item, OPENING_BYTES, Packet, Stream, Subject};
use hivesync_netbridge::Peer;
use hivesync_netbridge::limits::{HANDSHAKES_PER_SECOND_PER_ADDRESS, MAX_HANDSHAKES};
use hivesync_netbridge::simulation::{Action, Path, PathId};
use hivesync_testkit::{hostile, path_from, setting};

use super::*;

fn opening(version: u16) -> Vec<u8> {
    let mut packet = Vec::new();
    Packet::Opening { version, noise: &[9; OPENING_BYTES - Packet::OPENING_HEADER_BYTES] }
        .write(&mut packet);
    packet
}

/// Gives host 1 a datagram from a stranger, and returns its answers.
fn request_dial(network: &mut Network, from: SocketAddr, packet: &[u8]) -> Vec<Vec<u8>> {
    let now = network.clock(1);
    let wire = path_from(from);
    let mut answers = Vec::new();
    network.hub(1).datagram(wire, packet, now);
    network.hub(1).take_actions(|action| match action {
        Action::Send(to, bytes) if to == wire => answers.push(bytes.to_vec()),
        action => panic!("{action:?}"),
    });
    answers
}

#[test]
fn an_unknown_key_is_refused_and_both_sides_say_what_to_do() {
    for carrier in CARRIERS {
        let mut network = Network::new(1, 2, carrier, &[[0, 1]]);
        network.hosts[0].key = SecretKey::from_seed(&[77; 32]);
        (0..2).for_each(|host| network.start(host));
        let mut counter = Counter::new(&network);
        counter.commit();
        network.run(10_000);
        assert!(!network.is_up(0, 1) && !network.is_up(1, 0) && counter.mirrored().is_none());
        assert!(network.has_said(1, &format!("{} is not allowed", network.hosts[0].key.public())));
        assert!(network.has_said(0, "does not allow this bridge's key"));
        assert_eq!(network.hosts[0].events.len(), 1, "it says so once");
    }
}

#[test]
fn a_dialler_refuses_a_listener_with_another_key() {
    let mut network = Network::new(1, 2, Carrier::Tcp, &[[0, 1]]);
    network.hosts[1].key = SecretKey::from_seed(&[77; 32]);
    (0..2).for_each(|host| network.start(host));
    network.run(1000);
    assert!(network.has_said(0, "which is not this peer's") && !network.is_up(1, 0));
}

#[test]
fn replayed_and_tampered_datagrams_are_counted_and_change_nothing() {
    let mut network = Network::new(1, 2, Carrier::Udp, &[[0, 1]]);
    network.captured = Some(Vec::new());
    (0..2).for_each(|host| network.start(host));
    let (sender, mut inbox) = (join(&network, 0, "a"), join(&network, 1, "b").inbox().unwrap());
    network.run_until("it can send", |_| sender.send("h1:b", b"once").is_ok());
    network.run(100);
    let mut forged = 0;
    for (host, wire, packet) in network.captured.take().unwrap() {
        for bit in 0..8 * packet.len() {
            let mut tampered = packet.clone();
            tampered[bit / 8] ^= 1 << (bit % 8);
            network.send(host, wire, tampered);
        }
        forged += u64::from(host == 0) * (8 * packet.len() as u64 + 1);
        network.send(host, wire, packet);
    }
    let counts = network.counts(1, 0);
    assert_eq!(
        (counts.packets_rejected, counts.connections, counts.messages_received),
        (forged, 1, 1)
    );
    assert!(inbox.try_recv().unwrap().is_some() && inbox.try_recv().unwrap().is_none());
}

#[test]
fn a_whole_replayed_session_makes_no_link() {
    let mut network = Network::new(1, 2, Carrier::Udp, &[[0, 1]]);
    network.captured = Some(Vec::new());
    (0..2).for_each(|host| network.start(host));
    network.run(100);
    network.hosts[0].hub = None;
    network.run(4000);
    for (_, _, packet) in network.captured.take().unwrap().iter().filter(|it| it.0 == 0) {
        request_dial(&mut network, ([10, 0, 0, 9], 9).into(), packet);
    }
    assert_eq!(network.counts(1, 0).connections, 1);
}

#[test]
fn no_answer_to_a_stranger_is_longer_than_its_packet_or_ever_repeated() {
    let mut network = Network::pair(Carrier::Udp);
    let stranger = |port| SocketAddr::from(([10, 0, 0, 9], port));
    let answers = request_dial(&mut network, stranger(1), &opening(1));
    assert!(answers.len() == 1 && answers[0].len() < OPENING_BYTES);
    assert!(request_dial(&mut network, stranger(2), &opening(1)[..OPENING_BYTES - 1]).is_empty());
    let answers = request_dial(&mut network, stranger(3), &opening(7));
    assert_eq!(Packet::parse(&answers[0]), Ok(Packet::Mismatch { version: 1 }));
    let now = network.clock(1);
    for step in 1..400 {
        network.hub(1).turn(now + step * 10_000_000, None).unwrap();
        network.hub(1).take_actions(|action| {
            assert!(!matches!(action, Action::Send(to, _) if to == path_from(stranger(1))));
        });
    }
    let said: Vec<_> =
        std::iter::from_fn(|| network.hub(1).next_event()).map(|it| it.to_string()).collect();
    assert!(said[0].contains("version 7") && said[0].contains("version 1"), "{said:?}");
    assert!(said.iter().any(|it| it.contains("not finished in time")), "{said:?}");
}

#[test]
fn a_flood_of_stalled_handshakes_is_limited_in_rate_and_memory_and_keeps_no_peer_out() {
    let mut network = Network::new(1, 2, Carrier::Udp, &[[0, 1]]);
    network.start(1);
    let from_one = (0..1000)
        .flat_map(|port| request_dial(&mut network, ([10, 0, 0, 9], port).into(), &opening(1)));
    assert_eq!(from_one.count() as u64, HANDSHAKES_PER_SECOND_PER_ADDRESS);
    let memory = allocation_counter::measure(|| {
        for step in 0..1500_u32 {
            request_dial(&mut network, (step.to_be_bytes(), 1).into(), &opening(1));
            network.run(3);
        }
    });
    assert!(memory.bytes_max < 8192 * MAX_HANDSHAKES as u64, "{memory:?}");
    assert!(network.hosts[1].events.len() < 30);
    network.start(0);
    let mut port = 0;
    network.run_until("the peer is in", |network| {
        port += 1;
        request_dial(network, ([10, 0, 0, 9], port).into(), &opening(1));
        network.is_up(1, 0)
    });
}

#[test]
fn a_huge_declared_length_takes_no_memory() {
    for (carrier, stream) in
        CARRIERS.into_iter().flat_map(|it| Stream::ALL.map(|stream| (it, stream)))
    {
        let mut network = Network::pair(carrier);
        let memory = allocation_counter::measure(|| {
            network.hub(0).send_raw(Some(stream), &[0x8F, 0xFF, 0xFF, 0xFF, 0x7F, 0, 0]);
            network.run(10);
        });
        assert!(network.has_said(1, "past the limit") && memory.bytes_max < 1 << 20, "{memory:?}");
    }
}

#[test]
fn a_peer_cannot_speak_as_a_node_of_a_third_hive() {
    let mut network = Network::new(1, 3, Carrier::Tcp, &[[0, 1]]);
    (0..2).for_each(|host| network.start(host));
    let (victim, mut inbox) =
        (join(&network, 2, "captain"), join(&network, 1, "crew").inbox().unwrap());
    // All that host 2 tells its peers of that node.
    let known = BridgeNode::new(join(&network, 2, "looker")).nodes().remove(0);
    let from = Identity {
        number: 9,
        key: known.key.as_bytes(),
        proof: &known.proof,
        name: "captain",
        advert: "",
    };
    for claim in [Item::Node(from), Item::Open { flow: 9, to: 1, requests: false, from }] {
        network.run_until("the link is up", |it| it.is_up(0, 1) && it.is_up(1, 0));
        network.hosts[1].events.clear();
        let mut bytes = Vec::new();
        claim.write_with_length(&mut bytes);
        Item::Route { flow: 9, payload: b"abandon ship" }.write_with_length(&mut bytes);
        network.hub(0).send_raw(Some(Stream::Control), &bytes);
        network.run(5);
        assert!(network.has_said(1, "speaks as a node that is not of its hive"));
    }
    assert!(inbox.try_recv().unwrap().is_none() && known.key == victim.key());
}

#[test]
fn subscriptions_take_neither_every_readers_place_nor_all_shared_memory() {
    let mut network = Network::pair(Carrier::Tcp);
    let node = join(&network, 0, "reader");
    let mut readers: Vec<_> =
        (0..200).map(|it| node.watch(&format!("h1:t{it:03}")).unwrap()).collect();
    network.run(100);
    assert_eq!(network.hosts[1].hive.files(".table.").len(), 64);
    join(&network, 1, "writer").table("t199").create().unwrap().commit().unwrap();
    network.run_until("it has come all the same", |_| readers[199].latest().is_ok());

    let mut bytes = Vec::new();
    Item::Subscribe { id: 999, subject: Subject::Table, name: "t199", known: None }
        .write_with_length(&mut bytes);
    network.hub(0).send_raw(Some(Stream::Control), &bytes);
    network.run(5);
    assert!(network.has_said(1, "one name twice"));
    assert_eq!(network.hosts[1].hive.files(".table.").len(), 1);
}

#[test]
fn forged_proofs_end_their_call_and_a_forged_mismatch_ends_none() {
    let mut network = Network::new(1, 2, Carrier::Udp, &[[0, 1]]);
    network.weather.delay_ms = 10;
    (0..2).for_each(|host| network.start(host));
    network.run(1);
    let (now, mismatch) = (network.clock(0), [&[5][..], b"HIVE", &[0, 9]].concat());
    network.hub(0).datagram(Path { carrier: Carrier::Udp, id: PathId::Dialled(1) }, &mismatch, now);
    assert!(network.run_until("the link is up", |it| it.is_up(0, 1)).as_millis() < 50);

    let stranger = ([10, 0, 0, 9], 9).into();
    request_dial(&mut network, stranger, &opening(1));
    (0..4).for_each(|_| assert!(request_dial(&mut network, stranger, &[3; 200]).is_empty()));
    network.run(1);
    assert!(network.has_said(1, "does not make hivesync's handshake"));
}

#[test]
fn settings_that_clash_change_nothing() {
    let mut network = Network::pair(Carrier::Tcp);
    let (peer, own) = (network.hosts[0].peers[0].clone(), network.hosts[0].key.public());
    for (peers, problem) in [
        (vec![peer.clone(), peer.clone()], "two peers are named"),
        (vec![peer.clone(), Peer::new("twin", peer.key())], "key of another peer"),
        (vec![Peer::new("me", own)], "own key"),
        (vec![Peer::new("a:b", peer.key())], "bad hive name"),
        (vec![peer.clone().max_hz(f64::NAN)], "max_hz"),
        (vec![peer.max_bytes_per_second(0)], "max_bytes_per_second"),
    ] {
        assert!(network.hub(0).set_peers(peers).unwrap_err().to_string().contains(problem));
        assert!(network.is_up(0, 1));
    }
}

#[test]
fn no_bytes_from_a_peer_panic_or_hang_a_bridge() {
    let mut random = fastrand::Rng::with_seed(setting("HIVESYNC_TEST_SEED", 1));
    let mut bytes = |len| {
        std::iter::repeat_with(|| random.u8(..) >> random.u8(..8)).take(len).collect::<Vec<_>>()
    };
    for round in 0..setting("HIVESYNC_TEST_SCRIPTS", 1000) as usize / 20 {
        (0..2000).for_each(|len| hostile::link_bytes(&bytes(len % 12)));
        (0..200).for_each(|len| hostile::websocket_bytes(&bytes(len)));
        hostile::rogue_source(&bytes(400));
        hostile::rogue_peer(&[vec![round as u8], bytes(400)].concat());
    }
}
