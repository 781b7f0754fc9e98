//! The packets that are on their way, and what becomes of them.

use std::collections::VecDeque;

use hivesync_codec::link::{Ack, Stream};

use super::window::{CongestionWindow, Departure};
use crate::MILLISECOND;

/// A packet is lost once this many later ones have arrived.
const REORDERING: u64 = 3;
const MAX_BACK_OFF: u32 = 3;

/// Names a loose item: a subscription, and an update's place in it.
pub(crate) type LooseId = (u64, u64);

/// What in a packet cares whether that arrives.
#[derive(Debug, Clone, Copy)]
pub(super) enum Part {
    Chunk(Stream, u64),
    Loose(LooseId),
}

#[derive(Debug)]
struct Sent {
    number: u64,
    departure: Departure,
    arrived: bool,
}

#[derive(Debug, Default)]
pub(super) struct Flight {
    pub window: CongestionWindow,
    /// Bytes that are neither acknowledged nor lost.
    pub bytes: usize,
    packets: VecDeque<Sent>,
    /// Each with its packet's number.
    pub parts: VecDeque<(u64, Part)>,
    /// One more than the highest number acknowledged.
    reached: u64,
    /// Time-outs since the last acknowledgement, and when the last was.
    back_off: (u32, u64),
}

impl Flight {
    #[inline]
    pub fn depart(&mut self, number: u64, bytes: usize, now: u64) {
        let departure = Departure { at: now, bytes, behind: self.bytes };
        self.packets.push_back(Sent { number, departure, arrived: false });
        self.bytes += bytes;
    }

    /// On an `ordered` carrier, everything before the largest has arrived too.
    pub fn acknowledge(&mut self, ack: Ack<'_>, ordered: bool, now: u64) {
        let mut bytes = 0;
        let mut newest = None;
        for sent in self.packets.iter_mut().take_while(|sent| sent.number <= ack.largest) {
            if !sent.arrived && (ordered || ack.covers(sent.number)) {
                sent.arrived = true;
                bytes += sent.departure.bytes;
                newest = Some(sent.departure);
            }
        }
        self.reached = self.reached.max(ack.largest + 1);
        if let Some(newest) = newest {
            self.bytes -= bytes;
            self.back_off = (0, 0);
            let round_trip = (now - newest.at).saturating_sub(ack.delay_us.saturating_mul(1000));
            self.window.acknowledged(bytes, newest, round_trip, now);
        }
    }

    /// When the oldest packet will count as lost.
    #[inline]
    pub fn loss_at(&self) -> u64 {
        let Some(Sent { number, departure, .. }) = self.packets.front() else { return u64::MAX };
        match self.reached.saturating_sub(number + 1) {
            0 if departure.at < self.back_off.1 => {
                self.back_off.1.max(departure.at + self.window.retransmit_timeout())
            }
            0 => departure.at + (self.window.retransmit_timeout() << self.back_off.0),
            1..REORDERING => departure.at + self.window.round_trip() * 9 / 8 + MILLISECOND,
            _ => 0,
        }
    }

    /// Hands over each part whose fate is known, and whether it arrived. Returns how many packets
    /// were lost.
    #[inline]
    pub fn settle(&mut self, ordered: bool, now: u64, mut each: impl FnMut(Part, bool)) -> u64 {
        let mut lost = 0;
        while let Some(&Sent { number, departure, arrived }) = self.packets.front() {
            if !arrived {
                if ordered || now < self.loss_at() {
                    break;
                }
                lost += 1;
                self.bytes -= departure.bytes;
                self.window.lost(departure, now);
                if number >= self.reached && departure.at >= self.back_off.1 {
                    self.back_off = (MAX_BACK_OFF.min(self.back_off.0 + 1), now);
                    if self.back_off.0 == MAX_BACK_OFF {
                        self.window.collapse();
                    }
                }
            }
            self.packets.pop_front();
            while let Some(&(_, part)) = self.parts.front().filter(|(of, _)| *of == number) {
                self.parts.pop_front();
                each(part, arrived);
            }
        }
        lost
    }
}
