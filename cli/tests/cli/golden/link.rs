//! The link protocol: its items and frames, and a dialler's handshake against a real bridge.

use std::net::UdpSocket;

use hivesync::SecretKey;
use hivesync_codec::link::*;
use hivesync_testkit::PATIENCE;

use super::{records, written};
use crate::serving::{await_notice, keyed_hive};
use crate::{run, start};

const NO_PROOF: [u8; 64] = [0; 64];

fn greeting(hive_key: &[u8; 32]) -> Greeting<'_> {
    let (version, capabilities, incarnation, timeout_ms, clock_ns) = (1, 0, 77, 600_000, 1 << 40);
    Greeting {
        version,
        capabilities,
        incarnation,
        timeout_ms,
        clock_ns,
        hive_key,
        hive_proof: &NO_PROOF,
        token: &[],
    }
}

#[test]
fn items() {
    let node = Identity { number: 7, key: &[3; 32], proof: &[4; 64], name: "arm", advert: "grasp" };
    let known = Some(Known { catalog: 1, source: 2, tick: 3, position: 4 });
    let step = Stamp { tick: 1, time_ns: 1_000_000, lag_us: -3, position: 2 };
    let chain = Some(Chain { sequence: 9, back: 2, keep: true });
    let items = [
        Item::Welcome(Greeting { token: b"token", ..greeting(&[1; 32]) }),
        Item::Node(node),
        Item::Listed,
        Item::Gone(7),
        Item::Subscribe { id: 1, subject: Subject::Table, name: "arm/joints", known },
        Item::Subscribe { id: 2, subject: Subject::Topic, name: "log", known: None },
        Item::Subscribe { id: 3, subject: Subject::Bulk, name: "camera", known: None },
        Item::Unsubscribe(1),
        Item::Refused(300),
        Item::Repair { id: 1, positions: 8..16 },
        Item::Update(Update {
            id: 1,
            writer_alive: true,
            source: Some(5),
            chain,
            step,
            frames: &[1, 9],
        }),
        Item::Stale(1),
        Item::Sample { id: 2, missed: 3, stamp: None, payload: b"started" },
        Item::Piece { id: 3, missed: 1, len: 70_000, offset: 16_384, payload: b"pixels" },
        Item::Open { flow: 1, to: 2, requests: true, from: node },
        Item::Route { flow: 1, payload: b"stop" },
        Item::Status { flow: 1, messages: 2, bytes: 3, offline: true },
        Item::End(1),
    ];
    let golden = records("link-items-1.hex", || {
        items.iter().map(|it| written(|out| it.write(out))).collect()
    });
    assert_eq!(golden.iter().map(|it| Item::parse(it).unwrap()).collect::<Vec<_>>(), items);
}

#[test]
fn frames() {
    let frames = [
        LinkFrame::Ack(Ack { largest: 300, delay_us: 20, span: 10, missing: &[0b101] }),
        LinkFrame::AckNow,
        LinkFrame::Ping(1 << 40),
        LinkFrame::Pong { echo_ns: 1 << 40, clock_ns: 5 },
        LinkFrame::Close(CloseReason::IDLE),
        LinkFrame::Loose(b"item"),
        LinkFrame::Chunk { stream: Stream::Messages, index: None, bytes: b"tcp" },
        LinkFrame::Chunk { stream: Stream::Samples, index: Some(200), bytes: b"udp" },
    ];
    let golden = records("link-frames-1.hex", || {
        frames.iter().map(|it| written(|out| it.write(out))).collect()
    });
    assert_eq!(
        golden.iter().map(|it| LinkFrame::take(&mut &it[..]).unwrap()).collect::<Vec<_>>(),
        frames
    );
}

