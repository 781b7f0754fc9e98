//! Messages on their way to the local API, as lines of JSON.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::lock::lock;

/// The most messages that wait for a `recv`, after which the oldest goes.
/// A subscriber that is twice as many behind is cut off.
const MAX_WAITING: usize = 1024;

/// A line as its subscribers share it.
#[derive(Debug)]
pub(crate) struct Line {
    pub line: Arc<str>,
    /// Whether anyone has had it.
    pub is_taken: AtomicBool,
}

impl Line {
    fn new(line: Arc<str>) -> Arc<Self> {
        Arc::new(Self { line, is_taken: false.into() })
    }
}

#[derive(Debug, Default)]
struct State {
    waiting: VecDeque<Arc<str>>,
    subscribers: Vec<SyncSender<Arc<Line>>>,
    receivers: usize,
    overflowed: u64,
}

impl State {
    fn put_back(&mut self, line: Arc<str>) {
        if self.waiting.len() < MAX_WAITING {
            self.waiting.push_front(line);
        } else {
            self.overflowed += 1;
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    state: Mutex<State>,
    filled: Condvar,
}

impl Inbox {
    /// Every subscriber gets it. So does one `recv`, if one waits or nobody has subscribed.
    pub fn push(&self, text: Arc<str>) {
        let state = &mut *lock(&self.state);
        let line = Line::new(text.clone());
        state.subscribers.retain(|subscriber| subscriber.try_send(line.clone()).is_ok());
        if state.subscribers.is_empty() || state.receivers > state.waiting.len() {
            line.is_taken.store(true, Relaxed);
            if state.waiting.len() == MAX_WAITING {
                state.waiting.pop_front();
                state.overflowed += 1;
            }
            state.waiting.push_back(text);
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
        lock(&self.state).put_back(line);
        self.filled.notify_one();
    }

    /// It starts with those that wait.
    pub fn subscribe(&self) -> Receiver<Arc<Line>> {
        let state = &mut *lock(&self.state);
        let (subscriber, lines) = mpsc::sync_channel(2 * MAX_WAITING);
        state.waiting.drain(..).for_each(|line| _ = subscriber.try_send(Line::new(line)));
        state.subscribers.push(subscriber);
        lines
    }

    /// Takes back what a subscriber leaves, unless another has had it or still can.
    pub fn unsubscribe(&self, failed: Option<Arc<Line>>, lines: Receiver<Arc<Line>>) {
        let state = &mut *lock(&self.state);
        let left: Vec<_> = failed.into_iter().chain(lines.try_iter()).collect();
        // Under the lock, so that nothing more is sent to it.
        drop(lines);
        for line in left.into_iter().rev().filter_map(Arc::into_inner) {
            if !line.is_taken.into_inner() {
                state.put_back(line.line);
            }
        }
        self.filled.notify_all();
    }

    pub fn overflowed(&self) -> u64 {
        lock(&self.state).overflowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_no_subscriber_has_had_waits_again_once_and_in_order() {
        let inbox = Inbox::default();
        inbox.push("early".into());
        let first = inbox.subscribe();
        let second = inbox.subscribe();
        ["read", "a", "b"].into_iter().for_each(|line| inbox.push(line.into()));
        second.recv().unwrap().is_taken.store(true, Relaxed);
        inbox.unsubscribe(None, second);
        inbox.unsubscribe(first.recv().ok(), first);
        inbox.push("late".into());
        let waiting: Vec<_> = std::iter::from_fn(|| inbox.take(Duration::ZERO)).collect();
        assert_eq!(waiting, ["early", "a", "b", "late"].map(Arc::from));
    }
}
