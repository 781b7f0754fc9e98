//! The bytes of the link protocol.

use hivesync_codec::Error;
use hivesync_codec::link::*;

use crate::support::frame;

#[test]
fn every_item_reads_back() {
    let greeting = Greeting {
        version: 1,
        capabilities: 0,
        incarnation: u64::MAX,
        timeout_ms: 3000,
        clock_ns: 1 << 60,
        hive_key: &[1; 32],
        hive_proof: &[2; 64],
        token: &[5; 200],
    };
    let node =
        Identity { number: 7, key: &[3; 32], proof: &[4; 64], name: "planner", advert: "plan" };
    let known = Some(Known { catalog: 1, source: 2, tick: 3, position: u64::MAX });
    let step = Stamp { tick: 1, time_ns: i64::MIN, lag_us: i64::MAX, position: -1 };
    let chain = Some(Chain { sequence: 9, back: 2, keep: true });
    let update =
        Update { id: 1, writer_alive: true, source: Some(5), chain, step, frames: &[1, 9] };
    let stamp = hivesync_codec::link::SampleStamp { publisher: 9, sequence: 1 << 40, time_ns: -5 };
    for item in [
        Item::Hello(greeting),
        Item::Welcome(greeting),
        Item::Node(node),
        Item::Gone(7),
        Item::Subscribe { id: 1, subject: Subject::Table, name: "arm/joints", known },
        Item::Subscribe { id: 2, subject: Subject::Topic, name: "log", known: None },
        Item::Unsubscribe(1),
        Item::Refused(300),
        Item::Repair { id: 1, positions: 8..65_535 },
        Item::Update(update),
        Item::Update(Update { source: None, chain: None, ..update }),
        Item::Sample { id: 2, missed: 3, stamp: None, payload: &[7; 200] },
        Item::Sample { id: 2, missed: 3, stamp: Some(stamp), payload: &[7; 65_535] },
        Item::FrameStamp { id: 2, stamp },
        Item::Part { id: 2, is_last: true, payload: &[7; 200] },
        Item::Subscribe { id: 3, subject: Subject::Document, name: "list", known: None },
        Item::Open { flow: 1, to: 2, requests: true, from: node },
        Item::Route { flow: 1, payload: &[8; 65_535] },
        Item::TimedRoute { flow: 1, deadline_ns: u64::MAX, payload: &[8; 65_535] },
        Item::Failed { id: 1, cause: "no room" },
        Item::End(1),
        Item::Stale(1),
        Item::Listed,
        Item::Suspended(-5),
        Item::Status { flow: 1, messages: 2, bytes: 3, offline: true },
    ] {
        let bytes = frame(|out| item.write_with_length(out));
        assert_eq!(Item::take(&mut &bytes[..bytes.len() - 1], 1 << 20), Ok(None));
        let mut stream = &bytes[..];
        assert_eq!(Item::parse(Item::take(&mut stream, 1 << 20).unwrap().unwrap()), Ok(item));
        assert!(stream.is_empty());
    }
}

#[test]
fn a_message_and_a_tick_have_the_documented_bytes() {
    let route = frame(|out| Item::Route { flow: 1, payload: b"go" }.write_with_length(out));
    assert_eq!(route, [4, 0x0B, 1, b'g', b'o']);
    let chunk = LinkFrame::Chunk { stream: Stream::Messages, index: Some(200), bytes: &route };
    assert_eq!(frame(|out| chunk.write(out))[..4], [0x15, 0x81, 0x48, 5]);
    let step = Stamp { tick: 1, time_ns: 1_000_000, lag_us: 0, position: 1 };
    let update = Update { id: 3, writer_alive: true, source: None, chain: None, step, frames: &[] };
    assert_eq!(frame(|out| Item::Update(update).write(out)), [0x21, 3, 2, 0xFA, 0x89, 0, 0, 2]);
}

#[test]
fn a_huge_length_is_refused_before_its_bytes_come() {
    let refusal = Item::take(&mut &[0x8F, 0xFF, 0xFF, 0xFF, 0x7F][..], 1000).unwrap_err();
    assert!(matches!(refusal, Error::TooLarge { size: 0xFFFF_FFFF, limit: 1000, .. }));
    assert!(Item::take(&mut &[0xFF; 12][..], 1000).is_err());
}

#[test]
fn an_acknowledgement_covers_what_is_not_missing_within_its_span() {
    let ack = Ack { largest: 20, delay_us: 0, span: 10, missing: &[0b101] };
    let covered: Vec<_> = (0..30).filter(|&number| ack.covers(number)).collect();
    assert_eq!(covered, [10, 11, 12, 13, 14, 15, 16, 18, 20]);
}

#[test]
fn a_short_opening_is_refused() {
    let opening =
        |len| frame(|out| Packet::Opening { version: 9, noise: &vec![0; len] }.write(out));
    let room = OPENING_BYTES - Packet::OPENING_HEADER_BYTES;
    assert!(matches!(Packet::parse(&opening(room)), Ok(Packet::Opening { version: 9, .. })));
    assert!(Packet::parse(&opening(room - 1)).is_err());
}
