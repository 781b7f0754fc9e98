//! The base's process. It tells the robot's process of each sample that arrives.

use std::io;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use hivesync::now_ns;

use super::load::Stream;
use super::run::{Run, Side};
use super::way::Way;
use crate::child::Child;
use crate::partner;

const CHECK_PERIOD: Duration = Duration::from_millis(200);

/// Each answer is a stream's place in the case, a sample's number and the time. It ends with the
/// robot's process.
pub(super) fn play(run: &Run) -> Result<()> {
    let (way, mut server) = Way::open(run, Side::Base)?;
    let (ending, endings) = mpsc::channel();
    for (place, &stream) in Stream::of(run.case).iter().enumerate() {
        let (way, ending) = (way.clone(), ending.clone());
        thread::spawn(move || {
            let arrived = |sequence| _ = partner::answer(&[place as u64, sequence, now_ns()]);
            let outcome = way.receive(stream, arrived);
            ending.send(outcome.with_context(|| format!("cannot receive the {}", stream.name())))
        });
    }
    thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        ending.send(Ok(()))
    });
    loop {
        server.iter_mut().try_for_each(Child::check_running)?;
        if let Ok(outcome) = endings.recv_timeout(CHECK_PERIOD) {
            return outcome;
        }
    }
}
