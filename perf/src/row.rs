//! What was measured for one case.

use anyhow::Result;
use hdrhistogram::Histogram;
use hivesync::WaitMode;
use serde::Serialize;

use crate::samples::{Samples, Turn};
use crate::{Case, Distance, Load, median};

/// With fewer rounds at a distance, its figures would be luck, and are left out.
const MIN_ROUNDS: usize = 5;

/// A case's times in some of the rounds. They are one way: half a round trip, or for a burst, the
/// burst's time divided by its messages.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Times {
    /// The median.
    pub p50_ns: f64,
    /// The 90th percentile.
    pub p90_ns: f64,
    /// The 99th percentile.
    pub p99_ns: f64,
    /// The 99.9th percentile.
    pub p999_ns: f64,
    /// The median over the rounds of this case's median divided by its floor's.
    pub floor_ratio: f64,
    /// Messages a second, for a burst.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub per_second: Option<u64>,
    /// How many pings were timed.
    pub samples: u64,
    /// In how many rounds.
    pub rounds: usize,
    /// How long one cache line took to cross in those rounds. With one core there is no such time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line_ns: Option<f64>,
}

/// One case's results.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    /// The case.
    pub name: &'static str,
    /// The payload's size.
    pub bytes: usize,
    /// `spin`, `spin_then_sleep` or `sleep`.
    #[serde(rename = "wait_mode")]
    pub wait: &'static str,
    /// Over all rounds.
    #[serde(flatten)]
    pub overall: Times,
    /// Over the rounds in which the cores were near, if there were enough.
    pub near: Option<Times>,
    /// Likewise for far cores.
    pub far: Option<Times>,
    #[serde(skip)]
    load: Load,
    #[serde(skip)]
    samples: Samples,
}

fn rounded(value: f64, steps_in_one: f64) -> f64 {
    (value * steps_in_one).round() / steps_in_one
}

fn is_at(turn: &Turn, distance: Option<Distance>) -> bool {
    distance.is_none() || turn.distance == distance
}

impl Row {
    /// Without a `floor`, it is one.
    pub(crate) fn new(case: &Case, wait: WaitMode, samples: Samples, floor: Option<&Self>) -> Self {
        let mut row = Self {
            name: case.name,
            bytes: case.bytes,
            wait: match wait {
                WaitMode::Spin => "spin",
                WaitMode::Sleep => "sleep",
                _ => "spin_then_sleep",
            },
            overall: Times::default(),
            near: None,
            far: None,
            load: case.load,
            samples,
        };
        row.summarise(floor);
        row
    }

    /// Adds the rows of a later run of the same cases, of which the first is the floor.
    pub fn append_run(rows: &mut [Self], later: &[Self]) -> Result<()> {
        for (row, later) in rows.iter_mut().zip(later) {
            row.samples.append(&later.samples)?;
        }
        if let Some((floor, others)) = rows.split_first_mut() {
            floor.summarise(None);
            others.iter_mut().for_each(|row| row.summarise(Some(floor)));
        }
        Ok(())
    }

    fn summarise(&mut self, floor: Option<&Self>) {
        let floor = floor.unwrap_or(self);
        let overall = self.times(None, floor);
        let [near, far] = Distance::ALL.map(|distance| {
            Some(self.times(Some(distance), floor)).filter(|times| times.rounds >= MIN_ROUNDS)
        });
        self.overall = overall;
        self.near = near;
        self.far = far;
    }

    fn times(&self, distance: Option<Distance>, floor: &Self) -> Times {
        let histogram = self.histogram(distance);
        let quantile = |it| rounded(histogram.value_at_quantile(it) as f64 / self.trips(), 10.0);
        let turns = self.samples.turns.iter().filter(|turn| is_at(turn, distance));
        let crossings: Vec<_> = turns.map(|turn| turn.crossing_ns).collect();
        Times {
            p50_ns: quantile(0.5),
            p90_ns: quantile(0.9),
            p99_ns: quantile(0.99),
            p999_ns: quantile(0.999),
            floor_ratio: self.ratio_to(floor, distance),
            per_second: matches!(self.load, Load::Bursts(_))
                .then(|| (1e9 * self.trips() / histogram.mean()) as u64),
            samples: histogram.len(),
            rounds: crossings.len(),
            line_ns: Some(rounded(median(crossings), 10.0)).filter(|ns| *ns > 0.0),
        }
    }

    /// Its times at one distance, if there were enough rounds.
    pub fn at(&self, distance: Distance) -> Option<Times> {
        match distance {
            Distance::Near => self.near,
            Distance::Far => self.far,
        }
    }

