//! When each of a session's streams has its turn.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::streams::Stream;

/// How often streams read what their writers would otherwise overwrite.
const COLLECT_PERIOD: Duration = Duration::from_millis(10);

/// The next multiple of `period`. So all sessions with one rate wake together, and share one reading.
pub fn next_multiple(now_ns: u64, period: Duration) -> u64 {
    let period_ns = period.as_nanos() as u64;
    (now_ns / period_ns + 1) * period_ns
}

struct Scheduled {
    stream: Box<dyn Stream>,
    due_ns: u64,
}

#[derive(Default)]
pub struct Schedule {
    streams: BTreeMap<u32, Scheduled>,
    /// The least period, while the client has slowed all its streams.
    slowed: Option<Duration>,
    due_ns: Option<u64>,
}

impl Schedule {
    pub fn add(&mut self, id: u32, mut stream: Box<dyn Stream>) {
        stream.slow_down(self.slowed);
        self.streams.insert(id, Scheduled { stream, due_ns: 0 });
        self.due_ns = Some(0);
    }

    pub fn remove(&mut self, id: u32) {
        self.streams.remove(&id);
    }

    pub fn slow_down(&mut self, period: Option<Duration>) {
        self.slowed = period;
        for scheduled in self.streams.values_mut() {
            scheduled.stream.slow_down(period);
            scheduled.due_ns = 0;
        }
        self.due_ns = Some(0);
    }

    /// When the next turn is needed.
    pub fn due_ns(&self) -> u64 {
        self.due_ns.unwrap_or(u64::MAX)
    }

    /// Calls `update` for each stream that is due and may send, the longest overdue first, for as long
    /// as that returns true. The others only collect.
    pub fn turn(
        &mut self,
        now_ns: u64,
        may_send: impl Fn(u32) -> bool,
        mut update: impl FnMut(u32, &mut dyn Stream) -> bool,
    ) {
        if now_ns < self.due_ns() {
            return;
        }
        let soon_ns = next_multiple(now_ns, COLLECT_PERIOD);
        let slowed = self.slowed.unwrap_or_default();
        let mut streams: Vec<_> = self.streams.iter_mut().collect();
        streams.sort_by_key(|(_, scheduled)| scheduled.due_ns);
        let mut has_room = true;
        let turns = streams.into_iter().map(|(&id, Scheduled { stream, due_ns })| {
            if has_room && now_ns >= *due_ns && may_send(id) {
                has_room = update(id, stream.as_mut());
                *due_ns = next_multiple(now_ns, stream.period().max(slowed));
            } else if stream.collects() {
                stream.collect();
            }
            match *due_ns {
                held_back if held_back <= now_ns => soon_ns,
                later if stream.collects() => later.min(soon_ns),
                later => later,
            }
        });
        self.due_ns = turns.min();
    }
}
