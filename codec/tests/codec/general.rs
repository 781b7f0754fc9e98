use hivesync_codec::Error;
use hivesync_codec::general::{GeneralFrame, MessageType, Reassembler, is_general};
use hivesync_codec::stf::{ActorAddress, Compression};
use hivesync_codec::table::{Encoding, Header};

use crate::support::{f32_catalog, frame};

fn bytes(frame: &GeneralFrame<'_>) -> Vec<u8> {
    crate::support::frame(|out| frame.write(out).unwrap())
}

fn full(payload: Vec<u8>) -> GeneralFrame<'static> {
    let mut frame = GeneralFrame::new(MessageType::Reply, payload);
    (frame.time_ms, frame.urgent, frame.correlation, frame.stream) =
        (0x0102_0304, true, Some(5), Some(6));
    frame.addresses =
        Some(["a", "b"].map(|node| ActorAddress { node: node.into(), ..ActorAddress::default() }));
    frame
}

#[test]
fn frames_have_the_documented_bytes_and_no_prefix_parses() {
    assert_eq!(
        bytes(&GeneralFrame::new(MessageType::Ping, &[][..])),
        b"SX\x80\x20\0\0\0\0\0\0\0\0"
    );
    let expected =
        b"SX\xBC\x02\x01\x02\x03\x04\0\0\0\x15\0\0\0\x05\0\0\0\x06\x20\x01a\0\0\0\x20\x01b\0\0\0!";
    assert_eq!(bytes(&full(b"!".into())), expected);
    assert_eq!(GeneralFrame::parse(expected), Ok(full(b"!".into())));
    assert_eq!(GeneralFrame::len_from_header(expected.first_chunk().unwrap()), Ok(expected.len()));
    (0..expected.len()).for_each(|len| {
        assert!(matches!(GeneralFrame::parse(&expected[..len]), Err(Error::Truncated { .. })))
    });
    assert!(matches!(
        GeneralFrame::len_from_header(b"SX\x80\x01\0\0\0\0\xFF\0\0\0"),
        Err(Error::TooLarge { .. })
    ));
}

#[test]
fn every_type_crosses_and_neither_header_passes_for_the_other() {
    let codes = (1..=6).chain(0x10..=0x15).chain(0x20..=0x24).chain(0x30..=0x34);
    assert!(MessageType::ALL.iter().map(|&message_type| message_type as u8).eq(codes));
    for &message_type in MessageType::ALL {
        let bytes = bytes(&GeneralFrame::new(message_type, &[][..]));
        assert!(is_general(&bytes) && Header::parse(&bytes).is_err());
        assert_eq!(GeneralFrame::parse(&bytes).unwrap().message_type, message_type);
    }
    let catalog = frame(|out| f32_catalog(Encoding::Packed, 2, 0.0).write_frame(0, out));
    assert!(!is_general(&catalog) && GeneralFrame::parse(&catalog).is_err());
}

#[test]
fn compressed_and_split_frames_come_together_in_any_order() {
    let mut random = fastrand::Rng::with_seed(1);
    let payloads = [Compression::Zstd, Compression::Lz4]
        .map(|method| (method, (0..20_000).map(|_| random.u8(..2)).collect::<Vec<_>>()));
    let mut packets = Vec::new();
    for (message, (method, payload)) in (0..).zip(&payloads) {
        let mut frame = full(payload.clone());
        frame.compress(*method).unwrap();
        assert!(frame.compressed && matches!(frame.expanded(19_999), Err(Error::TooLarge { .. })));
        packets.extend(frame.split(message, 200).unwrap().map(|part| bytes(&part)));
    }
    assert!(packets.len() > 20 && packets.iter().all(|packet| packet.len() <= 200));
    random.shuffle(&mut packets);
    packets.insert(1, packets[0].clone());
    let mut reassembler = Reassembler::new(1 << 20);
    let whole: Vec<_> = packets
        .iter()
        .filter_map(|packet| reassembler.push(GeneralFrame::parse(packet).unwrap()).unwrap())
        .collect();
    assert_eq!(whole.len(), 2);
    for (_, payload) in &payloads {
        assert!(whole.iter().any(
            |frame| frame.expanded(20_000).unwrap() == &payload[..] && frame.stream == Some(6)
        ));
    }
    assert!(full(vec![1]).split(0, 200).unwrap().eq([full(vec![1])]));
    assert!(full(vec![1; 99]).split(0, 40).is_err());
}

#[test]
fn reassembly_gives_up_the_oldest_rather_than_grow() {
    let (frame, mut reassembler) =
        (GeneralFrame::new(MessageType::Send, vec![0; 2000]), Reassembler::new(3000));
    for message in 0..100 {
        assert_eq!(reassembler.push(frame.split(message, 1020).unwrap().next().unwrap()), Ok(None));
    }
    assert_eq!(reassembler.dropped(), 98);
    assert_eq!(
        reassembler.push(frame.split(99, 1020).unwrap().nth(1).unwrap()),
        Ok(Some(frame.clone()))
    );
    assert!(matches!(
        reassembler.push(frame.split(98, 500).unwrap().nth(1).unwrap()),
        Err(Error::Malformed { .. })
    ));
    let huge = GeneralFrame::new(MessageType::Send, vec![0; 4000]);
    assert!(
        huge.split(7, 1020)
            .unwrap()
            .any(|part| matches!(reassembler.push(part), Err(Error::TooLarge { .. })))
    );
}
