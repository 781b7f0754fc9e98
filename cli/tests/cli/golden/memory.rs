//! The layouts in shared memory.

use hivesync_shm::Region;
use hivesync_shm::ring::broadcast;
use hivesync_testkit::TestHive;

use super::{records, unpack};
use crate::run;

const PAYLOADS: [&[u8]; 4] = [b"small", b"", &[7; 150], b"last"];

fn region(name: &str, words: usize, write: impl FnOnce(Region)) -> Region {
    let lines = records(name, || {
        let (region, mut bytes) = (Region::private(words), vec![0; 8 * words]);
        write(region.clone());
        region.read(0, &mut bytes);
        bytes.chunks(64).map(Vec::from).collect()
    });
    let region = Region::private(8 * lines.len());
    region.write(0, &lines.concat());
    region
}

#[test]
fn a_hive_with_a_table() {
    let hive = TestHive::new();
    unpack("hive-1", hive.path(), || {
        let hive = TestHive::new();
        run(&hive, "set arm/joints elbow=0.5 pose=[1,2,3] armed=true count:u64=3").ok();
        run(&hive, "set arm/joints elbow=0.25").ok();
        run(&hive, "pub log started").ok();
        let path = hive.path().into();
        (hive, path)
    });
    assert_eq!(
        run(&hive, "get arm/joints --timeout 0").ok(),
        "elbow=0.25\npose=[1,2,3]\narmed=true\ncount=3\n"
    );
    let (node, mut publisher) =
        (hive.join("reader"), hive.join("writer").publisher("log").unwrap());
    let (mut reader, mut subscriber) =
        (node.watch("arm/joints").unwrap(), node.subscribe("log").unwrap());
    run(&hive, "set arm/joints elbow=1").ok();
    let ticks = std::iter::repeat_with(|| reader.try_next().map(|tick| tick.map(|it| it.tick())));
    assert_eq!(ticks.take(4).flatten().flatten().collect::<Vec<_>>(), [2, 3]);
    publisher.publish(b"again").unwrap();
    assert_eq!(*subscriber.try_recv().unwrap().unwrap(), *b"again");
}

#[test]
fn a_broadcast_ring() {
    let region = region("ring-1.hex", broadcast::words(1024, 150), |region| {
        let mut writer = broadcast::Writer::resume(region).unwrap().0;
        (1..).zip(PAYLOADS).for_each(|(sequence, payload)| writer.write(sequence, payload));
    });
    let (mut reader, mut record) =
        (broadcast::Reader::new(region).unwrap(), broadcast::PayloadBuffer::default());
    for (sequence, payload) in (1..).zip(PAYLOADS) {
        assert_eq!(reader.read(&mut record).unwrap(), broadcast::Read::Record(sequence));
        assert_eq!(record.bytes(), payload);
    }
    assert_eq!(reader.skip_to_end().unwrap(), Some(4));
}
