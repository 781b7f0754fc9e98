//! From bytes to the disk: verifiers side by side, and one thread that commits in groups.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TryRecvError, bounded, unbounded};

use super::super::calls::{EventKey, to_fault};
use super::super::event::Unverified;
use super::super::revocation::note_revocation;
use super::super::rules::{Arrival, RuleChecker};
use super::super::{Class, Event, Outcome, Rules};
use super::event_key::{Summary, key_of, rank};
use super::threads::{lock, spawn, wake_server};
use super::writer::{Change, Writer, horizon_ns};
use crate::policy::requests::Request;
use crate::policy::tokens::Token;
use crate::{Error, Fault, Node, Reason, Result, now_ns};

/// How many events a verifier takes at once.
const CHUNK: usize = 32;
const MAX_VERIFIERS: usize = 8;
/// The most that one commit takes, once it has a chunk.
const MAX_GROUP_EVENTS: usize = 4096;
const MAX_GROUP_BYTES: usize = 16 << 20;
/// The most that is on its way to the disk. Past it, publishers wait.
const MAX_PENDING_EVENTS: usize = 32_768;
const MAX_PENDING_BYTES: usize = 64 << 20;
const SWEEP_INTERVAL_NS: u64 = 1_000_000_000;

/// Who has submitted an event, and is to be told the outcome.
#[derive(Debug)]
pub(super) enum Submitter {
    Publisher {
        request: Request,
        token: Vec<u8>,
        address: Option<IpAddr>,
        at: SystemTime,
    },
    /// Another store, which was asked for the event with this key.
    Neighbour {
        name: String,
        event_key: EventKey,
    },
}

#[derive(Debug)]
struct Checked {
    submitter: Submitter,
    size: usize,
    event: Result<Arc<Event>, Fault>,
}

/// What one commit has done.
#[derive(Debug, Default)]
pub(super) struct Report {
    pub settled: Vec<(Submitter, Result<Outcome, Fault>)>,
    /// With their numbers.
    pub stored: Vec<(i64, Arc<Event>)>,
    pub summary: Summary,
    pub problem: Option<Error>,
    bytes: usize,
}

type Chunk = Vec<(Submitter, Vec<u8>)>;
type Job = (Chunk, Sender<Vec<Checked>>);
/// A chunk that is being verified.
type PendingChunk = Receiver<Vec<Checked>>;

fn check(rules: &Rules, submitter: &Submitter, bytes: Vec<u8>) -> Result<Event> {
    let event = Unverified::parse(bytes)?;
    let event = if matches!(submitter, Submitter::Publisher { .. }) {
        rules.verify(event)
    } else {
        event.verify()
    }?;
    match submitter {
        _ if event.class() == Class::Ephemeral => {
            Err(Reason::Invalid.because("an ephemeral event is never stored"))
        }
        Submitter::Neighbour { event_key, .. } if *event_key != key_of(&event) => {
            Err(Reason::Invalid.because("it is not the event that was asked for"))
        }
        _ => Ok(event),
    }
}

fn verify(jobs: &Receiver<Job>, rules: &Rules) {
    for (chunk, done) in jobs {
        let checked = chunk.into_iter().map(|(submitter, bytes)| {
            let size = bytes.len();
            let event = check(rules, &submitter, bytes);
            Checked {
                submitter,
                size,
                event: event.map(Arc::new).map_err(|error| to_fault(&error)),
            }
        });
        let _ = done.send(checked.collect());
    }
}

/// An event that may be stored, its place in the group, and the token that it uses.
type Admitted = (usize, Arc<Event>, Option<Token>);

struct Committer {
    writer: Arc<Mutex<Writer>>,
    checker: RuleChecker,
    reports: Sender<Report>,
    node: Node,
}

impl Committer {
    fn run(mut self, chunks: &Receiver<PendingChunk>) {
        let mut unfinished = None;
        let mut sweep_at = 0;
        let has_retention = lock(&self.writer).retention.is_some();
        loop {
            if has_retention && now_ns() >= sweep_at {
                sweep_at = now_ns() + if self.sweep() { 0 } else { SWEEP_INTERVAL_NS };
            }
            let max_wait = if has_retention {
                Duration::from_nanos(sweep_at.saturating_sub(now_ns()))
            } else {
                Duration::MAX
            };
            let first = match unfinished.take().map_or_else(|| chunks.recv_timeout(max_wait), Ok) {
                Ok(first) => first,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => return,
            };
            let Ok(mut group) = first.recv() else { return };
            // All that has been verified during the last commit goes into this one.
            while group.len() < MAX_GROUP_EVENTS
                && group.iter().map(|it| it.size).sum::<usize>() < MAX_GROUP_BYTES
                && let Ok(next) = chunks.try_recv()
            {
                let Ok(more) = next.try_recv() else {
                    unfinished = Some(next);
                    break;
                };
                group.extend(more);
            }
            let report = self.commit(group);
            self.report(report);
        }
    }

    fn report(&self, report: Report) {
        let _ = self.reports.send(report);
        wake_server(&self.node);
    }

    /// Returns whether there is more to remove.
    fn sweep(&self) -> bool {
        let mut writer = lock(&self.writer);
        let before = writer.summary;
        let swept = writer.sweep();
        let has_more = matches!(swept, Ok(true));
        if writer.summary != before || swept.is_err() {
            self.report(Report {
                summary: writer.summary,
                problem: swept.err(),
                ..Report::default()
            });
        }
        has_more
    }