    /// Every sample at one distance, or with None at any. Each is of [`Row::trips`] trips.
    pub fn histogram(&self, distance: Option<Distance>) -> &Histogram<u64> {
        self.samples.histogram(distance)
    }

    /// How many one-way trips a sample times.
    pub fn trips(&self) -> f64 {
        self.load.trips()
    }

    /// The median over the rounds of this case's median divided by that of one that ran beside it.
    /// With a `distance`, only the rounds count in which both met it.
    pub fn ratio_to(&self, other: &Self, distance: Option<Distance>) -> f64 {
        let rounds = self.samples.turns.iter().zip(&other.samples.turns);
        let rounds = rounds.filter(|(own, its)| is_at(own, distance) && is_at(its, distance));
        let ratio = |(own, its): (&Turn, &Turn)| {
            (own.median_ns / self.trips()) / (its.median_ns / other.trips())
        };
        rounded(median(rounds.map(ratio).collect()), 1000.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::Crossings;

    const NEAR: [f64; 2] = [70.0, 80.0];
    const FAR: [f64; 2] = [260.0, 250.0];
    const MOVED: [f64; 2] = [70.0, 250.0];

    fn row(load: Load, turns: &[(&[u64], [f64; 2])], floor: Option<&Row>) -> Row {
        let open = Box::new(|_: &crate::Setup| unreachable!());
        let case =
            Case { name: "case", bytes: 8, wait: WaitMode::Spin, load, is_alone: false, open };
        let mut samples = Samples::new().unwrap();
        for &(times, crossings) in turns {
            samples.add_turn(times, Crossings(crossings)).unwrap();
        }
        Row::new(&case, WaitMode::Spin, samples, floor)
    }

    fn rounds(times: &[u64], floor: Option<&Row>) -> Row {
        let turns: Vec<_> = times.chunks(1).map(|time| (time, NEAR)).collect();
        row(Load::PingPong, &turns, floor)
    }

    #[test]
    fn percentiles_are_of_half_a_round_trip() {
        let times: Vec<_> = (1..=1000).map(|rank| 2 * rank).collect();
        let times = row(Load::PingPong, &[(&times, NEAR)], None).overall;
        assert_eq!([times.p50_ns, times.p99_ns, times.p999_ns], [500.0, 990.0, 999.0]);
        assert_eq!((times.samples, times.per_second, times.floor_ratio), (1000, None, 1.0));
    }

    #[test]
    fn a_burst_gives_its_time_for_each_message_and_its_mean_rate() {
        let times = row(Load::Bursts(100), &[(&[500, 500, 2000], NEAR)], None).overall;
        assert_eq!((times.p50_ns, times.per_second), (5.0, Some(100_000_000)));
    }

    #[test]
    fn a_ratio_pairs_the_rounds_so_that_a_slow_period_cancels_out() {
        let floor = rounds(&[100, 400, 400, 100, 100], None);
        // It takes 1.5 times the floor, but for one round in which it alone was disturbed.
        assert_eq!(rounds(&[150, 600, 600, 900, 150], Some(&floor)).overall.floor_ratio, 1.5);
        // A paced sample is one trip, and the floor's is two.
        let paced = row(Load::paced(std::time::Duration::ZERO), &[(&[100], NEAR)], Some(&floor));
        assert_eq!(paced.overall.floor_ratio, 2.0);
    }

    #[test]
    fn near_and_far_rounds_are_reported_apart_once_there_are_enough() {
        let run = |[near, far, moved]: [&[u64]; 3], floor: Option<&Row>| {
            let turns = [vec![(near, NEAR); 5], vec![(far, FAR); 3], vec![(moved, MOVED); 9]];
            row(Load::PingPong, &turns.concat(), floor)
        };
        let floor = run([&[100], &[500], &[100]], None);
        let case = run([&[200], &[600], &[900]], Some(&floor));
        let near = case.near.unwrap();
        assert_eq!((near.p99_ns, near.floor_ratio, near.line_ns), (100.0, 2.0, Some(80.0)));
        assert!(case.far.is_none());

        let mut rows = [floor, case];
        let later = rows.clone();
        Row::append_run(&mut rows, &later).unwrap();
        let far = rows[1].far.unwrap();
        assert_eq!((far.p50_ns, far.floor_ratio, far.rounds), (300.0, 1.2, 6));
        assert_eq!(rows[1].overall.rounds, 34);
    }

    #[test]
    fn the_median_ignores_order_and_outliers() {
        assert_eq!(median(vec![9e9, 1.0, 3.0, 2.0, 4.0]), 3.0);
        assert!(median(Vec::new()).is_nan());
    }
}
