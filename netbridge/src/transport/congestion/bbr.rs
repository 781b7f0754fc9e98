//! BBR (draft-ietf-ccwg-bbr): it estimates the bottleneck's bandwidth and the round trip without a
//! queue, and paces at that bandwidth.
//!
//! It departs from the draft where a radio, or the need for fresh data, calls for that.
//! docs/link-protocol.md lists how.

use super::delay_check::DelayCheck;
use super::delivery::{Delivery, Progress};
use super::interval::{Interval, Summary};
use super::loss::LossFilter;
use super::model::Model;
use super::probe::Probe;
use super::state::{State, UP_GAINS};
use super::{ACK_DELAY, bytes_in, rate_of, scale};
use crate::SECOND;

/// Half of RFC 9002's, since 64 kbit/s take most of a second even for this.
const INITIAL_WINDOW: u64 = 6000;
const MAX_WINDOW: u64 = 12 << 20;
/// The window leaves at most this for delayed acknowledgements. A fast link asks for them at once.
const MAX_ACK_DELAY_BYTES: u64 = 192 << 10;
const MAX_TRICKLE: u64 = 8000;

/// Startup ends after this many intervals in which the bandwidth has not grown by a quarter.
const PLATEAU_INTERVALS: u32 = 3;
/// A probe succeeds if this share of what it has added is delivered.
const PROBE_SUCCESS: f64 = 0.6;
/// Between probes lie this many round trips, but at most this time.
const CRUISE_ROUNDS: u64 = 6;
const MAX_CRUISE: u64 = SECOND;
/// A probe that overflows the queue costs other flows packets too, so they get this long to recover.
const PAUSE_AFTER_LOSS: u64 = 2 * SECOND;
/// What a full queue leaves of the rate, as in CUBIC.
const LOSS_FACTOR: f64 = 0.7;
/// For how long after such a loss the path counts as shared with a flow that fills the queue.
const CONTENTION: u64 = 3 * SECOND;
/// Probes make up for random loss up to this share.
const MAX_RANDOM_LOSS: f64 = 0.5;

/// What a packet keeps of the moment when it was sent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Departure {
    pub at: u64,
    progress: Progress,
    state: State,
    is_app_limited: bool,
}

/// What one acknowledgement has newly covered.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Acknowledged {
    pub bytes: usize,
    pub newest: Departure,
    /// Of the newest packet, without the time that the acknowledgement was held.
    pub round_trip: u64,
    /// The bytes that are still on their way.
    pub in_flight: usize,
}

#[derive(Debug)]
pub(crate) struct Bbr {
    model: Model,
    delivery: Delivery,
    interval: Interval,
    state: State,
    entered_at: u64,
    sent_in_state: u32,
    /// In Startup: the bandwidth at its last growth, and the intervals since.
    plateau: (u64, u32),
    delay_check: Option<DelayCheck>,
    probe: Option<Probe>,
    has_probe_succeeded: bool,
    /// The highest delivery rate since the last probe's result.
    recent_rate: u64,
    /// What was sent before this says nothing of the rate that was chosen then.
    slowed_at: u64,
    contended_until: u64,
    next_probe_at: u64,
    losses: LossFilter,
    /// The initial window, until the first Startup has ended.
    least_window: u64,
    pacing_rate: u64,
    window: usize,
}

impl Bbr {
    /// `round_trip` is the handshake's, if that is known.
    pub fn new(round_trip: Option<u64>, now: u64) -> Self {
        let mut model = Model::default();
        round_trip.into_iter().for_each(|sample| model.add_round_trip(sample));
        let mut bbr = Self {
            model,
            delivery: Delivery::default(),
            interval: Interval::starting(now),
            state: State::Startup,
            entered_at: now,
            sent_in_state: 0,
            plateau: (0, 0),
            delay_check: None,
            probe: None,
            has_probe_succeeded: false,
            recent_rate: 0,
            slowed_at: now,
            contended_until: 0,
            next_probe_at: 0,
            losses: LossFilter::default(),
            least_window: INITIAL_WINDOW,
            pacing_rate: 0,
            window: 0,
        };
        bbr.set_limits(0, now);
        bbr
    }

