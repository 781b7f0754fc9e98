//! How much a link may send at this moment, by its pacer, its window and the user's cap.

use hivesync::TokenBucket;

use super::flight::Flight;
use super::stream::Level;
use crate::SECOND;
use crate::transport::congestion::Pacer;

/// The most that one stream queues at a time, so that other links get their turn.
const MAX_ROOM: i64 = 128 << 10;
/// Urgent items may pass the pacer, the window and the cap by this many bytes, and this many a second.
const URGENT_BYTES: u64 = 4 << 10;
/// While the window is full, packets of this length still go now and then, up to this many bytes in
/// all. They keep small data fresh, and bring acknowledgements if those were lost.
const TRICKLE_PACKET_BYTES: usize = 200;
const MAX_TRICKLED_BYTES: usize = 2000;
/// Until the peer has shown that it is at a new address, this much may go there: at once, and a second.
const UNCONFIRMED_BYTES: (u64, u64) = (8 << 10, 2 << 10);
/// A probe is short, since long packets may be what is not getting through.
const PROBE_PACKET_BYTES: usize = 400;

/// What lets a packet go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Opening {
    Usual,
    Trickle,
    /// The probe time-out has passed.
    Probe,
    /// Only urgent items may go.
    Urgent,
}

impl Opening {
    /// How long the packet should be, if it has to be shorter than `usual`.
    #[inline]
    pub fn packet_bytes(self, usual: usize) -> usize {
        match self {
            Self::Usual | Self::Urgent => usual,
            Self::Trickle => TRICKLE_PACKET_BYTES,
            Self::Probe => PROBE_PACKET_BYTES,
        }
    }
}

#[derive(Debug)]
pub(super) struct Gate {
    pacer: Pacer,
    /// Urgent packets that pass the pacer are charged to it for at most half its rate. Otherwise they
    /// could keep it in debt for good, and with nothing else sent the rate would never rise again.
    urgent_share: Pacer,
    cap: Option<TokenBucket>,
    urgent: TokenBucket,
    unconfirmed: TokenBucket,
    pub is_path_confirmed: bool,
    trickle_at: u64,
    pub owed_probes: u32,
    /// As of the last [`Gate::update`]: what is open to all, and for how many bytes.
    opening: Option<Opening>,
    room: usize,
    urgent_room: usize,
    is_capped: bool,
}

impl Default for Gate {
    fn default() -> Self {
        Self {
            pacer: Pacer::default(),
            urgent_share: Pacer::default(),
            cap: None,
            urgent: TokenBucket::new(URGENT_BYTES, URGENT_BYTES),
            unconfirmed: TokenBucket::new(UNCONFIRMED_BYTES.1, UNCONFIRMED_BYTES.0),
            is_path_confirmed: true,
            trickle_at: 0,
            owed_probes: 0,
            opening: None,
            room: 0,
            urgent_room: 0,
            is_capped: false,
        }
    }
}

fn may_trickle(flight: &Flight) -> bool {
    flight.trickled_bytes < MAX_TRICKLED_BYTES && flight.timeouts < 2
}

impl Gate {
    pub fn set_cap(&mut self, bytes_per_second: Option<u64>) {
        let bucket = |rate: u64| TokenBucket::new(rate, (rate / 20).clamp(1200, 4 << 20));
        self.cap = bytes_per_second.map(bucket);
    }

    #[inline]
    fn caps(&self) -> impl Iterator<Item = &TokenBucket> {
        self.cap.iter().chain((!self.is_path_confirmed).then_some(&self.unconfirmed))
    }

    #[cfg(feature = "quic")]
    pub fn take_cap(&mut self) -> Option<TokenBucket> {
        self.cap.take()
    }

    /// How long a packet should be at most, so that it holds up no other for long.
    #[inline]
    pub fn packet_bytes(&self, flight: &Flight) -> usize {
        let burst = self.cap.as_ref().map_or(usize::MAX, |cap| cap.burst() as usize);
        burst.min(flight.congestion.packet_bytes())
    }

    /// `packet_bytes` is how long the next packet would be.
    #[inline]
    pub fn update(&mut self, flight: &Flight, packet_bytes: usize, now: u64) {
        let paced = self.pacer.refill(flight.congestion.pacing_rate(), now);
        let window = flight.congestion.window() as i64 - flight.bytes as i64;
        let capped = self.caps().map(|cap| cap.level(now)).min().unwrap_or(MAX_ROOM);
        self.is_capped = capped <= 0;
        (self.opening, self.room) = if self.owed_probes > 0 {
            (Some(Opening::Probe), PROBE_PACKET_BYTES)
        } else if self.is_capped || paced <= 0 {
            (None, 0)
        } else if window > 0 {
            let room = paced.min(window).min(MAX_ROOM).max(packet_bytes as i64).min(capped);
            (Some(Opening::Usual), room as usize)
        } else if now >= self.trickle_at && may_trickle(flight) {
            (Some(Opening::Trickle), TRICKLE_PACKET_BYTES)
        } else {
            (None, 0)
        };
        self.urgent_room = match self.opening {
            Some(Opening::Usual) => self.room,
            _ => self.urgent.level(now).min(capped + URGENT_BYTES as i64).max(0) as usize,
        };
    }

    /// How many bytes of a stream of this priority would go at once.
    #[inline]
    pub fn room(&self, level: Level) -> usize {
        if level == Level::Urgent { self.room.max(self.urgent_room) } else { self.room }
    }

    /// What lets a packet go that starts with a stream of this priority.
    #[inline]
    pub fn opening(&self, level: Level) -> Option<Opening> {
        let is_urgent = level == Level::Urgent && self.urgent_room > 0;
        self.opening.or(is_urgent.then_some(Opening::Urgent))
    }

    /// Whether a cap holds the link back, rather than the path.
    #[inline]
    pub fn is_capped(&self) -> bool {
        self.is_capped
    }

    /// Counts a packet. Call [`Gate::update`] afterwards.
    #[inline]
    pub fn pass(&mut self, opening: Opening, bytes: usize, flight: &Flight, now: u64) {
        if opening != Opening::Urgent {
            self.pacer.spend(bytes);
        } else if self.urgent_share.refill(flight.congestion.pacing_rate() / 2, now) > 0 {
            self.urgent_share.spend(bytes);
            self.pacer.spend(bytes);
        }
        if let Some(cap) = &mut self.cap {
            cap.spend(now, bytes as u64);
        }
        if !self.is_path_confirmed {
            self.unconfirmed.spend(now, bytes as u64);
        }
        match opening {
            Opening::Usual => {}
            Opening::Probe => self.owed_probes = self.owed_probes.saturating_sub(1),
            Opening::Urgent => self.urgent.spend(now, bytes as u64),
            Opening::Trickle => {
                self.trickle_at = now + bytes as u64 * SECOND / flight.congestion.trickle_rate();
            }
        }
    }

    /// When time alone will open it, if it is closed.
    #[inline]
    pub fn opens_at(&self, flight: &Flight) -> u64 {
        if self.opening.is_some() {
            return u64::MAX;
        }
        let paced_at = self.pacer.ready_at(flight.congestion.pacing_rate()).unwrap_or(0);
        let capped_at = self.caps().map(TokenBucket::ready_at).max().unwrap_or(0);
        let window_at = match flight.bytes < flight.congestion.window() {
            true => 0,
            false if may_trickle(flight) => self.trickle_at,
            false => u64::MAX,
        };
        paced_at.max(capped_at).max(window_at)
    }
}
