//! What the base got of one stream, and when.

use std::ops::Range;

use super::load::Load;

/// How long a camera must fill the path for that to count as full use.
const FULL_USE_NS: u64 = 2_000_000_000;
const SEARCH_STEP_NS: usize = 100_000_000;

#[derive(Debug, Clone, Copy)]
pub(super) struct Arrival {
    pub sequence: u64,
    pub at_ns: u64,
}

#[derive(Debug)]
pub(super) struct Arrivals {
    pub load: Load,
    /// In the order of their times.
    pub all: Vec<Arrival>,
}

fn seconds(window: &Range<u64>) -> f64 {
    (window.end - window.start) as f64 / 1e9
}

impl Arrivals {
    fn within(&self, window: &Range<u64>) -> impl Iterator<Item = &Arrival> {
        self.all.iter().filter(|arrival| window.contains(&arrival.at_ns))
    }

    /// How many samples had arrived by then. One that was on its way counts in part, since whole
    /// frames are too coarse a measure on a slow path.
    fn progress(&self, time_ns: u64) -> f64 {
        let whole = self.all.partition_point(|arrival| arrival.at_ns <= time_ns);
        let Some(next) = self.all.get(whole) else { return whole as f64 };
        let since = self.all[..whole].last().map_or(self.load.due_ns(1), |last| last.at_ns);
        whole as f64 + time_ns.saturating_sub(since) as f64 / (next.at_ns - since).max(1) as f64
    }

    /// Of payload.
    pub fn bytes_per_second(&self, window: &Range<u64>) -> f64 {
        let samples = self.progress(window.end) - self.progress(window.start);
        samples * self.load.bytes as f64 / seconds(window)
    }

    /// How many seconds of the window passed until the stream had this rate, both for the next two
    /// seconds and over all the rest.
    pub fn seconds_to_reach(&self, bytes_per_second: f64, window: &Range<u64>) -> Option<f64> {
        let holds = |part: Range<u64>| self.bytes_per_second(&part) >= bytes_per_second;
        let mut starts =
            (window.start..window.end.saturating_sub(FULL_USE_NS)).step_by(SEARCH_STEP_NS);
        let start = starts.find(|&at| holds(at..at + FULL_USE_NS) && holds(at..window.end))?;
        Some(seconds(&(window.start..start)))
    }

    /// A quantile of the times from when a sample was due until it arrived.
    pub fn age_ms(&self, quantile: f64, window: &Range<u64>) -> Option<f64> {
        let age =
            |arrival: &Arrival| arrival.at_ns.saturating_sub(self.load.due_ns(arrival.sequence));
        let mut ages: Vec<_> = self.within(window).map(age).collect();
        ages.sort_unstable();
        let rank = (quantile * ages.len() as f64).ceil() as usize;
        Some(*ages.get(rank.checked_sub(1)?)? as f64 / 1e6)
    }

    /// How many samples were due in the window.
    pub fn due(&self, window: &Range<u64>) -> u64 {
        self.load.last_due(window.end) - self.load.last_due(window.start)
    }

    /// How many of those have arrived at all.
    pub fn arrived_percent(&self, window: &Range<u64>) -> Option<f64> {
        let due = self.load.last_due(window.start) + 1..=self.load.last_due(window.end);
        let arrived = self.all.iter().filter(|arrival| due.contains(&arrival.sequence)).count();
        (!due.is_empty()).then(|| 100.0 * arrived as f64 / self.due(window) as f64)
    }

    /// The longest part of the window in which nothing arrived.
    pub fn longest_gap_ms(&self, window: &Range<u64>) -> f64 {
        let mut last = window.start;
        let mut longest = 0;
        for at in self.within(window).map(|arrival| arrival.at_ns).chain([window.end]) {
            longest = longest.max(at - last);
            last = at;
        }
        longest as f64 / 1e6
    }

    /// The greatest age that the base's newest sample reached.
    pub fn stalest_ms(&self, window: &Range<u64>) -> f64 {
        let age = |newest: u64, at: u64| at.saturating_sub(self.load.due_ns(newest));
        let mut newest = 0;
        let mut stalest = 0;
        for arrival in self.all.iter().take_while(|arrival| arrival.at_ns < window.end) {
            if arrival.at_ns >= window.start {
                stalest = stalest.max(age(newest, arrival.at_ns));
            }
            newest = newest.max(arrival.sequence);
        }
        stalest.max(age(newest, window.end)) as f64 / 1e6
    }
}

#[cfg(test)]
mod tests {
    use super::super::load::{Stream, small_table};
    use super::super::path::Profile;
    use super::super::run::{Case, Change, Scene};
    use super::*;

    const MILLISECOND: u64 = 1_000_000;

    /// Ten seconds of 32 bytes at 20 Hz that take 30 ms, without the samples of the second second.
    fn interrupted() -> (Arrivals, Range<u64>) {
        let scene = Scene { first: Profile::JITTER, change: Change::Nothing };
        let load = Load::new(Stream::Topic, Case::Small, &scene, small_table().unwrap().into());
        let arrival =
            |sequence| Arrival { sequence, at_ns: load.due_ns(sequence) + 30 * MILLISECOND };
        let all = (1..=20).chain(41..=210).map(arrival).collect();
        let window = load.due_ns(1)..load.due_ns(201);
        (Arrivals { load, all }, window)
    }

    #[test]
    fn an_interruption_shows_in_every_figure_but_the_age_on_arrival() {
        let (arrivals, window) = interrupted();
        assert_eq!(arrivals.age_ms(0.99, &window), Some(30.0));
        assert_eq!(arrivals.arrived_percent(&window), Some(90.0));
        assert_eq!(arrivals.longest_gap_ms(&window), 1050.0);
        assert_eq!(arrivals.stalest_ms(&window), 1080.0);
        assert_eq!(arrivals.bytes_per_second(&window).round(), 577.0);
        assert_eq!(arrivals.seconds_to_reach(630.0, &window), Some(2.0));
        assert_eq!(arrivals.seconds_to_reach(700.0, &window), None);
    }

    #[test]
    fn a_stream_that_stops_is_stale_until_the_end() {
        let (mut arrivals, window) = interrupted();
        arrivals.all.truncate(1);
        assert_eq!(arrivals.stalest_ms(&window), 10_000.0);
        assert_eq!(arrivals.age_ms(0.5, &(window.start + 50 * MILLISECOND..window.end)), None);
    }
}
