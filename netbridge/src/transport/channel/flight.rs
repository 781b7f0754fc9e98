//! The packets that are on their way, and what becomes of them. Loss is detected, and silence is
//! probed, as in section 6 of RFC 9002.

use std::collections::VecDeque;

use hivesync_codec::link::Ack;

use super::outbound::{LooseId, Part};
use crate::MILLISECOND;
use crate::transport::congestion::{Acknowledged, Bbr, Departure, RoundTrip};

/// A packet is lost once this many later ones have arrived, on a path that keeps the order.
const PACKET_THRESHOLD: u64 = 3;
/// It is also lost once a later one has arrived, and a round trip and some eighths have passed.
/// Each packet that turns up after all adds an eighth, as in RACK (RFC 8985).
const MAX_EIGHTHS: u64 = 8;
/// After this many probes in a row without an answer, all that was known of the path is forgotten.
const PERSISTENT_TIMEOUTS: u32 = 3;
const MAX_BACK_OFF: u32 = 10;
/// Backing off stops at this, or at two probe time-outs if that is more, since a radio that comes back
/// is noticed only by the next probe.
const LONGEST_BACK_OFF: u64 = 150 * MILLISECOND;
/// Each unanswered probe raises that limit by this much.
const BACK_OFF_GROWTH: u64 = 4 * MILLISECOND;
/// How many packets are remembered that need no acknowledgement, and how many that were lost.
const REMEMBERED: usize = 32;

/// Why a packet was sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Data,
    /// Data past the window, in which it does not count.
    Trickle,
    /// To find out whether so long a packet passes. Its loss says nothing of congestion.
    MtuProbe,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Sent {
    pub number: u64,
    /// Of its frames.
    pub len: usize,
    /// With all headers.
    pub bytes: usize,
    pub purpose: Purpose,
}

#[derive(Debug)]
struct Entry {
    sent: Sent,
    departure: Departure,
    has_arrived: bool,
}

#[derive(Debug)]
pub(super) struct Flight {
    is_ordered: bool,
    pub congestion: Bbr,
    pub round_trip: RoundTrip,
    /// Bytes that are neither acknowledged nor lost: within the window, and past it.
    pub bytes: usize,
    pub trickled_bytes: usize,
    packets: VecDeque<Entry>,
    /// Each with its packet's number.
    pub parts: VecDeque<(u64, Part)>,
    /// The numbers and times of packets that need no acknowledgement. One may still be the largest
    /// in an acknowledgement, whose delay then counts from it.
    unawaited: VecDeque<(u64, u64)>,
    recently_lost: VecDeque<u64>,
    /// 1 until the path has been seen to reorder.
    eighths: u64,
    /// One more than the highest number acknowledged.
    reached: u64,
    /// Packets below this went to an address that the peer has left.
    abandoned_below: u64,
    /// Probe time-outs since the last acknowledgement.
    pub timeouts: u32,
    /// When the last packet left, or the last time-out was.
    timer_from: u64,
}

fn remember<T>(ring: &mut VecDeque<T>, entry: T) {
    if ring.len() == REMEMBERED {
        ring.pop_front();
    }
    ring.push_back(entry);
}

impl Flight {
    pub fn new(is_ordered: bool, first_round_trip: u64, now: u64) -> Self {
        let mut round_trip = RoundTrip::default();
        round_trip.sample(first_round_trip);
        Self {
            is_ordered,
            congestion: Bbr::new(Some(first_round_trip), now),
            round_trip,
            bytes: 0,
            trickled_bytes: 0,
            packets: VecDeque::new(),
            parts: VecDeque::new(),
            unawaited: VecDeque::new(),
            recently_lost: VecDeque::new(),
            eighths: 1,
            reached: 0,
            abandoned_below: 0,
            timeouts: 0,
            timer_from: now,
        }
    }

    #[inline]
    fn count_of(&mut self, purpose: Purpose) -> &mut usize {
        if purpose == Purpose::Trickle { &mut self.trickled_bytes } else { &mut self.bytes }
    }

    #[inline]
    pub fn depart(&mut self, sent: Sent, now: u64) {
        let departure = self.congestion.depart(sent.bytes, self.bytes, now);
        self.packets.push_back(Entry { sent, departure, has_arrived: false });
        *self.count_of(sent.purpose) += sent.bytes;
        self.timer_from = now;
    }

    /// Notes a packet that needs no acknowledgement.
    #[inline]
    pub fn depart_unawaited(&mut self, number: u64, now: u64) {
        if !self.packets.is_empty() {
            remember(&mut self.unawaited, (number, now));
        }
    }

