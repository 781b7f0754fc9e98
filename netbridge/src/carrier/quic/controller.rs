//! QUIC's congestion controller: the BBR of the other carriers, which unlike noq's own tolerates
//! random loss. It also keeps the gauge.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use iroh::endpoint::{Controller, ControllerFactory, ControllerMetrics, RttEstimator};

use super::gauge::Gauge;
use crate::transport::{Acknowledged, Bbr, Departure};
use crate::{MILLISECOND, SECOND};

/// What QUIC's pacer has missed by waking late is made up for, up to this much and at up to this
/// many times the rate. It would otherwise fall short, which the model takes for a slower path.
const CATCH_UP: u64 = 10 * MILLISECOND;
const CATCH_UP_GAIN: u64 = 3;
/// A shorter packet may only keep a spare path alive.
const MIN_DATA_BYTES: u16 = 100;
/// While the window is full, up to this many more packets go, each after this pause. When a whole
/// window or its acknowledgements are lost, small data then need not wait for QUIC's time-outs.
const MAX_TRICKLED: u32 = 4;
const TRICKLE_PAUSE: u64 = 150 * MILLISECOND;

/// Makes the controllers of one connection's paths.
pub(super) struct Controllers(pub Arc<Gauge>);

impl ControllerFactory for Controllers {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        Box::new(PathController {
            bbr: Bbr::new(None, 0),
            gauge: self.0.clone(),
            mtu,
            started: now,
            now: 0,
            departures: BTreeMap::new(),
            in_flight: 0,
            acknowledged: None,
            next_due_at: 0,
            gain: 1.0,
            sent_at: 0,
            sent_bytes: 0,
            paced_until: 0,
            was_starved: false,
            was_window_full: false,
            trickled: 0,
        })
    }
}

#[derive(Debug)]
struct PathController {
    bbr: Bbr,
    gauge: Arc<Gauge>,
    mtu: u16,
    started: Instant,
    /// The latest time that QUIC has given, in nanoseconds since `started`.
    now: u64,
    /// Of the packets that are on their way, by their numbers.
    departures: BTreeMap<u64, Departure>,
    in_flight: usize,
    /// Of the acknowledgement that is being read: its bytes, and its newest packet.
    acknowledged: Option<(usize, Departure)>,
    /// When the next packet would leave at exactly the model's rate, and by what factor QUIC must
    /// exceed that rate for it.
    next_due_at: u64,
    gain: f64,
    /// When the last packet left, its length, and what may have held up the next.
    sent_at: u64,
    sent_bytes: u16,
    paced_until: u64,
    was_starved: bool,
    was_window_full: bool,
    /// How many packets have gone past the window since the last acknowledgement.
    trickled: u32,
}

impl PathController {
    fn set_time(&mut self, now: Instant) {
        self.now = self.now.max(now.saturating_duration_since(self.started).as_nanos() as u64);
    }

    /// A packet that is late for want of a core must not make the path look slower than it is.
    fn note_lateness(&mut self) {
        let late = self.now.saturating_sub(self.paced_until);
        let is_late = !std::mem::take(&mut self.was_window_full) && late > CATCH_UP;
        if is_late {
            self.bbr.set_app_limited(self.in_flight);
        }
        let pause = self.now - std::mem::replace(&mut self.sent_at, self.now);
        self.gauge.adjust_backlog(pause, if is_late && self.was_starved { late } else { 0 });
    }

    /// The pause that belongs after the last packet, at the rate that the model has now.
    fn usual_pause(&self) -> u64 {
        u64::from(self.sent_bytes) * SECOND / self.bbr.pacing_rate().max(1)
    }

    /// When the rate falls, QUIC's pacer holds the next packet back for longer. It is not late then.
    fn follow_rate(&mut self) {
        self.paced_until = self.paced_until.max(self.sent_at + self.usual_pause());
    }

    fn keep_pace(&mut self, bytes: u16) {
        self.sent_bytes = bytes;
        let usual_pause = self.usual_pause();
        self.paced_until = self.now + usual_pause;
        let due_at = self.next_due_at.clamp(self.now.saturating_sub(CATCH_UP), self.now);
        self.next_due_at = due_at + usual_pause;
        let pause = self.next_due_at.saturating_sub(self.now).max(usual_pause / CATCH_UP_GAIN);
        self.gain = (usual_pause as f64 / pause.max(1) as f64).max(1.0);
    }

