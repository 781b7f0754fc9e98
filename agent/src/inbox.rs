//! Messages on their way to the local API, as lines of JSON.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::lock;

/// The most messages that wait for a `recv`, after which the oldest goes.
/// A subscriber that is twice as many behind is cut off.
const MAX_WAITING: usize = 1024;

#[derive(Debug, Default)]
struct State {
    waiting: VecDeque<Arc<str>>,
    subscribers: Vec<SyncSender<Arc<str>>>,
    receivers: usize,
    overflowed: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    state: Mutex<State>,
    filled: Condvar,
}

impl Inbox {
    /// Every subscriber gets it. So does one `recv`, if one waits or nobody has subscribed.
    pub fn push(&self, line: Arc<str>) {
        let state = &mut *lock(&self.state);
        state.subscribers.retain(|subscriber| subscriber.try_send(line.clone()).is_ok());
        if state.subscribers.is_empty() || state.receivers > state.waiting.len() {
            if state.waiting.len() == MAX_WAITING {
                state.waiting.pop_front();
                state.overflowed += 1;
            }
            state.waiting.push_back(line);
            self.filled.notify_one();
        }
    }

    pub fn take(&self, timeout: Duration) -> Option<Arc<str>> {
        let mut state = lock(&self.state);
        state.receivers += 1;
        let waited =
            self.filled.wait_timeout_while(state, timeout, |state| state.waiting.is_empty());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.receivers -= 1;
        state.waiting.pop_front()
    }

    /// Takes back one that could not be handed over.
    pub fn put_back(&self, line: Arc<str>) {
        let state = &mut *lock(&self.state);
        if state.waiting.len() < MAX_WAITING {
            state.waiting.push_front(line);
            self.filled.notify_one();
        } else {
            state.overflowed += 1;
        }
    }

    /// It starts with those that wait.
    pub fn subscribe(&self) -> Receiver<Arc<str>> {
        let (state, (subscriber, lines)) =
            (&mut *lock(&self.state), mpsc::sync_channel(2 * MAX_WAITING));
        state.waiting.drain(..).for_each(|line| _ = subscriber.try_send(line));
        state.subscribers.push(subscriber);
        lines
    }

    pub fn overflowed(&self) -> u64 {
        lock(&self.state).overflowed
    }
}
