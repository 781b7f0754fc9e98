//! A peer that has a good key, and says anything.

use hivesync_codec::document::Document;
use hivesync_codec::link::{
    Ack, Chain, Item, Known, LinkFrame, SampleStamp, Stamp, Stream, Subject, TickWriter, Update,
    add_table_frame,
};
use hivesync_codec::publisher::PublisherRecord;
use hivesync_codec::table::{Catalog, Encoder, Encoding, FieldSpec};
use hivesync_netbridge::Carrier;

use super::Script;
use crate::Network;

/// Whatever parses as a frame or an item writes back as the same bytes.
pub fn link_bytes(bytes: &[u8]) {
    let mut rest = bytes;
    let mut written = Vec::new();
    if let Ok(frame) = LinkFrame::take(&mut rest) {
        frame.write(&mut written);
        assert_eq!(written, bytes[..bytes.len() - rest.len()]);
    }
    if let Ok(item) = Item::parse(bytes) {
        written.clear();
        item.write(&mut written);
        assert_eq!(written, bytes);
    }
    if let Ok(packet) = hivesync_codec::link::Packet::parse(bytes) {
        written.clear();
        packet.write(&mut written);
        assert_eq!(written, bytes);
    }
}

/// Mostly small, as the numbers of a young link are.
fn number(script: &mut Script<'_>) -> u64 {
    let small = script.below(4) as u64;
    if script.below(4) == 0 { script.spoil(small) } else { small }
}

fn table_frames(script: &mut Script<'_>) -> Vec<u8> {
    let catalog = Catalog::new(Encoding::Packed, [FieldSpec::f64("x")]).unwrap();
    let mut encoder = Encoder::new(catalog, number(script), &[0, 0]);
    let mut frames = Vec::new();
    for _ in 0..script.below(4) {
        add_table_frame(&mut frames, |out| match script.below(7) {
            0 => encoder.catalog().write_frame(0, out),
            1 => encoder.state().write_baseline(out),
            2 => encoder.state().write_checksum(out),
            3 => encoder.state().write_range_checksums(out),
            4 => encoder.state().write_full_sync(0..1, out),
            5 => encoder.state().write_leap(&[1, 2], &mut Default::default(), out),
            _ => encoder.write_sync(number(script), &[3, 4], &[0], out),
        });
    }
    frames
}

fn ticks(script: &mut Script<'_>) -> Vec<u8> {
    let catalog = Catalog::new(Encoding::Packed, [FieldSpec::f64("x")]).unwrap();
    let first = number(script) >> 2;
    let mut encoder = Encoder::new(catalog, first, &[0, 0]);
    let mut writer = TickWriter::default();
    for tick in (first + 1..).take(script.below(4)) {
        let mut frame = Vec::new();
        encoder.write_sync(tick, &[tick as u32, 4], &[0], &mut frame);
        let step = Stamp { tick: 1, time_ns: number(script) as i64, ..Stamp::default() };
        writer.add(tick as i64, step, &frame);
    }
    writer.bytes().into()
}

/// DEFLATE's one block that stores bytes as they are.
fn stored(bytes: &[u8]) -> Vec<u8> {
    let len = bytes.len() as u16;
    [&[1][..], &len.to_le_bytes(), &(!len).to_le_bytes(), bytes].concat()
}

