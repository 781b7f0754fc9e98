//! Typed tables and topics across a link.

use hivesync::data::{Image, Point};
use hivesync::{Data, Error};
use hivesync_codec::link::{Item, Stamp, Stream, Update, add_table_frame};
use hivesync_codec::table::{Catalog, Encoding, FieldSpec};

use super::*;

#[derive(Data, Debug, Clone, PartialEq)]
struct Seen {
    #[resolution = 0.5]
    range: f32,
    #[max_len(20, 30)]
    labels: Vec<String>,
}

#[test]
fn text_and_lists_cross_a_lossy_link_whole_and_a_mirror_says_that_it_is_rounded() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        network.weather.loss = 0.2;
        let mut writer = join(&network, 1, "writer").writer::<Seen>("t").unwrap();
        let mut reader = join(&network, 0, "reader").reader::<Seen>("h1:t").unwrap();
        let seen = |tick: u64| Seen {
            range: 1.1,
            labels: vec![tick.to_string().repeat(9); tick as usize % 20],
        };
        for tick in 1..=200 {
            writer.write(&seen(tick)).unwrap();
            network.run(2);
            if let Ok(now) = reader.latest() {
                assert_eq!(
                    (&now.labels, now.range, now.is_exact()),
                    (&seen(now.tick()).labels, 1.0, false)
                );
            }
        }
        network
            .run_until("the last has come", |_| reader.latest().is_ok_and(|it| it.tick() == 200));
    }
}

#[test]
fn a_type_from_a_later_version_fails_its_table_and_not_the_link() {
    let mut network = Network::pair(Carrier::Tcp);
    let mut reader = join(&network, 0, "viewer").watch("h1:future").unwrap();
    network.run(100);
    let mut counter = Counter::new(&network);
    let mut frames = Vec::new();
    add_table_frame(&mut frames, |out| {
        Catalog::new(Encoding::Packed, [FieldSpec::text("x", 4)]).unwrap().write_frame(1, out);
        let code = out.iter().rposition(|&byte| byte == 0x21).unwrap();
        out[code] = 0x7F;
    });
    let step = Stamp { tick: 1, ..Stamp::default() };
    let update =
        Update { id: 1, writer_alive: true, source: Some(1), chain: None, step, frames: &frames };
    let mut bytes = Vec::new();
    Item::Update(update).write_with_length(&mut bytes);
    network.hub(1).send_raw(Some(Stream::State), &bytes);
    counter.commit();
    counter.converge(&mut network);
    assert!(
        matches!(reader.latest(), Err(Error::NotMirrored { cause, .. }) if cause.contains("upgrade"))
    );
    assert_eq!(network.counts(0, 1).connections, 1);
}

#[test]
fn samples_keep_their_times_numbers_and_publishers_however_many_come_and_go() {
    for carrier in CARRIERS {
        let mut network = Network::pair(carrier);
        let node = join(&network, 1, "arm");
        let viewer = join(&network, 0, "viewer");
        let _first = viewer.subscribe("h1:goal").unwrap();
        let mut lasting = node.typed_publisher::<Point>("goal").unwrap();
        network.run_until("the bridge subscribes", |_| lasting.subscribers() == 1);
        lasting.publish(&Point::default()).unwrap();
        for _ in 0..150 {
            node.publisher("goal").unwrap().publish(b"").unwrap();
            network.run(2);
        }
        network.start(0);
        network.run(3000);
        let mut late = viewer.typed_subscriber::<Point>("h1:goal").unwrap();
        lasting.publish_at(&Point { x: 2.0, ..Point::default() }, -7).unwrap();
        let mut sample = None;
        network.run_until("it comes", |_| {
            late.try_recv().unwrap().map(|it| sample = Some(it)).is_some()
        });
        let sample = sample.unwrap();
        assert_eq!((sample.x, sample.time_ns(), sample.sequence()), (2.0, -7, 2));
        assert_eq!(sample.publisher().node(), "h1:arm");
    }
}

#[test]
fn images_keep_their_type_and_their_time_as_they_grow() {
    let mut network = Network::pair(Carrier::Udp);
    let mut images =
        join(&network, 0, "viewer").bulk("h1:camera").typed_subscriber::<Image>().unwrap();
    let mut camera =
        join(&network, 1, "driver").bulk("camera").typed_publisher::<Image>(3 << 20).unwrap();
    network.run_until("the bridge subscribes", |_| camera.subscribers() == 1);
    for (sequence, side) in [(1, 10), (2, 1000)] {
        let image = Image::new(side, side, "rgb8").unwrap();
        let mut pixels = camera.loan(&image, image.data_len()).unwrap();
        pixels.fill(side as u8);
        pixels.publish_at(side.into()).unwrap();
        let mut received = None;
        network.run_until("it comes", |_| {
            images.try_recv().unwrap().map(|it| received = Some(it)).is_some()
        });
        let received = received.unwrap();
        let frame = received.frame();
        assert!(received.value == image && received.data() == vec![side as u8; image.data_len()]);
        assert_eq!((frame.time_ns(), frame.sequence()), (Some(side.into()), Some(sequence)));
        assert_eq!(frame.publisher().unwrap().node(), "h1:driver");
    }
}
