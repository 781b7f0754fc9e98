//! Which packets have come: against replays, and to acknowledge them.

use hivesync_codec::link::{Ack, Frame};

use super::ACK_DELAY;

/// A packet that is this far behind the newest is refused unseen.
const WINDOW: u64 = 1024;
/// A packet is mentioned in this many acknowledgements, since those get lost too.
const MENTIONS: usize = 8;
const NUMBER_CIRCLE: u64 = 1 << 24;

#[derive(Debug, Default)]
pub(crate) struct Receipts {
    /// One more than the highest number.
    next: u64,
    largest_at: u64,
    seen: [u64; WINDOW as usize / 64],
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

    fn place(number: u64) -> (usize, u64) {
        ((number % WINDOW / 64) as usize, 1 << (number % 64))
    }

    #[inline]
    pub fn is_fresh(&self, number: u64) -> bool {
        let (word, bit) = Self::place(number);
        number >= self.next || (self.next - number <= WINDOW && self.seen[word] & bit == 0)
    }

    /// Notes an authentic packet, and returns whether it has left a gap or filled one.
    #[inline]
    pub fn record(&mut self, number: u64, now: u64) -> bool {
        let in_order = number == self.next;
        for (word, bit) in (self.next..number).take(WINDOW as usize).map(Self::place) {
            self.seen[word] &= !bit;
        }
        if number >= self.next {
            (self.next, self.largest_at) = (number + 1, now);
        }
        let (word, bit) = Self::place(number);
        self.seen[word] |= bit;
        !in_order
    }

    #[inline]
    pub fn owe(&mut self, at_once: bool, now: u64) {
        let at = if at_once { now } else { now + ACK_DELAY };
        self.due_at = Some(self.due_at.map_or(at, |due| due.min(at)));
    }

    #[inline]
    pub fn due_at(&self) -> u64 {
        self.due_at.unwrap_or(u64::MAX)
    }

    /// Appends an acknowledgement to a packet that goes anyway, if one is half due.
    #[inline]
    pub fn write(&mut self, now: u64, packet: &mut Vec<u8>) {
        if self.due_at.take_if(|due| *due <= now + ACK_DELAY / 2).is_none() {
            return;
        }
        let largest = self.next - 1;
        let span = largest.saturating_sub(self.acknowledged[0]).min(WINDOW - 1);
        self.acknowledged.rotate_left(1);
        self.acknowledged[MENTIONS - 1] = self.next;
        let (mut missing, mut len) = ([0; WINDOW as usize / 8], 0);
        for bit in (0..span).filter(|bit| self.is_fresh(largest - 1 - bit)) {
            len = bit as usize / 8 + 1;
            missing[len - 1] |= 1 << (bit % 8);
        }
        let delay_us = (now - self.largest_at) / 1000;
        Frame::Ack(Ack { largest, delay_us, span, missing: &missing[..len] }).write(packet);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_number_is_taken_twice_across_gaps_and_the_wrap() {
        let (mut receipts, mut random) = (Receipts::default(), fastrand::Rng::with_seed(1));
        let (mut taken, mut newest) = (std::collections::HashSet::new(), 0);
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
