//! What the transport knows of each peer, link or no link, and when it dials.

use std::collections::BTreeSet;

use hivesync::Key;

use super::application::{OnDemand, PeerStatus};
use super::path::Path;
use super::search::Search;
use crate::{Carrier, MILLISECOND, SECOND, Url};

const FIRST_PAUSE: u64 = 50 * MILLISECOND;
/// The pause between dials grows to the first of these at once. It then grows to the second with the
/// time for which dialling has failed, of which it is at most this part.
const LONGEST_PAUSE: (u64, u64) = (2 * SECOND, 12 * SECOND);
const PAUSES_PER_OUTAGE: u64 = 10;
/// How long to wait for an answer while the round trip is unknown, by RFC 8085.
const FIRST_PATIENCE: u64 = SECOND;
/// Zenoh's own links bear the loss, and a call to a peer that has just appeared may find no route.
const ZENOH_PATIENCE: u64 = 200 * MILLISECOND;
const LEAST_PATIENCE: u64 = 100 * MILLISECOND;
/// Once dialling has failed for this long, RFC 8085's one datagram in three seconds is not exceeded.
const LONG_OUTAGE: u64 = 30 * SECOND;
const LONG_PATIENCE: u64 = 4 * SECOND;
/// For this long after a link has fallen silent, its peer has probably just driven behind something.
/// Openings then go at a steady pace, which is this or the link's probe time-out.
const EAGER_TIME: u64 = 120 * SECOND;
const EAGER_PAUSE: u64 = 400 * MILLISECOND;
/// How many different failures to dial one peer are reported between two links.
const MAX_REPORTED: usize = 32;

const NOT_DISCOVERED: &str = "no hive with its key is on the Zenoh network";

/// The settings of a peer that matter to the transport.
#[derive(Debug, Clone)]
pub(crate) struct PeerConfig {
    /// For events.
    pub name: String,
    pub key: Key,
    pub urls: Vec<Url>,
    pub max_bytes_per_second: Option<u64>,
}

impl PeerConfig {
    /// Whether its link over Zenoh stays open even with nothing to carry.
    pub(super) fn always_dials_zenoh(&self) -> bool {
        self.urls.iter().any(|url| url.carrier() == Carrier::Zenoh)
    }
}

#[derive(Debug)]
pub(super) struct PeerState {
    pub config: PeerConfig,
    pub status: PeerStatus,
    /// The path of the link that is up.
    pub link: Option<Path>,
    /// The path that this side has dialled, until that is up or has failed.
    pub dialling: Option<Path>,
    pub dial_at: u64,
    /// How many dials have failed since the last link that lasted.
    pub failures: usize,
    /// When the first of those did.
    failing_since: u64,
    /// How long an answer could take on the last link. It serves the first dial after that.
    pub last_timeout: Option<u64>,
    /// When the last link fell silent, and its probe time-out then.
    pub fell_silent: Option<(u64, u64)>,
    /// The failures that have been reported since the last link.
    reported: BTreeSet<String>,
    /// Whether its key has been seen on the Zenoh network.
    pub is_discovered: bool,
    /// Whether the last dial went to another address, so that Zenoh is still to be tried.
    pub has_zenoh_left: bool,
    pub search: Search,
}

impl PeerState {
    pub fn new(config: PeerConfig, has_discovery: bool) -> Self {
        let problem = match (config.urls.is_empty(), has_discovery) {
            (true, false) => "no call has come with its key",
            (true, true) => NOT_DISCOVERED,
            (false, _) => "dialling",
        };
        Self {
            config,
            status: PeerStatus { problem: problem.into(), ..PeerStatus::default() },
            link: None,
            dialling: None,
            dial_at: 0,
            failures: 0,
            failing_since: 0,
            last_timeout: None,
            fell_silent: None,
            reported: BTreeSet::new(),
            is_discovered: false,
            has_zenoh_left: false,
            search: Search::default(),
        }
    }

