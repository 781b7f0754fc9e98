//! Topics that carry a schema, and what every sample says of itself.

use hivesync::data::{Image, Log, Point, Schema, Vector3};
use hivesync::dynamic::{Description, Entry, EntryKind};
use hivesync::{Data, Error};
use hivesync_testkit::{PATIENCE, TestHive};

use crate::assert_refused;

#[test]
fn a_sample_has_its_time_its_number_and_its_publisher_even_after_that_has_left() {
    let hive = TestHive::new();
    let mut subscriber = hive.join("viewer").subscribe("t").unwrap();
    let schema = Schema::new("pkg.Thing", "protobuf", [0, 255]).unwrap();
    let before = hivesync::now_ns() as i64;
    hive.join("first").publisher("t").unwrap().publish(b"a").unwrap();
    let mut second = hive.join("second").publisher_with_schema("t", schema.clone()).unwrap();
    second.publish_at(&[7; 65_535], -9).unwrap();
    drop(second);

    let sample = subscriber.recv(PATIENCE).unwrap();
    let publisher = sample.publisher().unwrap();
    assert_eq!(
        (&*sample, sample.sequence(), publisher.node(), publisher.schema()),
        (&b"a"[..], 1, "first", None)
    );
    assert!((before..=hivesync::now_ns() as i64).contains(&sample.time_ns()));
    let sample = subscriber.recv(PATIENCE).unwrap();
    let publisher = sample.publisher().unwrap();
    assert_eq!((sample.len(), sample.time_ns(), sample.sequence()), (65_535, -9, 2));
    assert_eq!((publisher.node(), publisher.schema()), ("second", Some(&schema)));
    drop(subscriber);
    assert_eq!(hive.files("").len(), 1, "only the registry is left");
}

#[test]
fn each_sample_is_read_by_its_own_publishers_schema() {
    #[derive(Data, Debug)]
    struct Flat {
        y: f64,
    }
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut subscriber = node.typed_subscriber::<Flat>("t").unwrap();
    let mut points = node.typed_publisher::<Point>("t").unwrap();
    points.publish(&Point { x: 1.0, y: 2.0, z: 3.0 }).unwrap();
    assert_eq!(subscriber.recv(PATIENCE).unwrap().y, 2.0);
    assert_refused(node.typed_subscriber::<Log>("t"), &["\"t\"", "\"stamp\"", "no such field"]);

    node.publisher("t").unwrap().publish(b"text").unwrap();
    assert_refused(subscriber.recv(PATIENCE), &["no schema"]);
    let schema = Schema::of(&Vector3::data_type()).unwrap();
    node.publisher_with_schema("t", schema).unwrap().publish(&[0, 1, 0, 0, 9]).unwrap();
    assert!(matches!(subscriber.recv(PATIENCE), Err(Error::BadValue { .. })));
    points.publish_at(&Point { y: 4.0, ..Point::default() }, 8).unwrap();
    let sample = subscriber.try_recv().unwrap().unwrap();
    assert_eq!(
        (sample.y, sample.time_ns(), sample.sequence(), sample.publisher().node()),
        (4.0, 8, 2, "node")
    );

    let Description::Topic(publishers) =
        node.describe(&Entry::new(EntryKind::Topic, "t"), PATIENCE).unwrap()
    else {
        panic!("it is a topic")
    };
    assert_eq!(publishers, [("node".into(), Some(Schema::of(&Point::data_type()).unwrap()))]);
    assert_refused(
        node.describe(&Entry::new(EntryKind::Table, "t"), PATIENCE),
        &["no table \"t\""],
    );
    let large = Image { data: vec![0; 70_000], ..Image::default() };
    assert_refused(
        node.typed_publisher("large").unwrap().publish(&large),
        &["bulk topic", "65535"],
    );
}

#[test]
fn an_images_pixels_stay_where_they_were_written() {
    let hive = TestHive::new();
    let node = hive.join("camera");
    let image = Image::new(64, 48, "32FC1").unwrap();
    let mut typed = node.bulk("t").typed_subscriber::<Image>().unwrap();
    let mut plain = node.bulk("t").subscribe().unwrap();
    let mut camera = node.bulk("t").typed_publisher::<Image>(image.data_len()).unwrap();
    let mut pixels = camera.loan(&image, image.data_len()).unwrap();
    assert_eq!(pixels.len(), 64 * 48 * 4);
    pixels.fill(7);
    pixels.publish_at(99).unwrap();

    let received = typed.recv(PATIENCE).unwrap();
    let frame = received.frame();
    assert_eq!((&received.value, received.data()), (&image, &[7; 64 * 48 * 4][..]));
    assert!(frame.as_ptr_range().contains(&received.data().as_ptr()));
    assert!(received.data().as_ptr().cast::<f32>().is_aligned());
    assert_eq!((frame.time_ns(), frame.sequence()), (Some(99), Some(1)));
    assert_eq!(frame.publisher().unwrap().schema().unwrap().name(), "sensor_msgs/msg/Image");
    assert!(plain.recv(PATIENCE).unwrap().ends_with(&[7; 100]), "the trailer is not shown");

    let mut untyped = node.bulk("t").publisher(100).unwrap();
    assert_refused(untyped.loan(3).unwrap().publish_at(1), &["schema"]);
    untyped.publish(&[1; 100]).unwrap();
    let frame = plain.recv(PATIENCE).unwrap();
    assert_eq!((&*frame, frame.time_ns()), (&[1; 100][..], None));
    assert_refused(typed.recv(PATIENCE), &["no schema"]);
}
