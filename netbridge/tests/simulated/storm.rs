//! Three hives in a ring, through loss, duplication, reordering, partitions and restarts.
//!
//! Every value follows from the serial number of its commit, so any state that a reader sees can be
//! checked, and its tick must be the one that this commit had.

use std::collections::HashMap;

use fastrand::Rng;
use hivesync::{Encoding, Error, FieldSpec, Inbox, Publisher, Sender, Subscriber, Tick, Value};
use hivesync_testkit::{TestHive, Weather, setting};

use super::*;

const RESOLUTION: f64 = 0.01;

/// The tick of each commit that there has been, by its serial number.
type History = HashMap<u64, u64>;

/// Some fields move with every commit, and some hardly ever.
fn value(serial: u64, field: &FieldSpec, element: usize) -> f32 {
    let phase = (serial >> (element % 7)) as f32 * 0.05 + (field.name().len() + element) as f32;
    if field.name() == "serial" { serial as f32 } else { 3.0 * phase.sin() }
}

fn create(node: &Node, random: &mut Rng) -> TableWriter {
    let encoding = [Encoding::Packed, Encoding::Classic][random.usize(..2)];
    let rounded = FieldSpec::f32("rounded").with_resolution(RESOLUTION).array(5);
    let rounded =
        if encoding == Encoding::Packed && random.bool() { rounded.trajectory() } else { rounded };
    let fields = [
        FieldSpec::f32("serial"),
        rounded,
        FieldSpec::f32("wide").array([3, 40, 900][random.usize(..3)]),
    ];
    node.table("t").encoding(encoding).fields(fields).create().unwrap()
}

/// Returns the serial number.
fn check(tick: &Tick<'_>, history: &History) -> u64 {
    let serial = tick.values_of(0).next().unwrap().to_f64() as u64;
    assert_eq!((history.get(&serial), tick.time_ns()), (Some(&tick.tick()), serial as i64));
    for (index, field) in tick.fields().iter().enumerate() {
        for (element, seen) in tick.values_of(index).enumerate() {
            let error = (seen.to_f64() - f64::from(value(serial, field, element))).abs();
            assert!(error <= field.resolution().unwrap_or(0.0) / 2.0, "{field:?} at {serial}");
        }
    }
    serial
}

/// A host's one program. It reads the next host's table and topic, and sends to its program.
struct Program {
    node: Node,
    writer: TableWriter,
    last_serial: u64,
    reader: TableReader,
    publisher: Publisher,
    subscriber: Subscriber,
    sender: Sender,
    inbox: Inbox,
    /// The last serial number seen in a tick, a sample and a message.
    seen: [u64; 3],
}

fn numbered(serial: u64, random: &mut Rng) -> Vec<u8> {
    serial.to_le_bytes().repeat(if random.u8(..50) == 0 { 2000 } else { 1 })
}

#[track_caller]
fn follow(seen: &mut u64, payload: &[u8]) {
    let serial = u64::from_le_bytes(*payload.first_chunk().unwrap());
    assert!(serial > *seen, "{serial} came after {seen}");
    assert!(payload.chunks(8).all(|it| it == serial.to_le_bytes()));
    *seen = serial;
}

impl Program {
    fn start(network: &Network, host: usize, random: &mut Rng) -> Self {
        let (node, next) = (join(network, host, "program"), (host + 1) % 3);
        Self {
            writer: create(&node, random),
            last_serial: 0,
            reader: node.watch(&format!("h{next}:t")).unwrap(),
            publisher: node.publisher("log").unwrap(),
            subscriber: node.subscribe(&format!("h{next}:log")).unwrap(),
            sender: node.sender(format!("h{next}:program").as_str()).unwrap(),
            inbox: node.inbox().unwrap(),
            seen: [0; 3],
            node,
        }
    }

    fn write(&mut self, history: &mut History, random: &mut Rng) {
        let serial = history.len() as u64 + 1;
        if random.u16(..300) == 0 && self.writer.remove_fields(["extra"]).is_err() {
            self.writer.add_fields([FieldSpec::f32("extra")]).unwrap();
        }
        for field in self.writer.fields().to_vec() {
            let values = (0..field.value_count()).map(|it| Value::F32(value(serial, &field, it)));
            self.writer.set_values(field.name(), &values.collect::<Vec<_>>()).unwrap();
        }
        history.insert(serial, self.writer.commit_at(serial as i64).unwrap());
        self.last_serial = serial;
        self.publisher.publish(&numbered(serial, random)).unwrap();
        let sent = self.sender.send(&numbered(serial, random));
        assert!(matches!(sent, Ok(_) | Err(Error::Offline { .. } | Error::Full { .. })));
    }