    /// Where to dial it next, if at all, and how often that address has failed.
    pub fn next_address(&self, is_wanted: impl FnOnce() -> bool) -> Option<(Url, usize)> {
        if self.link.is_some() || self.dialling.is_some() {
            return None;
        }
        let urls = &self.config.urls;
        let is_on_demand = self.is_discovered && !self.config.always_dials_zenoh() && is_wanted();
        let count = urls.len() + usize::from(is_on_demand);
        let index = self.failures.checked_rem(count)?;
        Some((urls.get(index).cloned().unwrap_or_else(Url::zenoh), self.failures / count))
    }

    pub fn reset_back_off(&mut self) {
        self.dial_at = 0;
        self.failures = 0;
    }

    /// Waits longer after each failure. The pause is random, so that peers do not dial in step.
    pub fn back_off(&mut self, now: u64, random: &mut fastrand::Rng) {
        if self.failures == 0 {
            self.failing_since = now;
        }
        let longest =
            (self.outage(now) / PAUSES_PER_OUTAGE).clamp(LONGEST_PAUSE.0, LONGEST_PAUSE.1);
        let longest = self.eager_pause(now).map_or(longest, |pause| pause.min(longest) / 2);
        let pause = longest.min(FIRST_PAUSE << self.failures.min(8));
        self.dial_at = now + random.u64(pause / 2..=pause);
        self.failures += 1;
    }

    /// The steady pause between openings, while a link has only lately fallen silent.
    pub fn eager_pause(&self, now: u64) -> Option<u64> {
        let (_, timeout) = self.fell_silent.filter(|(at, _)| now - at < EAGER_TIME)?;
        Some(timeout.max(EAGER_PAUSE))
    }

    fn outage(&self, now: u64) -> u64 {
        if self.failures == 0 { 0 } else { now - self.failing_since }
    }

    /// How long the dial that begins now waits before it repeats its opening.
    pub fn take_patience(&mut self, carrier: Carrier, now: u64) -> u64 {
        match self.last_timeout.take() {
            _ if self.outage(now) >= LONG_OUTAGE => LONG_PATIENCE,
            _ if carrier == Carrier::Zenoh => ZENOH_PATIENCE,
            Some(timeout) => timeout.clamp(LEAST_PATIENCE, FIRST_PATIENCE),
            None => FIRST_PATIENCE,
        }
    }

    pub fn on_link_up(&mut self, path: Path, address: &Url) {
        self.dialling.take_if(|dialling| *dialling == path);
        self.link = Some(path);
        self.fell_silent = None;
        self.search.on_link_up(path);
        self.reported.clear();
        self.status.address = address.to_string();
        self.status.problem.clear();
        self.status.counts.connections += 1;
    }

    /// Notes why a dial has failed, and returns whether that is news to the operator.
    pub fn on_dial_failed(&mut self, problem: String) -> bool {
        self.status.problem.clone_from(&problem);
        self.reported.len() < MAX_REPORTED && self.reported.insert(problem)
    }

    /// `same_name` is the key of whatever has the peer's name on the Zenoh network.
    #[cfg(feature = "zenoh")]
    pub fn set_discovered(&mut self, is_discovered: bool, same_name: Option<Key>) {
        if is_discovered && !self.is_discovered {
            self.reset_back_off();
        }
        self.is_discovered = is_discovered;
        if is_discovered || self.link.is_some() || !self.config.urls.is_empty() {
            return;
        }
        self.status.problem = match same_name {
            Some(key) => format!(
                "the hive of that name on the Zenoh network has the key {key}, which is not this peer's"
            ),
            None => NOT_DISCOVERED.into(),
        };
    }

    pub fn on_demand(&self, now: u64) -> OnDemand {
        if !self.is_discovered {
            OnDemand::Undiscovered
        } else if now >= self.dial_at || self.has_zenoh_left {
            OnDemand::Ready
        } else {
            OnDemand::BackingOff
        }
    }
}
