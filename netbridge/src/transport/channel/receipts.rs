//! Which packets have come: against replays, and to acknowledge them.

use bitvec::prelude::{BitArr, BitArray, Lsb0};
use hivesync_codec::link::{Ack, LinkFrame};

use crate::transport::congestion::ACK_DELAY;

/// A packet that is this far behind the newest is refused unseen.
const WINDOW: u64 = 1024;
/// A packet is mentioned in this many acknowledgements, since those get lost too.
const MENTIONS: usize = 8;
/// Delayed acknowledgements are due at multiples of this, so that those of many links share a wake-up.
const ACK_GRID: u64 = ACK_DELAY / 4;
const NUMBER_CIRCLE: u64 = 1 << 24;

#[derive(Debug, Default)]
pub(crate) struct Receipts {
    /// One more than the highest number.
    next: u64,
    largest_at: u64,
    /// One bit for each of the last packets, in a circle.
    seen: BitArr!(for WINDOW as usize, in u64),
    /// What `next` was at each of the last acknowledgements.
    acknowledged: [u64; MENTIONS],
    due_at: Option<u64>,
}

impl Receipts {
    /// The number of the next packet on an ordered carrier.
    #[inline]
    pub fn next(&self) -> u64 {
        self.next
    }

    /// The number nearest to the next that has these low bits.
    pub fn widen(&self, low: u32) -> u64 {
        let lowest = self.next.saturating_sub(NUMBER_CIRCLE / 2);
        lowest + u64::from(low).wrapping_sub(lowest) % NUMBER_CIRCLE
    }

    fn place(number: u64) -> usize {
        (number % WINDOW) as usize
    }

    #[inline]
    pub fn is_fresh(&self, number: u64) -> bool {
        number >= self.next || (self.next - number <= WINDOW && !self.seen[Self::place(number)])
    }

    /// Notes an authentic packet, and returns whether it has left a gap or filled one.
    #[inline]
    pub fn record(&mut self, number: u64, now: u64) -> bool {
        let in_order = number == self.next;
        for skipped in (self.next..number).take(WINDOW as usize) {
            self.seen.set(Self::place(skipped), false);
        }
        if number >= self.next {
            self.next = number + 1;
            self.largest_at = now;
        }
        self.seen.set(Self::place(number), true);
        !in_order
    }

    #[inline]
    pub fn schedule_ack(&mut self, at_once: bool, now: u64) {
        let at = if at_once { now } else { (now + ACK_DELAY) / ACK_GRID * ACK_GRID };
        self.due_at = Some(self.due_at.map_or(at, |due| due.min(at)));
    }

    #[inline]
    pub fn due_at(&self) -> u64 {
        self.due_at.unwrap_or(u64::MAX)
    }

    /// Appends an acknowledgement to a packet that is sent anyway, if half its delay has passed.
    #[inline]
    pub fn write(&mut self, now: u64, packet: &mut Vec<u8>) {
        if self.due_at.take_if(|due| *due <= now + ACK_DELAY / 2).is_none() {
            return;
        }
        let largest = self.next - 1;
        let span = largest.saturating_sub(self.acknowledged[0]).min(WINDOW - 1);
        self.acknowledged.rotate_left(1);
        self.acknowledged[MENTIONS - 1] = self.next;
        let mut missing = BitArray::<[u8; WINDOW as usize / 8], Lsb0>::ZERO;
        for bit in (0..span).filter(|bit| self.is_fresh(largest - 1 - bit)) {
            missing.set(bit as usize, true);
        }
        let len = missing.last_one().map_or(0, |last| last / 8 + 1);
        let delay_us = (now - self.largest_at) / 1000;
        LinkFrame::Ack(Ack { largest, delay_us, span, missing: &missing.as_raw_slice()[..len] })
            .write(packet);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_number_is_taken_twice_across_gaps_and_the_wrap() {
        let mut receipts = Receipts::default();
        let mut random = fastrand::Rng::with_seed(1);
        let mut taken = std::collections::HashSet::new();
        let mut newest = 0;
        while newest < 2 * NUMBER_CIRCLE {
            let reach = if random.u8(..) < 8 { 50_000 } else { 20 };
            let number = (newest + random.u64(..reach)).saturating_sub(random.u64(..1100));
            assert_eq!(receipts.widen((number % NUMBER_CIRCLE) as u32), number);
            let expected = !taken.contains(&number) && number + WINDOW > newest;
            assert_eq!(receipts.is_fresh(number), expected, "{number} after {newest}");
            if expected {
                receipts.record(number, 0);
                taken.insert(number);
                newest = newest.max(number);
            }
        }
    }
}
