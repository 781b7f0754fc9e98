//! The `hivesync` program, as a user runs it.

mod addresses;
mod agent;
mod arp_client;
mod codebook;
mod discovery;
mod event_faults;
mod events;
mod fleets;
mod gateways;
mod golden;
mod hosts;
mod invoices;
mod live;
mod messages;
mod outbox;
mod params;
mod policies;
#[cfg(feature = "quic")]
mod quic;
#[cfg(feature = "quic")]
mod quic_nat;
#[cfg(feature = "quic")]
mod quic_network;
mod quic_settings;
mod radio;
mod record_all;
mod record_layouts;
mod recorder;
mod recordings;
mod relay;
mod replay_control;
mod replay_streams;
mod services;
mod serving;
mod tables;
mod text_files;
mod time;
mod tokens;
mod tools;
mod types;
#[cfg(feature = "zenoh")]
mod zenoh;

use std::io::Write;
use std::process::{Command, Stdio};

use hivesync_testkit::{Process, TestHive};
use serde_json::Value as Json;

/// The program with these space-separated arguments, in the test's hive and scratch directory.
fn command(hive: &TestHive, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hivesync"));
    command
        .args(arguments.split(' '))
        .env("HIVESYNC_HIVE", hive.path())
        .env("HIVESYNC_STATE", hive.scratch().join("state"))
        .current_dir(hive.scratch());
    command
}

fn start(hive: &TestHive, arguments: &str) -> Process {
    Process::spawn(&mut command(hive, arguments))
}

/// A run that has ended.
#[derive(Debug)]
struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Outcome {
    fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // It may refuse the input before it has read all.
        let _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code(), stdout, stderr }
    }

    #[track_caller]
    fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.stdout
    }

    #[track_caller]
    fn json(self) -> Vec<Json> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// It must have this exit code, print no data, and say all these things.
    #[track_caller]
    fn fails(self, code: i32, parts: &[&str]) {
        let says_all = parts.iter().all(|part| self.stderr.contains(part));
        assert!(self.code == Some(code) && self.stdout.is_empty() && says_all, "{self:?}");
    }
}

fn run(hive: &TestHive, arguments: &str) -> Outcome {
    Outcome::of(&mut command(hive, arguments), b"")
}