/// Its keys are fixed, so its OPENING is always the same.
fn dialler() -> snow::HandshakeState {
    let builder = snow::Builder::new("Noise_XX_25519_ChaChaPoly_BLAKE2s".parse().unwrap());
    let builder =
        builder.prologue(b"hivesync link 1").unwrap().local_private_key(&[1; 32]).unwrap();
    builder.fixed_ephemeral_key_for_testing_only(&[2; 32]).build_initiator().unwrap()
}

fn noise(state: &mut snow::HandshakeState, payload: &[u8]) -> Vec<u8> {
    let mut message = [0; 512];
    let len = state.write_message(payload, &mut message).unwrap();
    message[..len].into()
}

/// The OPENING, the payload of the PROOF, and the first sealed frames, which lack only the hive's proof.
fn recorded_dialler(bridge: &SecretKey, hive: &SecretKey) -> Vec<Vec<u8>> {
    use snow::resolvers::{CryptoResolver, DefaultResolver};
    let mut pair = DefaultResolver.resolve_dh(&snow::params::DHChoice::Curve25519).unwrap();
    pair.set(&[1; 32]);
    let signature = bridge.sign(&[b"hivesync: my Noise key is ", pair.pubkey()].concat());
    let opening = noise(&mut dialler(), &[0; 217]);
    let items = written(|out| {
        Item::Hello(greeting(hive.public().as_bytes())).write_with_length(out);
        Item::Subscribe { id: 1, subject: Subject::Table, name: "t", known: None }
            .write_with_length(out);
    });
    vec![
        written(|out| Packet::Opening { version: 1, noise: &opening }.write(out)),
        Credentials { key: *bridge.public().as_bytes(), signature }.to_bytes(),
        written(|out| {
            LinkFrame::Chunk { stream: Stream::Control, index: Some(0), bytes: &items }.write(out)
        }),
    ]
}

#[test]
fn a_handshake_that_brings_a_table() {
    let [bridge_key, hive_key] = [3, 4].map(|seed| SecretKey::from_seed(&[seed; 32]));
    let golden = records("link-dialler-1.hex", || recorded_dialler(&bridge_key, &hive_key));
    let ([opening, credentials, mut greeting], (hive, _)) =
        (golden.try_into().unwrap(), keyed_hive());
    run(&hive, "set t elbow=0.25").ok();
    let listen = "serve --key host.key --listen udp://127.0.0.1:0 --link-timeout 600";
    let mut server = start(&hive, &format!("{listen} --allow old={}", bridge_key.public()));
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(await_notice(&mut server, "listening on udp://")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut state, [mut packet, mut plain]) = (dialler(), [[0; 2048]; 2]);

    noise(&mut state, &[0; 217]);
    socket.send(&opening).unwrap();
    let len = socket.recv(&mut packet).unwrap();
    assert_eq!((packet[0], state.read_message(&packet[1..len], &mut plain)), (2, Ok(96)));
    socket.send(&[&[3], &noise(&mut state, &credentials)[..]].concat()).unwrap();

    let proof = hive_key.sign(
        &[b"hivesync: my hive is at this end of ", state.get_handshake_hash(), &[1]].concat(),
    );
    let place = greeting.windows(64).position(|bytes| bytes == NO_PROOF).unwrap();
    greeting[place..][..64].copy_from_slice(&proof);
    let keys = state.into_stateless_transport_mode().unwrap();
    let len = keys.write_message(0, &greeting, &mut packet).unwrap();
    socket.send(&[&[4, 0, 0, 0], &packet[..len]].concat()).unwrap();
    await_notice(&mut server, "the link to old is up");
    let mut heard = Vec::<u8>::new();
    for _ in 0..100 {
        let len = socket.recv(&mut packet).unwrap();
        let number = u32::from_be_bytes([0, packet[1], packet[2], packet[3]]);
        let len = keys.read_message(number.into(), &packet[4..len], &mut plain).unwrap();
        heard.extend(&plain[..len]);
        if heard.windows(5).any(|bytes| bytes == b"elbow") {
            return;
        }
    }
    panic!("the table does not come");
}
