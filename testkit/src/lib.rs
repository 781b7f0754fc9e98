//! Hives and real processes for tests. Everything here panics rather than return an error.

mod bag_builder;
mod hive;
pub mod hostile;
mod network;
mod process;
mod reader_checks;
mod role;
mod star;
mod tracer;
mod ulog_builder;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub use bag_builder::BagBuilder;
pub use hive::TestHive;
pub use network::{Host, Medium, Network, Weather, path_from};
pub use process::Process;
pub use reader_checks::{check_row, check_seek, read_all};
pub use role::{Cue, Role};
pub use star::Star;
pub use tracer::Tracer;
pub use ulog_builder::UlogBuilder;

/// How long a test waits for what must happen. It only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// A file or folder of the recordings and vectors that `HIVESYNC_TEST_DATA` points to.
pub fn test_data(path: &str) -> PathBuf {
    let root = std::env::var_os("HIVESYNC_TEST_DATA").expect("set HIVESYNC_TEST_DATA");
    PathBuf::from(root).join(path)
}

/// Says that the calling test cannot run here. With `HIVESYNC_TEST_NO_SKIP` set, that is a failure.
#[track_caller]
pub fn skip(lacking: &str) {
    let thread = std::thread::current();
    let notice = format!("SKIPPED {}: it needs {lacking}\n", thread.name().unwrap_or("a test"));
    assert!(std::env::var_os("HIVESYNC_TEST_NO_SKIP").is_none(), "{notice}");
    // Not `eprint!`, which the test harness would swallow.
    let _ = std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes());
}

/// Whether a program such as `unshare`, with these arguments, can run another here.
pub fn works(wrapper: &[&str]) -> bool {
    let output = std::process::Command::new(wrapper[0]).args(&wrapper[1..]).arg("true").output();
    output.is_ok_and(|output| output.status.success())
}

/// A number from the environment, with which a long run turns a test up.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a whole number"))
}

/// Sets its flags when it is dropped, so that a failing test ends the threads that watch them.
#[derive(Debug)]
pub struct Raise<'a>(pub &'a [AtomicBool]);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
    }
}
