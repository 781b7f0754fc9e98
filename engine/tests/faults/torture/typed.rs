//! The actors of a typed table and its history.

use hivesync::data::Point;
use hivesync::{Data, Error, Node};
use hivesync_testkit::Cue;

use super::pace::{WAIT, keep_at};

pub const TABLE: &str = "typed";

#[derive(Data, Debug, Clone, PartialEq)]
enum Parity {
    Even,
    Odd,
}

#[derive(Data, Debug, Clone, PartialEq)]
struct State {
    number: u64,
    parity: Parity,
    #[max_len = 100]
    text: String,
    #[max_len = 6]
    path: Vec<Point>,
}

pub fn text_at(tick: u64) -> String {
    format!("é{tick}").repeat(tick as usize % 5)
}

/// The text and the list grow and shrink. A tick's source time is its number.
fn state_at(tick: u64) -> State {
    State {
        number: tick,
        parity: if tick.is_multiple_of(2) { Parity::Even } else { Parity::Odd },
        text: text_at(tick),
        path: vec![Point { x: tick as f64, y: 0.5, z: -1.0 }; tick as usize % 7],
    }
}

pub fn write(cue: &Cue, node: &Node) {
    let mut writer = node.table(TABLE).history_bytes(65_536).create_typed().unwrap();
    keep_at(cue, || {
        let tick = writer.table().tick() + 1;
        writer.write_at(&state_at(tick), tick as i64).unwrap();
        // Flat out, it would leave the recorder no time for anything but its first ticks.
        std::thread::sleep(WAIT / 200);
        true
    });
}

pub fn read(cue: &Cue, node: &Node) {
    let mut reader = node.reader::<State>(TABLE).unwrap();
    keep_at(cue, || {
        let read = if fastrand::bool() { reader.next(WAIT) } else { reader.latest() };
        match read {
            Ok(state) => assert_eq!(*state, state_at(state.tick())),
            Err(Error::TimedOut | Error::WriterGone { .. } | Error::NoTick { .. }) => return false,
            Err(error) => panic!("{error}"),
        }
        true
    });
}

pub fn look_back(cue: &Cue, node: &Node) {
    let mut reader = node.reader::<State>(TABLE).unwrap();
    keep_at(cue, || {
        let _ = reader.wait(WAIT);
        let Ok(newest) = reader.latest() else { return false };
        let time_ns = newest.time_ns() - fastrand::i64(0..200);
        match reader.at(time_ns) {
            Ok(past) => assert_eq!(*past, state_at(time_ns as u64)),
            Err(Error::OutsideHistory { .. } | Error::NoHistory { .. }) => return false,
            Err(error) => panic!("{error}"),
        }
        let ticks = reader.range(time_ns..time_ns + 10).unwrap();
        assert!(ticks.iter().all(|past| **past == state_at(past.tick())));
        assert!(ticks.windows(2).all(|pair| pair[0].tick() + 1 == pair[1].tick()));
        true
    });
}
