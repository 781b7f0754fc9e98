//! A field's rate, inferred from the ticks that a reader sees.

use std::time::Duration;

use crate::clock::CommitTime;
use crate::{Field, Scalar, Value, Values};

/// After a long gap the earlier samples keep at least this weight, so that there is still a slope.
const LEAST_WEIGHT: f64 = 1e-9;

/// A field's value at one tick, and how fast it is changing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    value: f64,
    rate: f64,
    committed_ns: u64,
}

impl Estimate {
    /// The value at the tick.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// Its change in a second of source time. It is 0 until two ticks have been seen.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The value extrapolated to the present. Extrapolation stops once the tick is older than
    /// `horizon`, so a stalled writer's values never run away. On a simulated clock, call this
    /// right after each [`Tracker::update`], since an estimate that is kept ages in real time.
    pub fn extrapolate(&self, horizon: Duration) -> f64 {
        let age = CommitTime::from_uptime(self.committed_ns).age();
        self.value + self.rate * age.min(horizon).as_secs_f64()
    }
}

/// Follows one field, and fits a line to its recent values. It allocates nothing.
///
/// ```
/// # use std::time::Duration;
/// # let hive = hivesync_testkit::TestHive::new();
/// # let node = hive.join("planner");
/// # node.table("arm/joints").fields(["elbow"]).create()?.commit()?;
/// let mut joints = node.watch("arm/joints")?;
/// let mut elbow = hivesync::Tracker::new(joints.field::<f64>("elbow")?, Duration::from_millis(20));
/// let estimate = elbow.update(&joints.latest()?);
/// let angle_now = estimate.extrapolate(Duration::from_millis(50));
/// # assert_eq!((angle_now, estimate.rate()), (0.0, 0.0));
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Tracker<T> {
    field: Field<T>,
    window_seconds: f64,
    /// The last sample's source time and value, from which the fit measures both.
    last: Option<(i64, f64)>,
    fit: Fit,
}

/// A weighted least-squares line, kept about its mean so that nothing large is subtracted.
#[derive(Debug, Clone, Copy, Default)]
struct Fit {
    weight: f64,
    mean_time: f64,
    mean_value: f64,
    time_variation: f64,
    covariation: f64,
}

impl Fit {
    const FIRST: Self = Self {
        weight: 1.0,
        mean_time: 0.0,
        mean_value: 0.0,
        time_variation: 0.0,
        covariation: 0.0,
    };

    /// Adds a sample that is `seconds` and `change` away from the last one, and makes it the new
    /// origin.
    fn add(self, seconds: f64, change: f64, kept: f64) -> Self {
        let time = seconds - self.mean_time;
        let value = change - self.mean_value;
        let weight = kept * self.weight + 1.0;
        let share = kept * self.weight / weight;
        Self {
            weight,
            mean_time: -time * share,
            mean_value: -value * share,
            time_variation: kept * self.time_variation + share * time * time,
            covariation: kept * self.covariation + share * time * value,
        }
    }
}

impl<T: Scalar> Tracker<T> {
    /// A sample's weight falls to 1/e within `window`. A longer window smooths noise and lags more.
    /// Zero gives the slope between the last two samples.
    pub fn new(field: Field<T>, window: Duration) -> Self {
        Self { field, window_seconds: window.as_secs_f64(), last: None, fit: Fit::FIRST }
    }

    /// Takes a tick into account, unless it already has. Ticks need not be evenly spaced. History
    /// starts anew when the source time steps back or a value is not finite.
    ///
    /// # Panics
    /// If the values are not from the reader that gave the field.
    pub fn update(&mut self, values: &Values<'_>) -> Estimate {
        let time_ns = values.time_ns();
        let value = Value::to_f64(values.get(self.field).into());
        match self.last {
            Some((last_ns, _)) if time_ns == last_ns => {}
            Some((last_ns, last)) if time_ns > last_ns && (value - last).is_finite() => {
                let seconds = time_ns.abs_diff(last_ns) as f64 / 1e9;
                self.fit = self.fit.add(
                    seconds,
                    value - last,
                    (-seconds / self.window_seconds).exp().max(LEAST_WEIGHT),
                );
                self.last = Some((time_ns, value));
            }
            _ => {
                self.fit = Fit::FIRST;
                self.last = Some((time_ns, value));
            }
        }
        let rate =
            Some(self.fit.covariation / self.fit.time_variation).filter(|rate| rate.is_finite());
        Estimate { value, rate: rate.unwrap_or(0.0), committed_ns: values.committed_uptime_ns() }
    }
}
