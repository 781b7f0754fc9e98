//! The items, frames and packets that a greeting's capability bits allow.

use hivesync_codec::link::*;

use super::{records, written};

const STEP: Stamp = Stamp { tick: 1, time_ns: 1_000_000, lag_us: -3, position: 2 };

#[test]
fn items() {
    let stamp = SampleStamp { publisher: 5, sequence: 300, time_ns: -7 };
    let first = Update {
        id: 1,
        writer_alive: true,
        source: None,
        chain: None,
        step: STEP,
        frames: &[1, 9],
    };
    let items = [
        Item::Subscribe { id: 4, subject: Subject::Document, name: "list", known: None },
        Item::TimedRoute { flow: 1, deadline_ns: 1 << 40, payload: b"open" },
        Item::Failed { id: 1, cause: "no room" },
        Item::Part { id: 4, is_last: true, payload: b"changes" },
        Item::Sample { id: 2, missed: 3, stamp: Some(stamp), payload: b"started" },
        Item::FrameStamp { id: 3, stamp },
        Item::Suspended(-9),
        Item::Compressed { len: 200, deflated: b"deflated" },
        Item::Ticks { id: 1, first: None, ticks: b"ticks" },
        Item::Ticks { id: 1, first: Some(first), ticks: b"ticks" },
    ];
    let golden = records("link-extension-items-1.hex", || {
        items.iter().map(|it| written(|out| it.write(out))).collect()
    });
    assert_eq!(golden.iter().map(|it| Item::parse(it).unwrap()).collect::<Vec<_>>(), items);
}

#[test]
fn frames() {
    let frames = [
        LinkFrame::Rekey { generation: 2, noise: b"noise" },
        LinkFrame::Segment { stream: 200, offset: None, bytes: b"tcp" },
        LinkFrame::Segment { stream: 4, offset: Some(70_000), bytes: b"udp" },
        LinkFrame::Padding(&[0; 5]),
        LinkFrame::Challenge(*b"question"),
        LinkFrame::Response(*b"question"),
    ];
    let golden = records("link-extension-frames-1.hex", || {
        frames.iter().map(|it| written(|out| it.write(out))).collect()
    });
    assert_eq!(
        golden.iter().map(|it| LinkFrame::take(&mut &it[..]).unwrap()).collect::<Vec<_>>(),
        frames
    );
}

#[test]
fn an_identified_packet() {
    let packet = Packet::Identified { link_id: 1 << 60, number: 70_000, ciphertext: &[7; 20] };
    let golden = records("link-identified-1.hex", || vec![written(|out| packet.write(out))]);
    assert_eq!(Packet::parse(&golden[0]).unwrap(), packet);
}

#[test]
fn ticks_in_their_short_form() {
    let frames = [*b"SX\x46\0\x01\0\0\x01ab", *b"SX\x15\0\x03\0\0\x02cd"];
    let golden = records("link-ticks-1.hex", || {
        let mut writer = TickWriter::default();
        for (tick, frame) in (1..).zip(&frames) {
            assert!(writer.add(tick, STEP, frame));
        }
        vec![writer.bytes().into()]
    });
    let mut reader = TickReader::new(&golden[0]);
    let (mut last, mut read) = (Stamp::default(), Vec::new());
    for frame in frames {
        let expected = STEP.after(last);
        last = reader.next(last, &mut read).unwrap().unwrap();
        assert_eq!((last, &read[..]), (expected, &frame[..]));
    }
    assert_eq!(reader.next(last, &mut read).unwrap(), None);
}
