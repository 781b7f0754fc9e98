//! What the store's threads share.

use std::collections::{HashSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use super::super::Head;
use super::super::calls::EventKey;
use crate::policy::tokens::Token;
use crate::{Error, Node, Result};

const MAX_PROBLEMS: usize = 64;
/// The most damaged events that wait for a copy at once. The next pass finds the rest.
const MAX_DAMAGED: usize = 65_536;

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<JoinHandle<T>> {
    let spawned = std::thread::Builder::new().name(format!("events-{name}")).spawn(work);
    spawned.map_err(|_| Error::Misuse("the store cannot start a thread; raise the limit on tasks"))
}

/// Wakes the request server. If its lane is full, it is about to wake anyway.
pub(super) fn wake_server(node: &Node) {
    let _ = node.send(node.key(), &[]);
}

/// What the [`Store`](super::Store) handle and the request server share.
#[derive(Debug, Default)]
pub(super) struct SharedState {
    pub head: Head,
    pub problems: VecDeque<String>,
    /// The events that are damaged on disk, for as long as no copy has come.
    pub damaged: HashSet<EventKey>,
    /// None for all.
    pub peers: Option<Vec<String>>,
    pub token: Option<Token>,
    pub is_changed: bool,
    pub is_stopping: bool,
}

impl SharedState {
    pub fn note_damage(&mut self, event_keys: Vec<EventKey>) {
        for event_key in event_keys {
            if self.damaged.len() < MAX_DAMAGED && self.damaged.insert(event_key) {
                self.report(format!(
                    "the stored event {}… is damaged; it is mended once another store has it",
                    hex::encode(&event_key[8..24])
                ));
            }
        }
    }

    pub fn report(&mut self, problem: String) {
        if self.problems.len() < MAX_PROBLEMS && !self.problems.contains(&problem) {
            tracing::debug!("event store: {problem}");
            self.problems.push_back(problem);
        }
    }
}
