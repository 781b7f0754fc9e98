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

use super::Signal;
use crate::Region;
use crate::ordering::Edge;

const VERSION: usize = 0;
const SIGNAL: usize = 1;
const BUFFERS: usize = SIGNAL + Signal::WORDS;
const SETTING_WORDS: usize = 6;

/// A reader that a driver overtakes this often has met a stray write, and takes what it has.
const MAX_ATTEMPTS: usize = 1000;

/// What the driver of a simulated clock has last said. It is all zero in a hive that never had one.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct ClockSetting {
    /// The steady time at which the simulation began, which also identifies it.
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

    /// How far the clock has run by itself at this uptime.
    fn ran_ns(&self, uptime_ns: u64) -> u64 {
        let real_ns = uptime_ns.wrapping_sub(self.set_at) as i64;
        ((real_ns as f64 * self.speed) as u64).min(self.run_ns)
    }

    /// The simulated time at this uptime.
    pub fn time_at(&self, uptime_ns: u64) -> i64 {
        self.time_ns.wrapping_add_unsigned(self.ran_ns(uptime_ns))
    }

    /// What the clock shows at this uptime, while it has its driver.
    pub fn driven(&self, uptime_ns: u64) -> ClockReading {
        let ran_ns = self.ran_ns(uptime_ns);
        ClockReading {
            uptime_ns,
            steady_ns: self.steady_ns.wrapping_add(ran_ns),
            simulated_ns: Some(self.time_ns.wrapping_add_unsigned(ran_ns)),
            simulation: self.simulation,
            speed: self.speed,
            is_held: ran_ns == self.run_ns,
        }
    }

    /// What it shows with no driver, whose absence was first noticed at the uptime `noticed_at`.
    ///
    /// Nobody knows when a killed driver died, so all the real time since its last setting counts. That
    /// makes no tick seem younger than it is. A fast clock keeps its lead, so that it does not go back.
    pub fn undriven(&self, uptime_ns: u64, noticed_at: u64) -> ClockReading {
        let lead_ns = self.ran_ns(noticed_at).saturating_sub(noticed_at.wrapping_sub(self.set_at));
        let real_ns = uptime_ns.wrapping_sub(self.set_at);
        ClockReading {
            uptime_ns,
            steady_ns: self.steady_ns.wrapping_add(real_ns).wrapping_add(lead_ns),
            simulated_ns: None,
            simulation: self.simulation,
            speed: 1.0,
            is_held: false,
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
    /// The steady time at which the last simulation began.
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
    /// The words that it takes.
    pub const WORDS: usize = BUFFERS + 2 * SETTING_WORDS;

    /// The clock in these words.
    pub fn new(words: Region) -> Self {
        Self { signal: Signal::at(&words, SIGNAL), words }
    }

    /// Where timers sleep.
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    fn buffer(version: u64) -> usize {
        BUFFERS + (version % 2) as usize * SETTING_WORDS
    }

    /// The current setting, and what `look` has returned while that was current. An uptime that is read
    /// any later could carry a running clock past the point where its driver has stopped it.
    pub fn setting<T>(&self, look: impl Fn() -> T) -> (ClockSetting, T) {
        let mut attempts = 0;
        loop {
            // Pairs with the release of the version in `set`.
            let version = self.words.word(VERSION).load(Edge::Version.acquire());
            let words = std::array::from_fn(|word| self.words.load(Self::buffer(version) + word));
            let seen = look();
            // Pairs with the fence in `set`.
            Edge::Void.acquire_fence();
            attempts += 1;
            if self.words.load(VERSION) == version || attempts == MAX_ATTEMPTS {
                return (ClockSetting::from_words(words), seen);
            }
        }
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