    fn read(&mut self, history: &History) {
        loop {
            match self.reader.try_next() {
                Ok(Some(tick)) => follow(&mut self.seen[0], &check(&tick, history).to_le_bytes()),
                Ok(None) => break,
                Err(error) => assert!(matches!(error, Error::WriterGone { .. }), "{error}"),
            }
        }
        while let Some(sample) = self.subscriber.try_recv().unwrap() {
            follow(&mut self.seen[1], &sample);
        }
        while let Some(message) = self.inbox.try_recv().unwrap() {
            follow(&mut self.seen[2], &message);
        }
    }
}

fn weather(random: &mut Rng) -> Weather {
    let cut = random.usize(..6);
    Weather {
        loss: [0.0, 0.05, 0.2, 0.5][random.usize(..4)],
        duplication: [0.0, 0.3][random.usize(..2)],
        delay_ms: random.u64(..30),
        jitter_ms: [0, 5, 200][random.usize(..3)],
        bytes_per_second: [None, None, Some(50_000), Some(500_000)][random.usize(..4)],
        cuts: if cut < 3 { vec![[cut, (cut + 1) % 3]] } else { Vec::new() },
    }
}

fn storm(seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let mut network =
        Network::new(seed, 3, CARRIERS[seed as usize % 2], &[[0, 1], [1, 0], [1, 2], [2, 0]]);
    (0..3).for_each(|host| network.start(host));
    let mut programs: Vec<_> = (0..3).map(|host| Program::start(&network, host, random)).collect();
    let history = &mut History::new();
    for _ in 0..12_000 {
        let host = random.usize(..3);
        match random.u16(..6000) {
            0..3 => network.weather = weather(random),
            3 => network.start(host),
            4 => {
                (network.hosts[host].hub, network.hosts[host].hive) = (None, TestHive::new());
                programs[host] = Program::start(&network, host, random);
                network.start(host);
            }
            5..8 => {
                let program = &mut programs[host];
                program.writer = program.node.table("spare").create().unwrap();
                program.writer = create(&program.node, random);
            }
            8..12 => (0..200).for_each(|_| programs[host].write(history, random)),
            12 => {
                let peers = network.hosts[host].peers.iter().cloned();
                let peers =
                    peers.map(|it| if random.bool() { it.max_hz(20.0) } else { it }).collect();
                network.hub(host).set_peers(peers).unwrap();
            }
            13..2000 => programs[host].write(history, random),
            _ => {}
        }
        network.run(1);
        programs.iter_mut().for_each(|program| program.read(history));
    }
    programs.iter_mut().for_each(|program| program.write(history, random));
    network.weather = Weather { loss: 0.2, jitter_ms: 5, ..Weather::default() };
    network.run_until("all agree, with no new write", |_| {
        (0..3).all(|host| {
            programs[host].read(history);
            let newest = programs[(host + 1) % 3].last_serial;
            let Program { reader, seen, .. } = &mut programs[host];
            seen[0] == newest
                && reader
                    .snapshot()
                    .is_ok_and(|it| check(&it, history) == newest && it.writer_alive())
        })
    });
    assert!(
        (0..3).all(|host| !network.has_said(host, "broken the protocol")),
        "{:#?}",
        network.hosts
    );
}

#[test]
fn a_storm_never_shows_what_was_not_committed_and_always_converges() {
    let first = setting("HIVESYNC_TEST_SEED", 1);
    for seed in first..first + setting("HIVESYNC_TEST_STORMS", 6) {
        println!("seed {seed}");
        storm(seed);
    }
}

#[test]
fn a_tick_that_a_restarted_bridge_rounds_differently_is_not_shown_twice() {
    for (carrier, encoding) in
        CARRIERS.into_iter().flat_map(|it| [(it, Encoding::Packed), (it, Encoding::Classic)])
    {
        let mut network = Network::new(1, 2, carrier, &[[1, 0]]);
        (0..2).for_each(|host| network.start(host));
        let (rover, base) = (join(&network, 0, "rover"), join(&network, 1, "base"));
        let field = FieldSpec::f32("x").with_resolution(RESOLUTION);
        let field = if encoding == Encoding::Packed { field.trajectory() } else { field };
        let mut writer = rover.table("t").encoding(encoding).fields([field]).create().unwrap();
        let mut reader = base.watch("h0:t").unwrap();
        let mut seen = Vec::new();
        for tick in 1..=40 {
            writer.set_values("x", &[Value::F32(0.0037 * tick as f32)]).unwrap();
            writer.commit().unwrap();
            for restarts in 0..=u32::from(tick % 4 == 0) {
                if restarts > 0 {
                    network.start(0);
                    network.start(1);
                }
                network.run_until("the mirror is current", |_| {
                    while let Some(next) =
                        reader.try_next().map(|it| it.map(|it| it.tick())).transpose()
                    {
                        seen.extend(next.ok());
                    }
                    seen.last() == Some(&tick) && reader.writer_alive()
                });
                network.run(100);
            }
        }
        assert_eq!(seen, (1..=40).collect::<Vec<_>>(), "{encoding:?}");
    }
}