    /// Applies the rules of live publishing. None for a duplicate, which none applies to.
    fn admit(
        checker: &mut RuleChecker,
        writer: &Writer,
        submitter: &Submitter,
        event: &Event,
    ) -> Result<Option<Option<Token>>> {
        let Submitter::Publisher { token, address, at, .. } = submitter else {
            return Ok(Some(None));
        };
        if writer.holds_intact(event)? {
            return Ok(None);
        }
        let pass =
            checker.admit(event, Arrival { token, address: *address, wall: *at, now: now_ns() })?;
        if rank(&key_of(event)) < horizon_ns(writer.retention) {
            return Err(Reason::Untimely.because("the event is older than the store's retention"));
        }
        Ok(Some(pass.map(|(token, _)| token)))
    }

    fn commit(&mut self, group: Vec<Checked>) -> Report {
        let mut writer = lock(&self.writer);
        let mut report = Report::default();
        let mut admitted = Vec::new();
        let reading = writer.reading();
        for (index, Checked { submitter, size, event }) in group.into_iter().enumerate() {
            let outcome = event.and_then(|event| {
                let pass = Self::admit(&mut self.checker, &writer, &submitter, &event)
                    .map_err(|error| to_fault(&error))?;
                admitted.extend(pass.map(|token| (index, event, token)));
                Ok(Outcome::Duplicate)
            });
            report.settled.push((submitter, outcome));
            report.bytes += size;
        }
        drop(reading);
        if !write(&mut writer, &admitted, &mut report) {
            // The disk may have room for some of them.
            report.problem = None;
            admitted.chunks(1).for_each(|one| _ = write(&mut writer, one, &mut report));
        }
        // Before the publisher is told, so that the token is refused from then on.
        if let Rules { ledger: Some(ledger), roots, .. } = &self.checker.rules {
            report.stored.iter().for_each(|(_, event)| note_revocation(ledger, roots, event));
        }
        Report { summary: writer.summary, ..report }
    }
}

/// Commits all of `admitted` or none, and notes the outcomes.
fn write(writer: &mut Writer, admitted: &[Admitted], report: &mut Report) -> bool {
    let insert = |change: &mut Change<'_>| {
        let each = admitted.iter().map(|(_, event, token)| {
            Ok((change.insert(event, token.as_ref())?, change.summary.newest))
        });
        each.collect::<rusqlite::Result<Vec<_>>>()
    };
    match writer.commit(insert) {
        Ok(outcomes) => {
            for ((index, event, _), (outcome, number)) in admitted.iter().zip(outcomes) {
                report.stored.extend(
                    matches!(outcome, Ok(Outcome::Stored)).then(|| (number, event.clone())),
                );
                report.settled[*index].1 = outcome.map_err(|error| to_fault(&error));
            }
            true
        }
        Err(error) => {
            admitted
                .iter()
                .for_each(|(index, ..)| report.settled[*index].1 = Err(to_fault(&error)));
            report.problem = Some(error);
            false
        }
    }
}

/// The request server's end of the threads.
#[derive(Debug)]
pub(super) struct Ingest {
    chunk: Chunk,
    /// The queues to the verifiers and to the committer. The committer's queue preserves the order.
    /// None once the store is stopping.
    queues: Option<(Sender<Job>, Sender<PendingChunk>)>,
    reports: Receiver<Report>,
    pending_events: usize,
    pending_bytes: usize,
    threads: Vec<JoinHandle<()>>,
}

impl Ingest {
    pub fn start(node: &Node, writer: Arc<Mutex<Writer>>, rules: &Rules) -> Result<Self> {
        let (jobs, taken) = unbounded();
        let (order, chunks) = unbounded();
        let (reporter, reports) = unbounded();
        let mut threads = Vec::new();
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(MAX_VERIFIERS) {
            let taken = taken.clone();
            let rules = rules.clone();
            threads.push(spawn("verify", move || verify(&taken, &rules))?);
        }
        let committer = Committer {
            writer,
            checker: RuleChecker::new(rules.clone()),
            reports: reporter,
            node: node.clone(),
        };
        threads.push(spawn("commit", move || committer.run(&chunks))?);
        Ok(Self {
            chunk: Vec::new(),
            queues: Some((jobs, order)),
            reports,
            pending_events: 0,
            pending_bytes: 0,
            threads,
        })
    }

    pub fn has_room(&self) -> bool {
        self.pending_events < MAX_PENDING_EVENTS && self.pending_bytes < MAX_PENDING_BYTES
    }

    pub fn add(&mut self, submitter: Submitter, event: Vec<u8>) {
        self.pending_events += 1;
        self.pending_bytes += event.len();
        self.chunk.push((submitter, event));
        if self.chunk.len() == CHUNK {
            self.flush();
        }
    }

    /// Hands over what has been added.
    pub fn flush(&mut self) {
        if let Some((jobs, order)) = self.queues.as_ref().filter(|_| !self.chunk.is_empty()) {
            let (done, checked) = bounded(1);
            // These fail only if a thread has crashed, which `next_report` notices.
            let _ = jobs.send((std::mem::take(&mut self.chunk), done));
            let _ = order.send(checked);
        }
    }

    pub fn next_report(&mut self) -> Result<Option<Report>> {
        match self.reports.try_recv() {
            Ok(report) => {
                self.pending_events -= report.settled.len();
                self.pending_bytes -= report.bytes;
                Ok(Some(report))
            }
            Err(TryRecvError::Disconnected) if self.queues.is_some() => {
                Err(Error::Misuse("the store has crashed; start it again"))
            }
            Err(_) => Ok(None),
        }
    }

    /// Waits until all that has been added is reported.
    pub fn finish(&mut self) {
        self.flush();
        self.queues = None;
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

impl Drop for Ingest {
    fn drop(&mut self) {
        self.finish();
    }
}
