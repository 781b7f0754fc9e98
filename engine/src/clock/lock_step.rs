//! Gives the consumers of a simulated clock turns, one at a time, until all have finished.

use std::time::Duration;

use hivesync_shm::hive::{Hive, NodeId, TurnOutcome, Turns, WaitStrategy};

use crate::{Error, Result};

#[derive(Debug, Default)]
struct Consumer {
    name: String,
    /// None until it has joined.
    node: Option<(NodeId, Turns)>,
    deadline_ns: Option<u64>,
    has_had_turn: bool,
}

/// The nodes that a clock waits for.
#[derive(Debug, Default)]
pub(super) struct Consumers {
    consumers: Vec<Consumer>,
    /// The index of the one whose turn it is.
    current: usize,
    is_turn_given: bool,
    /// How many more turns in a row must find nothing to do.
    turns_left: usize,
}

impl Consumers {
    /// One that has joined already takes turns from now on, so it cannot run ahead on the first inputs.
    pub fn add(&mut self, name: &str, hive: &Hive) {
        if self.consumers.iter().all(|consumer| consumer.name != name) {
            self.consumers.push(Consumer { name: name.into(), ..Consumer::default() });
        }
        self.find(hive);
    }

    /// The consumer that the last call of `run` has timed out on.
    pub fn awaited(&self) -> Option<&str> {
        let absent = self.consumers.iter().find(|consumer| consumer.node.is_none());
        let busy = || self.consumers.get(self.current).filter(|_| self.turns_left > 0);
        absent.or_else(busy).map(|consumer| &*consumer.name)
    }

    /// How long after `steady_ns` the first of their timers is due.
    pub fn time_to_deadline(&self, steady_ns: u64) -> Option<u64> {
        let deadlines = self.consumers.iter().filter_map(|consumer| consumer.deadline_ns);
        // A deadline has 63 bits, so the shifts give its difference the right sign.
        deadlines.map(|due| ((due.wrapping_sub(steady_ns) as i64) << 1 >> 1).max(1) as u64).min()
    }

    /// Notes that there is something new for every consumer to see.
    pub fn begin_round(&mut self) {
        // A turn that is under way may have looked already.
        self.turns_left = self.consumers.len() + usize::from(self.is_turn_given);
        if !self.is_turn_given {
            self.current = 0;
        }
    }

    /// Returns whether all have joined.
    fn find(&mut self, hive: &Hive) -> bool {
        for consumer in self.consumers.iter_mut().filter(|consumer| consumer.node.is_none()) {
            let found = hive.find(|name, _| name == consumer.name.as_bytes());
            consumer.node = found.map(|node| (node.id, hive.turns(node.id)));
            if let Some((_, turns)) = &consumer.node {
                turns.set_led(true);
            }
        }
        self.consumers.iter().all(|consumer| consumer.node.is_some())
    }

    /// Goes on with the round. After a time-out, the next call goes on from there.
    pub fn run(
        &mut self,
        hive: &Hive,
        wait_strategy: &mut WaitStrategy,
        time_left: impl Fn() -> Duration,
    ) -> Result<()> {
        if !self.find(hive) {
            let changes = hive.change_queue();
            let joined = |_| self.find(hive).then_some(());
            wait_strategy.wait(changes.signal(), time_left(), joined).ok_or(Error::TimedOut)?;
        }
        while self.turns_left > 0
            && let Some(Consumer { node: Some((node, turns)), .. }) =
                self.consumers.get(self.current)
        {
            // The words of a dead consumer may be another node's by now.
            if !std::mem::replace(&mut self.is_turn_given, true) && hive.is_alive(*node) {
                turns.give();
            }
            let ended = |_| {
                let outcome = turns.outcome();
                if hive.is_alive(*node) { outcome.map(Some) } else { Some(None) }
            };
            let outcome = wait_strategy.wait(turns.signal(), time_left(), ended);
            match outcome.ok_or(Error::TimedOut)? {
                Some(outcome) => self.end_turn(outcome),
                None => return Err(self.drop_current(hive)),
            }
        }
        Ok(())
    }

    fn end_turn(&mut self, outcome: TurnOutcome) {
        let consumer = &mut self.consumers[self.current];
        consumer.deadline_ns = outcome.deadline_ns;
        // Until its first wait a consumer runs freely, and may write.
        let is_first = !std::mem::replace(&mut consumer.has_had_turn, true);
        self.turns_left -= 1;
        if outcome.has_worked || is_first {
            // Each of the others may read what this one has written.
            self.turns_left = self.turns_left.max(self.consumers.len() - 1);
        }
        self.current = (self.current + 1) % self.consumers.len();
        self.is_turn_given = false;
    }

    fn drop_current(&mut self, hive: &Hive) -> Error {
        let gone = self.consumers.remove(self.current);
        self.is_turn_given = false;
        self.begin_round();
        Error::Offline { node: gone.name.into(), hive: hive.label().clone(), unread: 0 }
    }
}
