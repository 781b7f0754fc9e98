//! How the actors pace their work, and report it.

use std::time::{Duration, Instant};

use hivesync_testkit::Cue;

pub const WAIT: Duration = Duration::from_millis(20);

/// Calls `work` for ever, and now and then says how often it has got somewhere.
pub fn keep_at(cue: &Cue, mut work: impl FnMut() -> bool) {
    let (mut done, mut said) = (0, Instant::now());
    loop {
        done += u64::from(work());
        if done > 0 && said.elapsed() > Duration::from_millis(5) {
            cue.say(std::mem::take(&mut done));
            said = Instant::now();
        }
        // Bursts and pauses, so that readers both lag and sleep.
        if fastrand::u16(..300) == 0 {
            std::thread::sleep(Duration::from_micros(fastrand::u64(..1500)));
        }
    }
}
