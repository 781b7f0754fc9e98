//! Has a ring written out on a signal, a request or a node's death, and says how that went.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, TryRecvError};

use anyhow::{Result, ensure};
use hivesync::policy::presence::{Notice, Presence};
use hivesync::policy::requests::Request;
use hivesync::{Fault, Node};
use hivesync_recording::record::{DumpOutcome, Recorder};
use serde_json::json;
use signal_hook::consts::SIGUSR1;

use crate::control::Control;
use crate::output::notice;

#[derive(Debug)]
struct Dump {
    outcome: Receiver<DumpOutcome>,
    occasion: String,
    request: Option<Request>,
}

#[derive(Debug)]
pub struct Dumps {
    has_ring: bool,
    is_signalled: Arc<AtomicBool>,
    presence: Option<Presence>,
    watched: Vec<String>,
    /// Those of the watched nodes that have never been there.
    unseen: BTreeSet<String>,
    /// The oldest first.
    pending: VecDeque<Dump>,
    has_failed: bool,
}

impl Dumps {
    pub fn new(node: &Node, has_ring: bool, watched: &[String]) -> Result<Self> {
        let is_signalled = Arc::default();
        // Also with no ring, since the signal would otherwise kill the recorder.
        signal_hook::flag::register(SIGUSR1, Arc::clone(&is_signalled))?;
        let mut dumps = Self {
            has_ring,
            is_signalled,
            presence: (!watched.is_empty()).then(|| node.presence()).transpose()?,
            watched: watched.into(),
            unseen: watched.iter().cloned().collect(),
            pending: VecDeque::new(),
            has_failed: false,
        };
        dumps.departed()?;
        for name in &dumps.unseen {
            notice(format_args!("the node {name:?} is not there yet"));
        }
        Ok(dumps)
    }

    /// The watched nodes that have gone since the last call.
    fn departed(&mut self) -> Result<Vec<String>> {
        let mut departed = Vec::new();
        while let Some(change) = self.presence.as_mut().map_or(Ok(None), Presence::try_next)? {
            match change {
                Notice::Joined(member) => _ = self.unseen.remove(&member.name),
                Notice::Left(member) if self.watched.contains(&member.name) => {
                    departed.push(member.name)
                }
                _ => {}
            }
        }
        Ok(departed)
    }

    pub fn start(&mut self, recorder: &mut Recorder, occasion: String, request: Option<Request>) {
        self.pending.push_back(Dump { outcome: recorder.dump(), occasion, request });
    }

    fn report(&mut self, control: &mut Control) {
        while let Some(dump) = self.pending.pop_front() {
            let outcome = match dump.outcome.try_recv() {
                Ok(outcome) => outcome,
                Err(TryRecvError::Disconnected) => Err("the recorder has failed".into()),
                Err(TryRecvError::Empty) => return self.pending.push_front(dump),
            };
            match &outcome {
                Ok(path) => notice(format_args!("wrote {path:?} {}", dump.occasion)),
                Err(problem) if self.has_ring => {
                    self.has_failed = true;
                    notice(format_args!("the ring was to be written {}: {problem}", dump.occasion));
                }
                Err(problem) if dump.request.is_none() => notice(problem),
                Err(_) => {}
            }
            if let Some(request) = dump.request {
                // The caller may be in another folder.
                let file = outcome.map(|path| std::path::absolute(&path).unwrap_or(path));
                let reply = file.map(|file| json!({ "file": file.to_string_lossy() }));
                control
                    .answer(request, reply.map_err(|problem| Fault::new(Fault::FAILED, problem)));
            }
        }
    }

    /// Starts the dumps that are due, and reports those that have ended.
    pub fn tend(&mut self, recorder: &mut Recorder, control: &mut Control) -> Result<()> {
        if self.is_signalled.swap(false, Relaxed) {
            self.start(recorder, "on a signal".into(), None);
        }
        let departed = self.departed()?;
        if !departed.is_empty() {
            self.start(recorder, format!("after the end of {}", departed.join(" and ")), None);
        }
        self.report(control);
        Ok(())
    }

    /// For after the recorder has finished.
    pub fn finish(mut self, control: &mut Control) -> Result<()> {
        self.report(control);
        ensure!(!self.has_failed, "not every dump of the ring was written whole");
        Ok(())
    }
}
