//! The writers that `benches/web` watches: `web-load TABLES HZ`.
//!
//! It prints a line once every table has a tick. It answers each line of input with the median and the
//! 99th percentile of a commit's time since the line before, in nanoseconds.

use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};

use hivesync::{Field, FieldSpec, Node, Result, TableWriter};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

const FIELDS: usize = 12;
/// Later commits are not timed, so that a long run needs no more memory.
const MAX_TIMED: usize = 1 << 20;

fn open_table(node: &Node, number: usize) -> Result<(TableWriter, Vec<Field<f64>>)> {
    let names: Vec<_> = (0..FIELDS).map(|index| format!("joint{index}")).collect();
    let fields = names.iter().map(|name| FieldSpec::f64(name).with_unit("rad"));
    let mut table = node.table(&format!("load/{number}")).fields(fields).create()?;
    let handles = names.iter().map(|name| table.field(name)).collect::<Result<_>>()?;
    table.commit()?;
    Ok((table, handles))
}

fn main() -> Result<()> {
    let argument = |index| std::env::args().nth(index).and_then(|text| text.parse::<u32>().ok());
    let (tables, hz) = argument(1).zip(argument(2)).expect("give the number of tables, and a rate");
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).expect("it is allowed");

    let node = Node::join("load")?;
    let tables = (0..tables as usize).map(|number| open_table(&node, number));
    let mut tables = tables.collect::<Result<Vec<_>>>()?;
    println!("ready");
    let (asks, asked) = mpsc::channel();
    std::thread::spawn(move || std::io::stdin().lines().try_for_each(|_| asks.send(())));

    let period = Duration::from_secs(1) / hz;
    let started = Instant::now();
    let mut times_ns = Vec::with_capacity(MAX_TIMED);
    for cycle in 1.. {
        std::thread::sleep((period * cycle).saturating_sub(started.elapsed()));
        let phase = (period * cycle).as_secs_f64();
        for (number, (table, fields)) in tables.iter_mut().enumerate() {
            let values: [f64; FIELDS] = std::array::from_fn(|index| {
                (phase + (number + index) as f64).sin() + 0.05 * fastrand::f64()
            });
            let began = Instant::now();
            fields.iter().zip(values).for_each(|(&field, value)| table.set(field, value));
            table.commit()?;
            let took_ns = began.elapsed().as_nanos();
            if times_ns.len() < MAX_TIMED {
                times_ns.push(took_ns);
            }
        }
        match asked.try_recv() {
            Ok(()) => {
                times_ns.sort_unstable();
                let [median, p99] =
                    [50, 99].map(|percent| times_ns[times_ns.len() * percent / 100]);
                println!("{median} {p99}");
                times_ns.clear();
            }
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => break,
        }
    }
    Ok(())
}
