//! Scribbles over the files of a whole hive, while its nodes go on.

use std::fs::File;
use std::hint::black_box;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use hivesync::{Error, FieldSpec, Inbox, Node, Publisher, Result, Subscriber, TableReader};
use hivesync::{TableWriter, Value, Waiter};

use super::Script;
use crate::TestHive;

/// What is in use lies within this much of a file's start.
const HEAD_BYTES: usize = 16 << 10;

struct Handles {
    node: Node,
    writer: Option<TableWriter>,
    reader: TableReader,
    publisher: Option<Publisher>,
    subscriber: Subscriber,
    inbox: Inbox,
    waiter: Waiter,
}

fn create(node: &Node) -> Result<TableWriter> {
    node.table("t")
        .fields([FieldSpec::u64("n"), FieldSpec::f32("a").array(20).with_resolution(0.5)])
        .history_bytes(1000)
        .create()
}

impl Handles {
    fn new(node: Node) -> Result<Self> {
        Ok(Self {
            writer: Some(create(&node)?),
            reader: node.watch("t")?,
            publisher: Some(node.publisher("p")?),
            subscriber: node.subscribe("p")?,
            inbox: node.inbox()?,
            waiter: node.waiter()?,
            node,
        })
    }

    fn act(&mut self, hive: &TestHive, action: usize, number: u64) -> Result<()> {
        let Self { node, writer, reader, publisher, subscriber, inbox, waiter } = self;
        let absent = || Error::TimedOut;
        match action {
            0 => {
                let writer = writer.as_mut().ok_or_else(absent)?;
                writer.set_values("n", &[Value::U64(number)])?;
                writer.commit()?;
            }
            1 => publisher.as_mut().ok_or_else(absent)?.publish(&vec![1; number as usize])?,
            2 => drop(node.send(node.name(), &vec![2; number as usize])?),
            3 => {
                let tick = reader.next(Duration::ZERO)?;
                black_box((
                    tick.age(),
                    tick.changed().flat_map(|index| tick.values_of(index)).count(),
                ));
            }
            4 if number % 2 == 1 => subscriber.recv_in_place(Duration::ZERO, |sample| {
                sample.read(0, &mut vec![0; sample.len()])
            })??,
            4 => drop(black_box(subscriber.recv(Duration::ZERO)?.to_vec())),
            5 => drop(black_box(inbox.recv(Duration::ZERO)?.to_vec())),
            6 => {
                let field = reader.field::<u64>("n")?;
                if number % 2 == 1 {
                    black_box(reader.latest_in_place(|now| now.get(field))?);
                }
                black_box((reader.latest()?.get(field), reader.snapshot()?.fields().len()));
                let kept = reader.kept_times()?;
                black_box(reader.interpolated_at(kept.start().midpoint(*kept.end()))?.get(field));
                black_box(reader.range(..)?.iter().map(|tick| tick.age()).max());
            }
            7 if number % 2 == 1 => {
                let mut clock = node.simulate_clock(node.clock().now_ns)?;
                clock.run(0, i64::MAX, number as f64)?;
                node.timer(Duration::from_nanos(number))?.wait_timeout(Duration::ZERO)?;
            }
            7 => drop(waiter.wait(&mut [reader, subscriber, inbox], Duration::ZERO)?),
            8 => {
                *writer = None;
                *publisher = None;
                *writer = create(node).ok();
                *publisher = node.publisher("p").ok();
            }
            9 => (*reader, *subscriber) = (node.watch("t")?, node.subscribe("p")?),
            10 => writer.as_mut().ok_or_else(absent)?.add_fields([format!("f{number}")])?,
            11 => drop(hive.node("other").join()?.send(node.name(), b"hello")?),
            _ => drop((hive.hive().survey()?, hive.hive().clean()?)),
        }
        Ok(())
    }
}

/// Spoils a word that is in use, or the one after it.
fn scribble(script: &mut Script<'_>, hive: &TestHive) -> Option<()> {
    let files = hive.files("");
    let file =
        File::options().read(true).write(true).open(files.get(script.below(files.len()))?).ok()?;
    let mut head = vec![0; HEAD_BYTES];
    let len = file.read_at(&mut head, 0).ok()?;
    let words: Vec<_> =
        head[..len].as_chunks().0.iter().map(|word| u64::from_le_bytes(*word)).collect();
    let used: Vec<_> = (0..words.len()).filter(|&word| words[word] != 0).collect();
    let word = used.get(script.below(used.len()))? + usize::from(script.below(4) == 0);
    file.write_all_at(&script.spoil(*words.get(word)?).to_le_bytes(), 8 * word as u64).ok()
}

/// Tables, their histories, topics, messages and the registry.
pub fn hive_files(script: &[u8]) {
    let script = &mut Script(&script[..script.len().min(256)]);
    let hive = TestHive::new();
    let mut handles =
        Handles::new(hive.node("n").liveness_interval(Duration::ZERO).join().unwrap()).unwrap();
    for action in [0, 1, 2, 3, 4, 5, 0, 1, 2] {
        handles.act(&hive, action, 40).unwrap();
    }
    while !script.is_done() {
        match script.below(24) {
            action @ 0..13 => drop(handles.act(&hive, action, script.number(1))),
            action @ 13..19 => drop(handles.act(&hive, action - 13, 8)),
            _ => drop(scribble(script, &hive)),
        }
    }
}