    /// Bytes a second.
    #[inline]
    pub fn pacing_rate(&self) -> u64 {
        self.pacing_rate
    }

    /// The most bytes that may be on their way.
    #[inline]
    pub fn window(&self) -> usize {
        self.window
    }

    /// The bytes a second of small packets that may still go while the window is full.
    pub fn trickle_rate(&self) -> u64 {
        (self.model.bandwidth() / 4).min(MAX_TRICKLE)
    }

    /// How long a packet should be at most, so that it holds up no other for long.
    #[inline]
    pub fn packet_bytes(&self) -> usize {
        self.model.packet_bytes() as usize
    }

    /// The sender could have sent more, and had nothing.
    #[inline]
    pub fn set_app_limited(&mut self, in_flight: usize) {
        self.delivery.set_app_limited(in_flight);
    }

    /// `in_flight` is without this packet.
    #[inline]
    pub fn depart(&mut self, bytes: usize, in_flight: usize, now: u64) -> Departure {
        self.model.add_packet(bytes);
        if self.state != State::Startup && self.advance(in_flight, now) {
            self.set_limits(in_flight, now);
        }
        self.sent_in_state = self.sent_in_state.saturating_add(1);
        Departure {
            at: now,
            progress: self.delivery.depart(in_flight, now),
            state: self.state,
            is_app_limited: self.delivery.is_app_limited(),
        }
    }

    pub fn acknowledged(&mut self, acknowledged: Acknowledged, now: u64) {
        let Acknowledged { bytes, newest, round_trip, in_flight } = acknowledged;
        self.model.add_round_trip(round_trip);
        let rate = self.delivery.deliver(bytes, newest.progress, newest.at, now);
        self.losses.delivered(self.full_packets(bytes), newest.at, self.model.is_queueing());
        self.follow_delay_check(newest, round_trip, now);
        if newest.at >= self.slowed_at {
            self.follow_rate(rate, newest, now);
            self.follow_probe(bytes, newest, now);
        }
        self.interval.add(bytes, round_trip);
        self.interval.add_load(in_flight as u64, newest.is_app_limited);
        if let Some(summary) = self.interval.finish(self.model.round(), now) {
            self.end_interval(summary, newest, now);
        }
        self.advance(in_flight, now);
        self.set_limits(in_flight, now);
    }

    /// Call it after the acknowledgement that has shown the loss.
    pub fn lost(&mut self, packet: Departure, bytes: usize, in_flight: usize, now: u64) {
        let full_path = self.full_packets(self.model.full_path_bytes() as usize);
        let is_congestion = self.losses.lost(self.full_packets(bytes), packet.at, full_path);
        if is_congestion {
            self.next_probe_at = now + PAUSE_AFTER_LOSS;
        }
        // In the other states, a queue that fills is our own doing.
        let is_contention =
            is_congestion && packet.state == State::Cruise && !packet.is_app_limited;
        if !is_contention || packet.at < self.slowed_at {
            return;
        }
        self.slow_to(scale(self.model.bandwidth(), LOSS_FACTOR), now);
        self.contended_until = now + CONTENTION;
        if self.state == State::Up {
            self.enter(State::Down, now);
        }
        self.set_limits(in_flight, now);
    }

    fn full_packets(&self, bytes: usize) -> f64 {
        bytes as f64 / self.model.segment_bytes() as f64
    }

    fn enter(&mut self, state: State, now: u64) {
        self.state = state;
        self.entered_at = now;
        self.sent_in_state = 0;
        self.least_window = 0;
        self.plateau = (self.model.bandwidth(), 0);
    }

    fn slow_to(&mut self, bandwidth: u64, now: u64) {
        self.model.set_bandwidth(bandwidth.min(self.model.bandwidth()));
        self.slowed_at = now;
        self.recent_rate = 0;
        self.probe = None;
        self.has_probe_succeeded = false;
    }

