//! Follows steps of the wall clock, by which an outbox tells a message's age after a restart.
//!
//! A robot with no clock battery starts with a wrong date, and is given the right one later. Without
//! a correction, what it has stored meanwhile would look years old at the next start.

use std::collections::BTreeMap;

use super::files::Files;
use super::queue::Queue;

/// A smaller change is drift, or matters to no time to live that outlasts a restart.
const LEAST_STEP_NS: u64 = 1_000_000_000;
/// How many files it corrects before the outbox does its other work.
const BATCH: usize = 16;

#[derive(Debug)]
pub(super) struct DateSteps {
    /// The wall clock less the uptime, as of the last step.
    offset_ns: i64,
    /// The first message of this run. The earlier ones were stored by other clocks.
    first_number: u64,
    /// The files that are yet to be corrected, and by how much.
    uncorrected: BTreeMap<u64, i64>,
}

impl DateSteps {
    pub fn new(offset_ns: i64, first_number: u64) -> Self {
        Self { offset_ns, first_number, uncorrected: BTreeMap::new() }
    }

    /// Notes a step, if the clocks are now this far apart.
    pub fn observe<'a>(&mut self, offset_ns: i64, queues: impl Iterator<Item = &'a mut Queue>) {
        let step_ns = offset_ns.saturating_sub(self.offset_ns);
        if step_ns.unsigned_abs() < LEAST_STEP_NS {
            return;
        }
        self.offset_ns = offset_ns;
        for entry in queues.flat_map(Queue::entries_mut).filter(|it| it.number >= self.first_number)
        {
            entry.stored_at_ns = entry.stored_at_ns.saturating_add_signed(step_ns);
            *self.uncorrected.entry(entry.number).or_default() += step_ns;
        }
    }

    /// Corrects a few files, and returns whether there are more.
    pub fn correct_some(&mut self, files: &Files) -> bool {
        for (number, step_ns) in std::iter::from_fn(|| self.uncorrected.pop_first()).take(BATCH) {
            if let Err(error) = files.restamp(number, step_ns) {
                tracing::warn!("{error}");
            }
        }
        !self.uncorrected.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use hivesync_codec::durable::{Envelope, Stored, Submission};

    use super::super::queue::Entry;
    use super::*;

    #[test]
    fn setting_the_date_moves_the_times_of_this_runs_messages_on_disk() {
        const YEAR_NS: i64 = 31_536_000_000_000_000;
        let hive = hivesync_testkit::TestHive::new();
        let (files, _) = Files::open(hive.scratch().join("out")).unwrap();
        let (id, mut queue) = (&[1; 16], Queue::new());
        for number in 0..20 {
            let envelope = Envelope {
                payload: b"",
                id,
                previous: id,
                name: "a",
                key: &[0; 32],
                proof: &[0; 64],
            };
            let submission = Submission { to: "b", time_to_live_ns: 9, envelope };
            files.write(number, &Stored { stored_at_ns: 5, submission }.to_bytes()).unwrap();
            queue.push(Entry { number, id: *id, bytes: 0, stored_at_ns: 5, deadline: 9 });
        }
        let mut steps = DateSteps::new(0, 1);
        for offset_ns in [1000, 60 * YEAR_NS, 57 * YEAR_NS] {
            steps.observe(offset_ns, [&mut queue].into_iter());
        }
        while steps.correct_some(&files) {}
        let stored_at = |number| Stored::parse(&files.read(number).unwrap()).unwrap().stored_at_ns;
        assert_eq!(
            [0, 1, 19].map(stored_at),
            [5, 57 * YEAR_NS as u64 + 5, 57 * YEAR_NS as u64 + 5]
        );
    }
}
