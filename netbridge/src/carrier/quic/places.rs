//! Bounds how many callers are served at once.
//!
//! A newcomer takes the place of the oldest, so that callers who stall cannot keep others out.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::sync::oneshot;

pub(super) struct Places {
    capacity: usize,
    /// From the oldest. Dropping one ends the work in its place.
    taken: VecDeque<oneshot::Sender<()>>,
}

/// It is free again once it is dropped.
pub(super) struct Place(oneshot::Receiver<()>);

impl Places {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, taken: VecDeque::new() }
    }

    /// Whether half are taken. Callers should then prove their address, so that forged ones push nobody out.
    pub fn is_crowded(&mut self) -> bool {
        self.forget_free();
        self.taken.len() >= self.capacity / 2
    }

    pub fn take(&mut self) -> Place {
        self.forget_free();
        if self.taken.len() >= self.capacity {
            self.taken.pop_front();
        }
        let (sender, receiver) = oneshot::channel();
        self.taken.push_back(sender);
        Place(receiver)
    }

    fn forget_free(&mut self) {
        self.taken.retain(|sender| !sender.is_closed());
    }
}

impl Place {
    /// None if the time has run out, or a newcomer has taken the place.
    pub async fn run<T>(self, limit: Duration, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            outcome = tokio::time::timeout(limit, work) => outcome.ok(),
            _ = self.0 => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use oneshot::error::TryRecvError::{Closed, Empty};

    #[test]
    fn only_the_oldest_gives_way_and_only_when_all_are_taken() {
        let mut places = Places::new(2);
        let mut first = places.take();
        drop(places.take());
        let mut second = places.take();
        assert_eq!(first.0.try_recv(), Err(Empty));
        let _third = places.take();
        assert_eq!([first.0.try_recv(), second.0.try_recv()], [Err(Closed), Err(Empty)]);
    }
}