    fn follow_rate(&mut self, rate: u64, newest: Departure, now: u64) {
        self.recent_rate = self.recent_rate.max(rate);
        // Otherwise only whole probes raise it, since jitter makes the highest single rate too high.
        let is_exploring = self.state == State::Startup || newest.is_app_limited;
        if is_exploring && self.delay_check.is_none() && now >= self.contended_until {
            self.model.set_bandwidth(self.model.bandwidth().max(rate));
        }
    }

    /// Sums up what a probe has delivered, and acts on that once all of it is there.
    fn follow_probe(&mut self, bytes: usize, newest: Departure, now: u64) {
        let Some(probe) = self.probe.as_mut().filter(|it| newest.at >= it.began_at) else { return };
        if newest.at < probe.ended_at {
            return probe.add(bytes, newest.at, self.model.latest_round_trip);
        }
        let rate = probe.rate();
        let bandwidth_before = probe.bandwidth_before;
        self.probe = None;
        // This is also how an old estimate expires, where no queue shows that it is wrong.
        let confirmed = match newest.is_app_limited {
            true => self.model.bandwidth(),
            false => self.model.bandwidth().min(self.recent_rate),
        };
        self.model.set_bandwidth(rate.max(confirmed));
        self.recent_rate = 0;
        let needed = scale(bandwidth_before, 1.0 + PROBE_SUCCESS * (self.up_gain() - 1.0));
        let has_succeeded = self.model.bandwidth() >= needed;
        match (has_succeeded, self.has_probe_succeeded) {
            (true, true) if !newest.is_app_limited => self.enter(State::Startup, now),
            (true, true) => {}
            (true, false) => self.begin_probe(now),
            (false, _) => {}
        }
        self.has_probe_succeeded = has_succeeded && self.state == State::Up;
    }

    fn up_gain(&self) -> f64 {
        UP_GAINS[usize::from(self.has_probe_succeeded)]
    }

    fn begin_probe(&mut self, now: u64) {
        self.probe = Some(Probe::new(self.model.bandwidth(), now));
        self.enter(State::Up, now);
    }

    fn end_interval(&mut self, summary: Summary, newest: Departure, now: u64) {
        let Summary { mean_round_trip, rate, load } = summary;
        self.model.base = Some(self.model.base().min(mean_round_trip));
        let queue = mean_round_trip - self.model.base();
        if queue > self.model.tolerance() {
            self.on_queue(queue, summary, newest, now);
        } else if load.is_app_limited {
            // It has not shown what the path can do.
        } else if self.state == State::Startup {
            let (bandwidth, intervals) = self.plateau;
            if self.model.bandwidth() >= scale(bandwidth, UP_GAINS[0]) {
                self.plateau = (self.model.bandwidth(), 0);
            } else if intervals + 1 < PLATEAU_INTERVALS {
                self.plateau = (bandwidth, intervals + 1);
            } else {
                self.enter(State::Down, now);
            }
        } else if now < self.contended_until {
            // Reno adds a packet in each round trip. A paced flow meets fewer of the losses, so it adds less.
            let step = rate_of(self.model.segment_bytes() / 5, self.model.round());
            self.model.set_bandwidth(self.model.bandwidth().min(rate + rate / 8) + step);
        }
    }

    /// Round trips have been `queue` longer than the base for a whole interval.
    fn on_queue(&mut self, queue: u64, summary: Summary, newest: Departure, now: u64) {
        let Summary { rate, load, .. } = summary;
        let is_startup = self.state == State::Startup;
        // While there is a queue, what is delivered is all that the path has for us. That does not hold
        // if the queue has only just formed, if we have paused, or if a drain has held the packets back.
        let has_paused = load.is_app_limited && load.least_in_flight < self.model.segment_bytes();
        let is_held_back = self.delay_check.as_ref().is_some_and(|it| newest.at >= it.began_at);
        if self.delay_check.is_none() {
            let is_first_startup = self.least_window > 0;
            let was_light = load.is_app_limited && load.most_in_flight < INITIAL_WINDOW / 2;
            self.delay_check =
                Some(DelayCheck::new(&self.model, queue, is_first_startup && was_light, now));
            self.enter(State::Drain, now);
        }
        let mut bandwidth = self.model.bandwidth();
        if !(is_startup || has_paused || is_held_back) {
            // Jitter and loss can make one interval's rate much lower than the queue explains.
            let base = self.model.base() as f64;
            bandwidth = rate.max(scale(bandwidth, base / (base + queue as f64)));
        }
        self.slow_to(bandwidth, now);
    }

