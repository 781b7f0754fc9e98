//! The actors of two persistent parameters, which are always set together.

use hivesync::data::Datum;
use hivesync::{Error, Node, Value};
use hivesync_testkit::Cue;

use super::pace::{WAIT, keep_at};

pub fn own(cue: &Cue, node: &Node) {
    let [a, b] = ["a", "b"].map(|name| node.param(name, 0_u64).persist().declare().unwrap());
    let mut last = 0;
    keep_at(cue, || {
        std::thread::sleep(WAIT / 20);
        let (value, other) = a.together(|| (a.get(), b.get()));
        assert!(value == other && value >= last, "{value} and {other} came after {last}");
        std::mem::replace(&mut last, value) < value
    });
}

/// What the owner has accepted must outlive it.
pub fn tune(cue: &Cue, node: &Node, run: u64) {
    let mut params = node.params("owner").unwrap();
    let (mut value, mut accepted) = (run << 32, 0);
    keep_at(cue, || {
        std::thread::sleep(WAIT / 20);
        if let Ok(info) = params.get("a", WAIT) {
            let Datum::Scalar(Value::U64(found)) = info.value else { panic!("{info:?}") };
            assert!(found >= accepted, "{accepted} was accepted, and now it is {found}");
        }
        value += 1;
        match params.set_all([("a", value), ("b", value)], 10 * WAIT) {
            Ok(()) => accepted = value,
            // The last is an owner that has yet to declare `b`.
            Err(Error::TimedOut | Error::Offline { .. } | Error::NotFound { .. }) => {}
            Err(Error::ParamRefused { .. }) => {}
            Err(error) => panic!("{error}"),
        }
        accepted == value
    });
}
