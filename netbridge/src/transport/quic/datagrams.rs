//! Finds out which loose items have arrived, since QUIC does not say what becomes of a datagram.
//!
//! Nothing is sent again here. A table only learns which update it can build on.

use std::collections::VecDeque;

use hivesync_codec::link::Ack;

use crate::transport::channel::LooseId;

const MAX_BACK_OFF: u32 = 6;
const MAX_UNSETTLED: usize = 1 << 18;

#[derive(Debug)]
struct Sent {
    datagram: u64,
    at: u64,
    id: LooseId,
}

#[derive(Debug, Default)]
pub(crate) struct Datagrams {
    unsettled: VecDeque<Sent>,
    /// How often all were given up since the last receipt.
    timeouts: u32,
}

impl Datagrams {
    pub fn depart(&mut self, datagram: u64, id: LooseId, now: u64) {
        self.unsettled.push_back(Sent { datagram, at: now, id });
    }

    /// An item that a later one has overtaken counts as lost, since a newer one serves as well.
    pub fn acknowledge(&mut self, ack: Ack<'_>, outcomes: &mut Vec<(LooseId, bool)>) {
        self.timeouts = 0;
        let count = self.unsettled.partition_point(|sent| sent.datagram <= ack.largest);
        outcomes.extend(self.unsettled.drain(..count).map(|it| (it.id, ack.covers(it.datagram))));
    }

    /// When the items will be given up, if no receipt comes within `patience` of the newest. While
    /// newer ones follow, a receipt for any of them settles all, and the link's time-out limits the wait.
    pub fn timeout_at(&self, patience: u64) -> u64 {
        self.unsettled.back().map_or(u64::MAX, |newest| newest.at + (patience << self.timeouts))
    }

    pub fn give_up(&mut self, outcomes: &mut Vec<(LooseId, bool)>) {
        self.timeouts = MAX_BACK_OFF.min(self.timeouts + 1);
        outcomes.extend(self.unsettled.drain(..).map(|sent| (sent.id, false)));
    }

    /// Whether so many wait for a receipt that the peer cannot be sending any.
    pub fn is_overfull(&self) -> bool {
        self.unsettled.len() > MAX_UNSETTLED
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_is_settled_once_by_a_receipt_or_by_silence() {
        let mut datagrams = Datagrams::default();
        (0..4).for_each(|number| datagrams.depart(number, (9, number), 10 * number));
        let mut outcomes = Vec::new();
        let ack = Ack { largest: 2, delay_us: 0, span: 2, missing: &[0b01] };
        datagrams.acknowledge(ack, &mut outcomes);
        datagrams.acknowledge(ack, &mut outcomes);
        assert_eq!(datagrams.timeout_at(100), 130);
        datagrams.give_up(&mut outcomes);
        assert_eq!(outcomes, [((9, 0), true), ((9, 1), false), ((9, 2), true), ((9, 3), false)]);
        datagrams.depart(4, (9, 4), 130);
        assert_eq!(datagrams.timeout_at(100), 330);
    }
}