    fn follow_delay_check(&mut self, newest: Departure, round_trip: u64, now: u64) {
        let Some(mut check) = self.delay_check.take_if(|it| newest.at >= it.probed_at) else {
            return;
        };
        if newest.state == State::ProbeRtt {
            check.samples.add(0, round_trip);
            self.delay_check = Some(check);
            return;
        }
        check.conclude(&mut self.model);
        if check.resumes_startup {
            self.enter(State::Startup, now);
            self.least_window = INITIAL_WINDOW;
        }
        self.interval = Interval::starting(now);
    }

    /// Makes the changes of state that time and the bytes in flight call for. Returns whether there was one.
    #[inline]
    fn advance(&mut self, in_flight: usize, now: u64) -> bool {
        let before = self.state;
        let time = now - self.entered_at;
        let round = self.model.round();
        let in_flight = in_flight as u64;
        match self.state {
            State::Drain if in_flight <= self.model.drained_bytes() => {
                self.delay_check.iter_mut().for_each(|check| check.probed_at = now);
                self.enter(State::ProbeRtt, now);
            }
            State::ProbeRtt if time >= round / 4 && self.sent_in_state >= 3 => {
                self.enter(State::Cruise, now);
            }
            // A sender that does not use the rate has not tested it.
            State::Up
                if self.delivery.is_app_limited() && in_flight <= self.model.full_path_bytes() =>
            {
                self.begin_probe(now)
            }
            State::Up
                if time >= self.model.probe_time() || in_flight > self.model.probe_bytes() =>
            {
                self.probe.iter_mut().for_each(|probe| probe.ended_at = now);
                self.enter(State::Down, now);
            }
            State::Down if in_flight <= self.model.full_path_bytes() || time >= 2 * round => {
                self.enter(State::Cruise, now);
            }
            State::Cruise => {
                let is_due = time >= MAX_CRUISE.min(CRUISE_ROUNDS * round)
                    && now >= self.contended_until.max(self.next_probe_at)
                    && self.probe.is_none()
                    && self.delay_check.is_none();
                if is_due {
                    self.begin_probe(now);
                }
            }
            _ => {}
        }
        self.state != before
    }

    fn set_limits(&mut self, in_flight: usize, now: u64) {
        let model = &self.model;
        let bandwidth = model.bandwidth();
        let gain = match self.state {
            State::Up => self.up_gain() / (1.0 - self.losses.random_share().min(MAX_RANDOM_LOSS)),
            State::Cruise if in_flight as u64 > model.cruise_bytes() => State::Down.gain(),
            state => state.gain(),
        };
        let paced = scale(bandwidth.max(rate_of(self.least_window, model.base())), gain);
        // A packet's round trip includes its time on the bottleneck, so this much is always there. It
        // lets a burst onto a fast network whose rate small traffic has never shown.
        let round_trip = model.latest_round_trip.max(model.base());
        self.pacing_rate = paced.max(rate_of(model.segment_bytes(), 2 * round_trip));
        let is_enforced = self.delay_check.as_ref().is_some_and(|check| now >= check.enforced_at);
        // Pacing keeps the queue short. The window is for when acknowledgements stop.
        let usual = bytes_in(2 * (model.unqueued_round_trip() + model.jitter), bandwidth)
            + bytes_in(2 * ACK_DELAY, bandwidth).min(MAX_ACK_DELAY_BYTES)
            + 3 * model.segment_bytes();
        self.window = match self.state {
            State::Drain | State::ProbeRtt if is_enforced => model.drained_bytes() + 1,
            _ => usual.max(self.least_window),
        }
        .min(MAX_WINDOW) as usize;
    }
}
