//! Part of a test that runs in another process.
//!
//! The child is the test program again, running the same test up to the [`Role::new`] that it was
//! started from. So a test makes its roles before it does anything else.

use std::env;
use std::fmt::Display;
use std::panic::Location;
use std::process::Command;

use hivesync::{Hive, Node, NodeBuilder};
use rustix::process::{Signal, set_parent_process_death_signal};

use crate::{Process, TestHive};

const ROLE: &str = "HIVESYNC_TEST_ROLE";
const ARGUMENT: &str = "HIVESYNC_TEST_ARGUMENT";

/// Tells a role's lines from the test harness's.
const MARKER: &str = "\u{1}";

/// A role's link to its test.
#[derive(Debug, Clone)]
pub struct Cue {
    /// The test's hive.
    pub hive: Hive,
    /// What the test gave to [`Role::start`].
    pub argument: String,
}

impl Cue {
    /// A node that has yet to join the test's hive.
    pub fn node(&self, name: &str) -> NodeBuilder {
        Node::builder(name).hive(&self.hive)
    }

    /// A node of the test's hive.
    #[track_caller]
    pub fn join(&self, name: &str) -> Node {
        self.node(name).join().unwrap()
    }

    /// The argument as a number.
    pub fn number(&self) -> u64 {
        self.argument.parse().unwrap()
    }

    /// Gives the test a line.
    pub fn say(&self, line: impl Display) {
        println!("{MARKER}{line}");
    }

    /// Waits until the test has a [`Tracer`](crate::Tracer) on this thread.
    pub fn await_tracer(&self) {
        self.say(nix::unistd::gettid());
        self.hear();
    }

    /// Waits for a line from the test. It is empty when the test has no more.
    pub fn hear(&self) -> String {
        std::io::stdin().lines().next().map_or_else(String::new, Result::unwrap)
    }
}

/// `std::process::exit` would unmap the main thread's signal stack from this thread, while the C
/// library's handler for a `setuid` may be running on it.
#[allow(unsafe_code)]
fn exit_at_once() -> ! {
    let _ = std::io::Write::flush(&mut std::io::stdout());
    // SAFETY: it takes no pointer, and does not return.
    unsafe { nix::libc::_exit(0) }
}

/// What a child process will do.
#[derive(Debug, Clone)]
pub struct Role {
    test: String,
    place: String,
}

impl Role {
    /// In a child that was started for this role, plays it and exits.
    #[track_caller]
    pub fn new(play: impl FnOnce(Cue)) -> Self {
        let place = Location::caller().to_string();
        if env::var(ROLE).is_ok_and(|role| role == place) {
            set_parent_process_death_signal(Some(Signal::KILL)).unwrap();
            play(Cue { hive: Hive::from_env().unwrap(), argument: env::var(ARGUMENT).unwrap() });
            exit_at_once();
        }
        Self { test: std::thread::current().name().expect("a test's thread").into(), place }
    }

    /// Starts a process in this role.
    pub fn start(&self, hive: &TestHive, argument: impl Display) -> Process {
        self.start_under(&[], hive, argument)
    }

    /// As [`Role::start`], through a program such as `unshare` and its arguments.
    pub fn start_under(
        &self,
        wrapper: &[&str],
        hive: &TestHive,
        argument: impl Display,
    ) -> Process {
        let program = env::current_exe().unwrap();
        let mut words = wrapper.iter().map(AsRef::as_ref).chain([program.as_os_str()]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args([&self.test, "--exact", "--include-ignored", "--nocapture"]);
        command.env(ROLE, &self.place).env(ARGUMENT, argument.to_string());
        Process::spawn_marked(command.env("HIVESYNC_HIVE", hive.path()), MARKER)
    }
}