fn item(script: &mut Script<'_>, out: &mut Vec<u8>) {
    let [id, first, second, third] = [(); 4].map(|()| number(script));
    let frames = table_frames(script);
    let flag = script.below(2) == 0;
    let stamp = SampleStamp { publisher: second, sequence: third, time_ns: first as i64 };
    let part = match script.below(2) {
        0 => PublisherRecord { id: second, node: "node".into(), schema: None }.to_bytes(),
        _ => Document([("table t".into(), frames.clone())].into()).to_bytes(),
    };
    let item = match script.below(13) {
        0 => Item::Subscribe {
            id,
            subject: [Subject::Table, Subject::Topic, Subject::Document][script.below(3)],
            name: ["t", "log", "../t", "h0:t", "list", "t.t", "p.node"][script.below(7)],
            known: Some(Known { catalog: 0, source: first, tick: second, position: third }),
        },
        1 => Item::Unsubscribe(id),
        2 if flag => Item::Failed { id, cause: "\u{1b}[2J no room" },
        2 => Item::Refused(id),
        3 => Item::Repair { id, positions: first as u32 as usize..second as u32 as usize },
        4 => Item::Sample { id, missed: first, stamp: flag.then_some(stamp), payload: &frames },
        9 if flag => Item::FrameStamp { id, stamp },
        9 => Item::Part { id, is_last: first != 0, payload: &part },
        5 if flag => Item::TimedRoute { flow: id, deadline_ns: first, payload: &frames },
        5 => Item::Route { flow: id, payload: &frames },
        6 => Item::End(id),
        7 if flag => Item::Stale(id),
        7 => Item::Gone(id),
        8 => Item::Status { flow: id, messages: first, bytes: second, offline: flag },
        _ => {
            let [tick, time_ns, lag_us, position] = [(); 4].map(|()| number(script) as i64);
            Item::Update(Update {
                id,
                writer_alive: flag,
                source: (script.below(2) == 0).then_some(third),
                chain: (script.below(2) == 0).then_some(Chain {
                    sequence: first,
                    back: second,
                    keep: flag,
                }),
                step: Stamp { tick, time_ns, lag_us, position },
                frames: &frames,
            })
        }
    };
    match (script.below(5), &item) {
        (0, Item::Update(update)) => {
            let first = flag.then_some(*update);
            Item::Ticks { id, first, ticks: &ticks(script) }.write_with_length(out);
        }
        (1, Item::Update(_) | Item::End(_)) => {
            let mut plain = Vec::new();
            item.write(&mut plain);
            let len = if flag { plain.len() } else { third as u32 as usize };
            Item::Compressed { len, deflated: &stored(&plain) }.write_with_length(out);
        }
        _ => item.write_with_length(out),
    }
}

fn frame(script: &mut Script<'_>, out: &mut Vec<u8>) {
    let [first, second, third] = [(); 3].map(|()| number(script));
    let mut bytes = Vec::new();
    item(script, &mut bytes);
    match script.below(9) {
        0 => LinkFrame::Ack(Ack {
            largest: first,
            delay_us: second,
            span: third,
            missing: script.bytes(2),
        }),
        1 => LinkFrame::Ping(first),
        2 => LinkFrame::Pong { echo_ns: first, clock_ns: second },
        3 => LinkFrame::Loose(&bytes[1..]),
        4 => LinkFrame::Padding(&bytes),
        5 => LinkFrame::Rekey { generation: first, noise: &[9; 48][..16 * script.below(4)] },
        6 => LinkFrame::Segment { stream: 4 + first / 2, offset: None, bytes: &bytes },
        7 => LinkFrame::Segment { stream: first, offset: Some(second), bytes: &bytes },
        _ => LinkFrame::Chunk {
            stream: Stream::ALL[script.below(4)],
            index: Some(first),
            bytes: &bytes,
        },
    }
    .write(out);
}

/// Host 0 goes rogue amid traffic both ways. Once its bridge is restarted, all works again.
pub fn rogue_peer(script: &[u8]) {
    let script = &mut Script(script);
    let mut network = Network::pair([Carrier::Tcp, Carrier::Udp][script.below(2)]);
    let nodes = [0, 1].map(|host| network.hosts[host].hive.join("node"));
    let mut writers = nodes.each_ref().map(|node| node.table("t").fields(["x"]).create().unwrap());
    let mut readers = [0, 1].map(|host| nodes[host].watch(&format!("h{}:t", 1 - host)).unwrap());
    let mut subscriber = nodes[1].subscribe("h0:log").unwrap();
    let mut directory = nodes[1].peer_directory("h0").unwrap();
    while !script.is_done() {
        for host in 0..2 {
            writers[host].commit().unwrap();
            let _ = nodes[host].send(format!("h{}:node", 1 - host).as_str(), b"hello");
        }
        network.run_until("the link is back", |it| it.is_up(0, 1) && it.is_up(1, 0));
        network.run(3);
        let stream = Stream::ALL.get(script.below(6)).copied();
        let mut bytes = Vec::new();
        if stream.is_some() {
            item(script, &mut bytes)
        } else {
            frame(script, &mut bytes)
        }
        if script.below(4) == 0 {
            script.mutate(&mut bytes);
        }
        network.hub(0).send_raw(stream, &bytes);
        network.run(3);
        let _ = (subscriber.try_recv(), directory.entries());
    }
    network.start(0);
    let ticks = writers.each_mut().map(|writer| writer.commit().unwrap());
    network.run_until("the honest side's table crosses again", |_| {
        readers[0].latest().is_ok_and(|it| it.tick() == ticks[1] && it.writer_alive())
    });
}
