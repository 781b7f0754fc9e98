use hivesync_codec::Error;
use hivesync_codec::arp::{ArpFrame, MAX_PAYLOAD_BYTES, Rejection, Status};
use proptest::prelude::*;

use crate::support::{frame, seeded};

const KEY: &[u8; 32] = &[7; 32];

#[test]
fn every_frame_has_its_specified_bytes() {
    let response =
        |nonce| ArpFrame::Response { key: KEY, timestamp: 258, signature: &[9; 64], nonce };
    let stamp = [0, 0, 0, 0, 0, 0, 1, 2];
    let cases: [(ArpFrame, &[&[u8]]); 11] = [
        (ArpFrame::Route { to: KEY, payload: b"go" }, &[&[1], KEY, b"go"]),
        (ArpFrame::Deliver { from: KEY, payload: b"" }, &[&[2], KEY]),
        (ArpFrame::Status { to: KEY, status: Status::Offline }, &[&[3], KEY, &[1]]),
        (ArpFrame::Status { to: KEY, status: Status::Oversize }, &[&[3], KEY, &[3]]),
        (ArpFrame::Ping(b"x"), &[&[4], b"x"]),
        (ArpFrame::Pong(b"x"), &[&[5], b"x"]),
        (
            ArpFrame::Challenge { challenge: &[1; 32], relay: KEY, difficulty: 16 },
            &[&[0xC0], &[1; 32], KEY, &[16]],
        ),
        (response(None), &[&[0xC1], KEY, &stamp, &[9; 64]]),
        (response(Some(&[5; 8])), &[&[0xC1], KEY, &stamp, &[9; 64], &[5; 8]]),
        (ArpFrame::Admitted, &[&[0xC2]]),
        (ArpFrame::Rejected(Rejection::UnsupportedVersion), &[&[0xC3, 0x10]]),
    ];
    for (case, parts) in cases {
        assert_eq!(frame(|out| case.write(out).unwrap()), parts.concat());
        assert_eq!(ArpFrame::parse(&parts.concat()), Ok(case));
    }
}

#[test]
fn bad_frames_name_their_fault() {
    let oversize = vec![1; 33 + MAX_PAYLOAD_BYTES + 1];
    assert!(ArpFrame::parse(&oversize[1..]).is_ok());
    let cases: [(&[u8], &str); 6] = [
        (&[], "truncated ARP frame"),
        (&[1; 32], "ends early, after 32 bytes"),
        (&[0x77], "unknown ARP frame type 0x77"),
        (&[0xC2, 0], "bytes follow its end"),
        (&[0xC0; 66], "the difficulty is 192, past the limit of 32"),
        (&oversize, "65536, past the limit of 65535"),
    ];
    for (bytes, fault) in cases {
        let error = ArpFrame::parse(bytes).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
    let mut out = Vec::new();
    let outcome = ArpFrame::Route { to: KEY, payload: &oversize }.write(&mut out);
    assert!(matches!(outcome, Err(Error::TooLarge { .. })) && out.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: seeded().cases * 20, ..seeded() })]

    #[test]
    fn whatever_parses_writes_back_the_same(
        kind in prop::sample::select(vec![0_u8, 1, 2, 3, 4, 5, 0xC0, 0xC1, 0xC2, 0xC3]),
        body in prop::collection::vec(0..40_u8, 0..120),
    ) {
        let bytes = [&[kind], &body[..]].concat();
        if let Ok(parsed) = ArpFrame::parse(&bytes) {
            prop_assert_eq!(frame(|out| parsed.write(out).unwrap()), bytes);
        }
    }
}
