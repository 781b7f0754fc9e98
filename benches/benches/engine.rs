//! The CPU time of each operation, on one core. It cannot show what crossing cores costs;
//! `hivesync bench` does.

use std::hint::black_box;

use criterion::Criterion;
use hivesync::{FieldSpec, Node};
use hivesync_testkit::TestHive;

fn messages(criterion: &mut Criterion, hive: &TestHive, node: &Node) {
    let (mut inbox, mut sender) = (node.inbox().unwrap(), node.sender(node.name()).unwrap());
    let mut idle = Vec::new();
    for idle_lanes in [0, 250] {
        idle.extend((idle.len()..idle_lanes).map(|index| hive.join(&format!("idle-{index}"))));
        for other in &idle {
            other.send(node.name(), b"").unwrap();
            inbox.try_recv().unwrap().unwrap();
        }
        criterion.bench_function(&format!("send_and_receive/{idle_lanes}_idle_lanes"), |bencher| {
            bencher.iter(|| {
                sender.send(black_box(&[7; 32])).unwrap();
                inbox.try_recv().unwrap().unwrap()[0]
            });
        });
    }
}

fn tables(criterion: &mut Criterion, node: &Node) {
    for len in [10, 1000, 65_535] {
        let (name, fields) = (format!("table-{len}"), [FieldSpec::f32("values").array(len)]);
        let mut writer = node.table(&name).fields(fields).create().unwrap();
        let (values, mut value) = (writer.array::<f32>("values", len).unwrap(), 0.0);
        criterion.bench_function(&format!("commit_3_changes/{len}_values"), |bencher| {
            bencher.iter(|| {
                value = (value + 0.5) % 1000.0;
                for index in [0, len / 2, len - 1] {
                    writer.set_element(values, index, value).unwrap();
                }
                writer.commit().unwrap()
            });
        });
    }
}

fn main() {
    let (mut criterion, hive) = (Criterion::default().configure_from_args(), TestHive::new());
    let node = hive.join("bench");
    messages(&mut criterion, &hive, &node);
    tables(&mut criterion, &node);
    criterion.final_summary();
}
