//! What types cost: a struct of 30 fields against the same through field handles, and a parameter
//! against `latest`. The contenders take turns in short rounds, so that noise hits both alike.

use std::hint::black_box;
use std::time::Instant;

use hivesync::{Data, Field, Node, Result};
use hivesync_testkit::TestHive;

const ROUNDS: usize = 201;
const STEPS: u32 = 5000;

macro_rules! state {
    ($($field:ident)*) => {
        #[derive(Data, Default)]
        struct State {
            $($field: f64),*
        }

        const NAMES: [&str; 30] = [$(stringify!($field)),*];

        impl State {
            fn fields(&mut self) -> [&mut f64; 30] {
                [$(&mut self.$field),*]
            }
        }
    };
}

state!(a0 a1 a2 a3 a4 a5 a6 a7 a8 a9 b0 b1 b2 b3 b4 b5 b6 b7 b8 b9 c0 c1 c2 c3 c4 c5 c6 c7 c8 c9);

fn ns_per_step(step: &mut impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..STEPS).for_each(|_| step());
    start.elapsed().as_nanos() as f64 / f64::from(STEPS)
}

fn compare(name: &str, mut ours: impl FnMut(), mut base: impl FnMut()) {
    let rounds: Vec<_> =
        (0..ROUNDS).map(|_| [ns_per_step(&mut ours), ns_per_step(&mut base)]).collect();
    let median = |of: fn(&[f64; 2]) -> f64| {
        let mut values: Vec<_> = rounds.iter().map(of).collect();
        values.sort_by(f64::total_cmp);
        values[ROUNDS / 2]
    };
    let ratio = median(|round| round[0] / round[1]);
    println!(
        "{name}: {:.1} ns against {:.1} ns, ratio {ratio:.2}",
        median(|it| it[0]),
        median(|it| it[1])
    );
}

/// Each step changes this many fields of a struct, writes it, and reads it into another.
fn write_and_read(node: &Node, changing: usize) -> Result<()> {
    let advance =
        |state: &mut State| state.fields().into_iter().take(changing).for_each(|it| *it += 0.37);

    let mut writer = node.writer::<State>("typed")?;
    let mut reader = node.reader::<State>("typed")?;
    let mut state = State::default();
    let typed = || {
        advance(&mut state);
        writer.write(black_box(&state)).unwrap();
        black_box(&reader.latest().unwrap().value);
    };

    let mut writer = node.table("handles").fields(NAMES).create()?;
    let mut reader = node.watch("handles")?;
    let written: [Field<f64>; 30] = NAMES.map(|name| writer.field(name).unwrap());
    let read: [Field<f64>; 30] = NAMES.map(|name| reader.field(name).unwrap());
    let (mut state, mut copy) = (State::default(), State::default());
    let handles = || {
        advance(&mut state);
        for (field, value) in written.into_iter().zip(black_box(&mut state).fields()) {
            writer.set(field, *value);
        }
        writer.commit().unwrap();
        let values = reader.latest().unwrap();
        read.into_iter().zip(copy.fields()).for_each(|(field, value)| *value = values.get(field));
        black_box(&copy);
    };
    compare(&format!("a struct against handles, {changing} of 30 fields changing"), typed, handles);
    Ok(())
}

fn main() -> Result<()> {
    let hive = TestHive::new();
    let node = hive.join("bench");
    for changing in [30, 3] {
        write_and_read(&node, changing)?;
    }
    let gain = node.param("gain", 1.0).declare()?;
    let mut reader = node.watch("handles")?;
    let field = reader.field::<f64>("a0")?;
    let get = || _ = black_box(black_box(&gain).get());
    compare("a parameter against `latest`", get, || {
        _ = black_box(reader.latest().unwrap().get(field))
    });
    Ok(())
}
