//! What every command shares: its hive, its node, and how it waits and ends.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use hivesync::{Error, Hive, Node, NodeBuilder, SecretKey};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::output::Stdout;

/// How soon a waiting command notices Ctrl-C.
const SLICE: Duration = Duration::from_millis(100);

/// The user has ended the command.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// Flags or settings make no sense.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// What the command is for is not there, though it may be later.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Absent(pub String);

#[derive(Debug)]
pub struct Context {
    pub hive: Hive,
    /// Whether the user chose the hive.
    pub hive_is_given: bool,
    /// While set, a signal ends the process at once.
    ends_at_once: Arc<AtomicBool>,
    interrupted: Arc<AtomicBool>,
}

impl Context {
    pub fn new(hive: Option<&str>) -> Result<Self> {
        let hive = hive.filter(|hive| !hive.is_empty());
        let ends_at_once = Arc::new(AtomicBool::new(true));
        let interrupted = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_shutdown(signal, 0, ends_at_once.clone())?;
            signal_hook::flag::register(signal, ends_at_once.clone())?;
            signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
        }
        Ok(Self {
            hive: Hive::new(hive.unwrap_or("default"))?,
            hive_is_given: hive.is_some(),
            ends_at_once,
            interrupted,
        })
    }

    /// The hive's id as it is printed, if there is a hive.
    pub fn hive_id(&self) -> Option<String> {
        self.hive.id().ok().flatten().map(|id| format!("{id:08x}"))
    }

    /// The hive's path and id, for someone who may be in the wrong one.
    pub fn hive_label(&self) -> String {
        let id = self.hive_id().map(|id| format!(" (id {id})"));
        format!("{:?}{}", self.hive.path(), id.unwrap_or_default())
    }

    /// Lets the command finish its output after a first Ctrl-C. A second still ends it at once.
    pub fn end_gracefully(&self) {
        self.ends_at_once.store(false, Relaxed);
    }

    /// Takes a closed terminal for a first Ctrl-C, unless that signal is ignored, as under `nohup`.
    pub fn end_gracefully_on_hangup(&self) -> Result<()> {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        let ignored = ignored.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
        if ignored.is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 0) {
            signal_hook::flag::register(SIGHUP, Arc::clone(&self.interrupted))?;
        }
        Ok(())
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupted.load(Relaxed)
    }

    pub fn check_interrupt(&self) -> Result<()> {
        if self.is_interrupted() { Err(Interrupted.into()) } else { Ok(()) }
    }

    /// Joins under a name that starts with the command's.
    pub fn join(&self, command: &str) -> Result<Node> {
        self.join_as(&unique_name(command), None)
    }

    pub fn join_as(&self, name: &str, key_file: Option<&Path>) -> Result<Node> {
        Ok(self.node(name, key_file)?.join()?)
    }

    pub fn node(&self, name: &str, key_file: Option<&Path>) -> Result<NodeBuilder> {
        let key = key_file.map_or_else(SecretKey::generate, SecretKey::load)?;
        Ok(Node::builder(name).hive(&self.hive).key(key))
    }

    /// Calls `attempt` with short time-outs until it gives something, `timeout` passes, or the user
    /// interrupts.
    pub fn wait<T>(
        &self,
        timeout: Option<Duration>,
        mut attempt: impl FnMut(Duration) -> Result<Option<T>>,
    ) -> Result<T> {
        let started = Instant::now();
        let left =
            || timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(started.elapsed()));
        loop {
            self.check_interrupt()?;
            match attempt(left().min(SLICE)) {
                Ok(Some(done)) => return Ok(done),
                Err(error) if !matches!(error.downcast_ref(), Some(Error::TimedOut)) => {
                    return Err(error);
                }
                _ if left().is_zero() => return Err(Error::TimedOut.into()),
                _ => {}
            }
        }
    }

    /// As [`Context::wait`], flushing `out` only before it really waits, so that a fast source costs
    /// few system calls.
    pub fn wait_flushing<T>(
        &self,
        timeout: Option<Duration>,
        out: &mut Stdout,
        mut attempt: impl FnMut(Duration, &mut Stdout) -> Result<Option<T>>,
    ) -> Result<T> {
        let mut tried = false;
        self.wait(timeout, |slice| {
            let slice = if std::mem::replace(&mut tried, true) {
                out.flush().map(|()| slice)?
            } else {
                Duration::ZERO
            };
            attempt(slice, out)
        })
    }

    /// Polls until `condition` holds.
    pub fn wait_until(
        &self,
        timeout: Option<Duration>,
        mut condition: impl FnMut() -> bool,
    ) -> Result<()> {
        self.wait(timeout, |slice| {
            let holds = condition();
            if !holds {
                std::thread::sleep(slice.min(Duration::from_millis(2)));
            }
            Ok(holds.then_some(()))
        })
    }
}

/// Lets this process and its children open as many files as they may. The usual soft limit is 1,024.
pub fn raise_file_limit() -> rustix::io::Result<()> {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })
}

/// Random too, since containers share process ids.
pub fn unique_name(command: &str) -> String {
    format!("{command}-{}-{:04x}", std::process::id(), fastrand::u16(..))
}

/// Parses a length of time, which may be zero.
pub fn seconds(text: &str) -> Result<Duration, String> {
    length_of_time(text)
        .ok_or_else(|| "give a number of seconds, such as 2 or 0.5, or a unit, as in 500ms".into())
}

/// Parses a finite number above zero.
pub fn positive(text: &str) -> Result<f64, String> {
    let number = text.parse::<f64>().ok().filter(|number| number.is_finite() && *number > 0.0);
    number.ok_or_else(|| "give a number above zero".into())
}

/// Parses a resolution.
pub fn resolution(text: &str) -> Result<f64, String> {
    let number = text.parse::<f64>().ok().filter(|number| number.is_finite() && *number >= 0.0);
    number.ok_or_else(|| "give a number such as 0.001, or 0 for exact".into())
}

/// Parses a length of time: seconds, or with units, such as `90m` or `30d`.
pub fn length_of_time(text: &str) -> Option<Duration> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.or_else(|| humantime::parse_duration(text).ok())
}

/// Parses a length of time above zero.
pub fn span(text: &str) -> Result<Duration, String> {
    length_of_time(text)
        .filter(|span| !span.is_zero())
        .ok_or_else(|| "give a length of time above zero, such as 90s, 12h or 30d".into())
}

/// Parses a point in time: a date in UTC, or a length of time from now, before or after as `is_past` says.
fn moment(text: &str, is_past: bool) -> Result<SystemTime, String> {
    let now = SystemTime::now();
    let from_now = |span| {
        if is_past {
            Some(now.checked_sub(span).unwrap_or(SystemTime::UNIX_EPOCH))
        } else {
            now.checked_add(span)
        }
    };
    let date = |text: &str| humantime::parse_rfc3339_weak(text).ok();
    let moment = match text {
        "now" => Some(now),
        _ => date(text).or_else(|| date(&format!("{text}T00:00:00"))),
    };
    moment.or_else(|| from_now(humantime::parse_duration(text).ok()?)).ok_or_else(|| {
        let side = if is_past { "ago" } else { "from now" };
        format!("give a time in UTC such as 2026-03-01T12:00:00Z, \"now\", or how long {side}, such as 10m or 2d")
    })
}

pub fn past_moment(text: &str) -> Result<SystemTime, String> {
    moment(text, true)
}

pub fn future_moment(text: &str) -> Result<SystemTime, String> {
    moment(text, false)
}
