//! The hive's clock, which is the host's own unless a node simulates it.
//!
//! ```text
//! word 0       the version of the setting
//! word 1       a signal, on which timers sleep
//! word 3, 9    two buffers for a `ClockSetting`; the version's lowest bit says which is current
//! ```
//!
//! The driver writes the other buffer and then the version, so one that stops half way leaves the
//! current setting whole.

use crate::Region;
use crate::ordering::Edge;
use crate::ring::Signal;

const VERSION: usize = 0;
const SIGNAL: usize = 1;
const BUFFERS: usize = SIGNAL + Signal::WORDS;
const SETTING_WORDS: usize = 6;

/// A reader that a driver overtakes this often has met a stray write, and takes what it has.
const MAX_ATTEMPTS: usize = 1000;

/// What the driver of a simulated clock has last said. It is all zero in a hive that never had one.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct ClockSetting {
    /// Identifies the simulation.
    pub simulation: u64,
    /// The host's uptime when this was set.
    pub set_at: u64,
    /// The time then.
    pub time_ns: i64,
    /// The [steady time](ClockReading::steady_ns) then.
    pub steady_ns: u64,
    /// How many times faster than real time the clock runs on by itself.
    pub speed: f64,
    /// For how many of its own nanoseconds it does so.
    pub run_ns: u64,
}

impl ClockSetting {
    fn to_words(self) -> [u64; SETTING_WORDS] {
        let Self { simulation, set_at, time_ns, steady_ns, speed, run_ns } = self;
        [simulation, set_at, time_ns as u64, steady_ns, speed.to_bits(), run_ns]
    }

    fn from_words(words: [u64; SETTING_WORDS]) -> Self {
        let [simulation, set_at, time_ns, steady_ns, speed, run_ns] = words;
        let speed = f64::from_bits(speed);
        Self { simulation, set_at, time_ns: time_ns as i64, steady_ns, speed, run_ns }
    }

    /// What the clock shows at this uptime. `is_driven` says whether its driver is still there.
    pub fn at(&self, uptime_ns: u64, is_driven: bool) -> ClockReading {
        let real_ns = uptime_ns.wrapping_sub(self.set_at);
        let ran_ns = ((real_ns as i64 as f64 * self.speed) as u64).min(self.run_ns);
        let steady_ns = self.steady_ns.wrapping_add(ran_ns);
        ClockReading {
            uptime_ns,
            steady_ns: steady_ns.wrapping_add(if is_driven { 0 } else { real_ns }),
            simulated_ns: is_driven.then(|| self.time_ns.wrapping_add_unsigned(ran_ns)),
            simulation: self.simulation,
            speed: if is_driven { self.speed } else { 1.0 },
            is_held: is_driven && ran_ns == self.run_ns,
        }
    }
}

/// The hive's clock at one moment.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClockReading {
    /// The host's uptime.
    pub uptime_ns: u64,
    /// A time that passes as the hive's clock does, but neither jumps with it nor goes back. Ages and
    /// timers count in it. It is the uptime until the hive's first simulation.
    pub steady_ns: u64,
    /// The simulated time, while there is a driver.
    pub simulated_ns: Option<i64>,
    /// Identifies the last simulation that has begun.
    pub simulation: u64,
    /// How many times faster than real time the clock runs.
    pub speed: f64,
    /// Whether it has run as far as its driver has allowed.
    pub is_held: bool,
}

/// The words of a hive's clock.
#[derive(Debug)]
pub struct SharedClock {
    words: Region,
    signal: Signal,
}

impl SharedClock {
    pub(super) const WORDS: usize = BUFFERS + 2 * SETTING_WORDS;

    pub(super) fn new(words: Region) -> Self {
        Self { signal: Signal::at(&words, SIGNAL), words }
    }

    /// Where timers sleep.
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    fn buffer(version: u64) -> usize {
        BUFFERS + (version % 2) as usize * SETTING_WORDS
    }

    /// The current setting.
    pub fn setting(&self) -> ClockSetting {
        let mut words = [0; SETTING_WORDS];
        for _ in 0..MAX_ATTEMPTS {
            // Pairs with the release of the version in `set`.
            let version = self.words.word(VERSION).load(Edge::Version.acquire());
            words = std::array::from_fn(|word| self.words.load(Self::buffer(version) + word));
            // Pairs with the fence in `set`.
            Edge::Void.acquire_fence();
            if self.words.load(VERSION) == version {
                break;
            }
        }
        ClockSetting::from_words(words)
    }

    /// Replaces the setting. The caller holds the lock that makes it the only driver.
    pub fn set(&self, setting: ClockSetting) {
        let version = self.words.load(VERSION).wrapping_add(1);
        // Pairs with the fence in `setting`: who sees these words change also sees the last version.
        Edge::Void.release_fence();
        for (word, value) in (Self::buffer(version)..).zip(setting.to_words()) {
            self.words.store(word, value);
        }
        // Pairs with the acquire in `setting`.
        self.words.word(VERSION).store(version, Edge::Version.release());
    }
}