    /// It reads the clock, since QUIC passes no time to `window`. QUIC calls that whenever it has more to send.
    fn may_trickle(&self) -> bool {
        let now = self.started.elapsed().as_nanos() as u64;
        self.trickled < MAX_TRICKLED && now >= self.sent_at + TRICKLE_PAUSE
    }

    fn note_if_app_limited(&mut self) {
        if self.gauge.is_app_limited() {
            self.bbr.set_app_limited(self.in_flight);
        }
    }
}

impl Controller for PathController {
    fn on_packet_sent(&mut self, now: Instant, bytes: u16, number: u64) {
        self.set_time(now);
        // A longer one only probes the path's MTU, and QUIC does not report its loss.
        if bytes > self.mtu {
            return;
        }
        self.note_lateness();
        self.trickled += u32::from(self.in_flight > self.bbr.window());
        self.departures.insert(number, self.bbr.depart(bytes.into(), self.in_flight, self.now));
        self.in_flight += usize::from(bytes);
        self.keep_pace(bytes);
        self.gauge.on_packet(bytes.into(), self.mtu.into(), self.bbr.pacing_rate());
        // Only a path that carries the data can be starved of it.
        self.was_starved = bytes >= MIN_DATA_BYTES && self.gauge.is_starved();
        self.note_if_app_limited();
    }

    fn on_cwnd_limited(&mut self) {
        self.was_window_full = true;
    }

    fn on_ack(
        &mut self,
        now: Instant,
        _: Instant,
        bytes: u64,
        number: u64,
        _: bool,
        _: &RttEstimator,
    ) {
        self.set_time(now);
        let Some(departure) = self.departures.remove(&number) else { return };
        let (sum, newest) = self.acknowledged.get_or_insert((0, departure));
        *sum += bytes as usize;
        if departure.at >= newest.at {
            *newest = departure;
        }
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, is_idle: bool, _: Option<u64>) {
        self.set_time(now);
        self.in_flight = in_flight as usize;
        if in_flight == 0 {
            // Some packets of the handshake are neither acknowledged nor lost.
            self.departures.clear();
        }
        if is_idle {
            self.gauge.on_idle();
        }
        self.note_if_app_limited();
        if let Some((bytes, newest)) = self.acknowledged.take() {
            self.trickled = 0;
            let round_trip = self.now - newest.at;
            let in_flight = self.in_flight;
            self.bbr.acknowledged(Acknowledged { bytes, newest, round_trip, in_flight }, self.now);
            self.follow_rate();
        }
    }

    fn on_packet_lost(&mut self, bytes: u16, number: u64, now: Instant) {
        self.set_time(now);
        self.in_flight = self.in_flight.saturating_sub(bytes.into());
        if let Some(departure) = self.departures.remove(&number) {
            self.bbr.lost(departure, bytes.into(), self.in_flight, self.now);
            self.follow_rate();
            self.gauge.on_loss(bytes.into());
        }
    }

    fn on_congestion_event(
        &mut self,
        _: Instant,
        _: Instant,
        is_persistent: bool,
        _: bool,
        _: u64,
        _: u64,
    ) {
        if is_persistent {
            self.bbr = Bbr::new(None, self.now);
            self.departures.clear();
        }
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.mtu = mtu;
    }

    /// The model lets a packet go while any of its window is left, and QUIC only if a whole one fits.
    fn window(&self) -> u64 {
        let mut window = self.bbr.window();
        if self.in_flight > window && self.may_trickle() {
            window = self.in_flight;
        }
        window as u64 + u64::from(self.mtu)
    }

    fn metrics(&self) -> ControllerMetrics {
        let mut metrics = ControllerMetrics::default();
        metrics.congestion_window = self.window();
        metrics.pacing_rate = Some((self.bbr.pacing_rate() as f64 * self.gain) as u64);
        metrics
    }

    /// QUIC asks for this when the peer's port has changed. Measuring the path anew takes a moment.
    fn clone_box(&self) -> Box<dyn Controller> {
        Arc::new(Controllers(self.gauge.clone())).build(self.started, self.mtu)
    }

    fn initial_window(&self) -> u64 {
        Bbr::new(None, 0).window() as u64
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
