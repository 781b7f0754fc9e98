//! The figures of each case, and their targets.

use std::ops::Range;

use super::arrivals::Arrivals;
use super::emulator::Counts;
use super::load::Stream;
use super::path::Profile;
use super::row::{Figure, Row};
use super::run::{Case, Run};
use super::way::ZENOH_WAYS;

/// A camera that gets this share of the bottleneck makes full use of it.
const FULL_USE_PERCENT: f64 = 80.0;
const LOSSY_USE_PERCENT: f64 = 65.0;
/// How much older than the round trip a small sample may be.
const SLACK_MS: f64 = 250.0;
/// A small stream is starved if nothing comes for this much longer than the round trip.
const STARVED_MS: f64 = 1000.0;
/// Small streams have targets on paths of at least this rate.
const LEAST_BITS_PER_SECOND: u64 = 128_000;
const RECOVERY_NS: u64 = 5_000_000_000;
const P99: &str = "p99_ms";

/// What happened in a run.
pub(super) struct Outcome<'a> {
    pub run: &'a Run,
    pub path: Profile,
    /// When it was measured.
    pub window: Range<u64>,
    pub counts: Counts,
    /// In the order of [`Stream::of`].
    pub streams: &'a [Arrivals],
}

impl Outcome<'_> {
    pub fn rows(&self) -> Vec<Row> {
        let first = &self.streams[0];
        let figures = match self.run.case {
            Case::Small => {
                let small = self.streams.iter().filter(|it| it.load.stream != Stream::Camera);
                return small.map(|it| self.row(it, self.small(it, first))).collect();
            }
            Case::Camera => self.camera(first),
            Case::Step => self.step(first, &self.streams[1]),
            Case::Address => self.address(first),
            Case::BesideTcp => self.beside_tcp(first, &self.streams[1]),
            Case::Bytes => self.bytes(first),
        };
        vec![self.row(first, figures)]
    }

    fn row(&self, stream: &Arrivals, mut figures: Vec<Figure>) -> Row {
        let has_targets = match self.run.carrier.as_str() {
            "udp" | "quic" => true,
            "tcp" => self.path.loss == 0.0,
            _ => false,
        };
        if !has_targets {
            figures = figures.into_iter().map(|it| it.at_least(None).at_most(None)).collect();
        }
        Row {
            case: self.run.case,
            profile: self.run.profile.clone(),
            carrier: self.run.carrier.clone(),
            stream: stream.load.stream.name().into(),
            figures,
            stall_ms: (self.counts.stall_ns / 1_000_000) as f64,
        }
    }

    fn round_trip_ms(&self) -> f64 {
        self.path.round_trip.as_secs_f64() * 1e3
    }

    /// A stream's payload, as a share of the bottleneck.
    fn share(&self, name: &str, stream: &Arrivals) -> Figure {
        let share = stream.bytes_per_second(&self.window) / self.path.bytes_per_second();
        Figure::new(name, 100.0 * share)
    }

    fn offered(&self) -> Figure {
        let seconds = (self.window.end - self.window.start) as f64 / 1e9;
        let share = self.counts.from_robot as f64 / seconds / self.path.bytes_per_second();
        Figure::new("offered_percent", 100.0 * share)
    }

    fn camera(&self, camera: &Arrivals) -> Vec<Figure> {
        let target = if self.path.loss > 0.0 {
            Some(LOSSY_USE_PERCENT)
        } else {
            (!self.path.jitter.is_zero()).then_some(FULL_USE_PERCENT)
        };
        vec![
            self.share("camera_percent", camera).at_least(target),
            self.offered(),
            Figure::new("p50_ms", camera.age_ms(0.5, &self.window)),
        ]
    }

    fn small(&self, small: &Arrivals, camera: &Arrivals) -> Vec<Figure> {
        let has_targets = self.path.bits_per_second >= LEAST_BITS_PER_SECOND;
        let target = |slack_ms| has_targets.then(|| self.round_trip_ms() + slack_ms);
        vec![
            Figure::new("p50_ms", small.age_ms(0.5, &self.window)),
            Figure::new(P99, small.age_ms(0.99, &self.window)).at_most(target(SLACK_MS)),
            Figure::new("arrived_percent", small.arrived_percent(&self.window)),
            Figure::new("gap_ms", small.longest_gap_ms(&self.window)).at_most(target(STARVED_MS)),
            self.share("camera_percent", camera),
        ]
    }

    fn step(&self, camera: &Arrivals, table: &Arrivals) -> Vec<Figure> {
        let full_use = self.path.bytes_per_second() * FULL_USE_PERCENT / 100.0;
        let recovery = camera.seconds_to_reach(full_use, &self.window);
        // A path that has become slower is full at once, and the question is whether its queue drains.
        let settled = self.window.start + RECOVERY_NS..self.window.end;
        vec![
            Figure::new("full_use_s", recovery).at_most(RECOVERY_NS as f64 / 1e9),
            self.share("camera_percent", camera),
            Figure::new("settled_table_p99_ms", table.age_ms(0.99, &settled)),
        ]
    }

    fn address(&self, table: &Arrivals) -> Vec<Figure> {
        vec![
            Figure::new("stalest_ms", table.stalest_ms(&self.window)).at_most(1000.0),
            Figure::new("arrived_percent", table.arrived_percent(&self.window)),
        ]
    }

    fn beside_tcp(&self, camera: &Arrivals, flow: &Arrivals) -> Vec<Figure> {
        vec![
            self.share("tcp_percent", flow).at_least(100.0 / 3.0),
            self.share("camera_percent", camera),
            self.offered().at_most(120.0),
        ]
    }

    fn bytes(&self, table: &Arrivals) -> Vec<Figure> {
        let Counts { from_robot, from_base, .. } = self.counts;
        let ticks = table.due(&self.window).max(1) as f64;
        vec![
            Figure::new("bytes_per_tick", (from_robot + from_base) as f64 / ticks).at_most(65.0),
            Figure::new("of_which_back", from_base as f64 / ticks),
            // Otherwise merging ticks would meet the target.
            Figure::new("arrived_percent", table.arrived_percent(&self.window)).at_least(99.0),
            Figure::new(P99, table.age_ms(0.99, &self.window)),
        ]
    }
}

fn p99(row: &Row) -> Option<&Figure> {
    row.figures.iter().find(|figure| figure.name == P99)
}

/// If plain Zenoh was run, adds each small stream's p99 as a share of the better of Zenoh's.
pub(super) fn compare_with_zenoh(rows: &mut [Row]) {
    let is_rival = |row: &&Row| row.case == Case::Small && ZENOH_WAYS.contains(&&*row.carrier);
    let rivals: Vec<Row> = rows.iter().filter(is_rival).cloned().collect();
    if rivals.is_empty() {
        return;
    }
    for row in rows.iter_mut().filter(|row| row.case == Case::Small) {
        let alike = rivals.iter().filter(|it| it.profile == row.profile && it.stream == row.stream);
        let best = alike.filter_map(|rival| p99(rival)?.value).min_by(f64::total_cmp);
        let Some(own) = p99(row) else { continue };
        let share = own.value.zip(best).map(|(own, best)| 100.0 * own / best);
        let target = own.at_most.and(best).map(|_| 100.0);
        row.figures.push(Figure::new("p99_percent_of_zenoh", share).at_most(target));
    }
}