    /// On an ordered carrier, everything before the largest has arrived too.
    pub fn acknowledge(&mut self, ack: Ack<'_>, now: u64) {
        let mut bytes = 0;
        let mut trickled_bytes = 0;
        let mut newest = None;
        for entry in self.packets.iter_mut().take_while(|it| it.sent.number <= ack.largest) {
            if !entry.has_arrived && (self.is_ordered || ack.covers(entry.sent.number)) {
                entry.has_arrived = true;
                bytes += entry.sent.bytes;
                if entry.sent.purpose == Purpose::Trickle {
                    trickled_bytes += entry.sent.bytes;
                }
                newest = Some(entry.departure);
            }
        }
        self.reached = self.reached.max(ack.largest + 1);
        if self.recently_lost.iter().any(|&number| ack.covers(number)) {
            self.recently_lost.clear();
            self.eighths = MAX_EIGHTHS.min(self.eighths + 1);
        }
        let Some(newest) = newest else { return };
        self.bytes -= bytes - trickled_bytes;
        self.trickled_bytes -= trickled_bytes;
        let largest = self.unawaited.iter().rev().take_while(|it| it.0 >= ack.largest).last();
        let sent_at = largest.filter(|it| it.0 == ack.largest).map_or(newest.at, |it| it.1);
        let round_trip = (now - sent_at).saturating_sub(ack.delay_us.saturating_mul(1000));
        self.round_trip.sample(round_trip);
        if std::mem::take(&mut self.timeouts) >= PERSISTENT_TIMEOUTS {
            self.congestion = Bbr::new(None, now);
        }
        let acknowledged = Acknowledged { bytes, newest, round_trip, in_flight: self.bytes };
        self.congestion.acknowledged(acknowledged, now);
    }

    /// When the oldest packet will count as lost.
    #[inline]
    pub fn loss_at(&self) -> u64 {
        let Some(Entry { sent, departure, .. }) = self.packets.front() else { return u64::MAX };
        if sent.number < self.abandoned_below {
            return 0;
        }
        let later = self.reached.saturating_sub(sent.number + 1);
        if self.is_ordered || self.reached <= sent.number {
            u64::MAX
        } else if later >= PACKET_THRESHOLD && self.eighths == 1 {
            0
        } else {
            let round_trip = self.round_trip.smoothed.max(self.round_trip.latest);
            departure.at + round_trip + (round_trip * self.eighths / 8).max(MILLISECOND)
        }
    }

    /// Removes the oldest packet if its fate is known, and returns it with whether it has arrived.
    /// Its parts are then at the front of `parts`.
    #[inline]
    pub fn settle_next(&mut self, now: u64) -> Option<(Sent, bool)> {
        if !self.packets.front()?.has_arrived && now < self.loss_at() {
            return None;
        }
        let Entry { sent, departure, has_arrived } = self.packets.pop_front()?;
        if !has_arrived {
            *self.count_of(sent.purpose) -= sent.bytes;
            if sent.purpose != Purpose::MtuProbe && sent.number >= self.abandoned_below {
                remember(&mut self.recently_lost, sent.number);
                self.congestion.lost(departure, sent.bytes, self.bytes, now);
            }
        }
        Some((sent, has_arrived))
    }

    /// Whether a packet of at least this length has arrived, and waits behind others to be settled.
    pub fn has_arrived_as_long_as(&self, len: usize) -> bool {
        let mut reached = self.packets.iter().take_while(|it| it.sent.number < self.reached);
        reached.any(|it| it.has_arrived && it.sent.len >= len)
    }

    /// When to probe, if nothing is acknowledged until then.
    #[inline]
    pub fn timeout_at(&self) -> u64 {
        if self.is_ordered || self.packets.is_empty() {
            return u64::MAX;
        }
        let timeout = self.round_trip.probe_timeout();
        let longest = LONGEST_BACK_OFF + u64::from(self.timeouts) * BACK_OFF_GROWTH;
        self.timer_from + (timeout << self.timeouts.min(MAX_BACK_OFF)).min(longest.max(2 * timeout))
    }

    /// Whether the oldest packet's acknowledgement is overdue.
    pub fn is_overdue(&self, now: u64) -> bool {
        let oldest = self.packets.front().filter(|_| !self.is_ordered);
        oldest.is_some_and(|it| now - it.departure.at > self.round_trip.probe_timeout())
    }

    /// Backs off, and gives up on the loose items, so that their senders can make newer ones.
    pub fn time_out(&mut self, now: u64, mut each_given_up: impl FnMut(LooseId)) {
        self.timeouts += 1;
        self.timer_from = now;
        self.parts.retain(|(_, part)| match part {
            Part::Loose(id) => {
                each_given_up(*id);
                false
            }
            Part::Bytes(..) => true,
        });
    }

    #[inline]
    pub fn is_abandoned(&self, number: u64) -> bool {
        number < self.abandoned_below
    }

    /// Takes all packets before `next_number` that are on their way for lost.
    pub fn abandon(&mut self, next_number: u64) {
        self.abandoned_below = next_number;
        self.timeouts = 0;
    }
}
