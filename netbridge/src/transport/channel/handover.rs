//! What the sending side of a link keeps where it hands its items to QUIC.

use std::cell::RefCell;
use std::collections::VecDeque;

use super::repeats::Repeats;
use crate::transport::quic::{Allowance, Arrivals, Datagrams};

#[derive(Debug, Default)]
pub(super) struct Handover {
    pub allowance: Allowance,
    pub datagrams: Datagrams,
    /// To ask whether something has arrived may have to ask the peer.
    pub arrivals: RefCell<Arrivals>,
    /// Frames that repeat small items of streams, and those of them that are due.
    pub repeats: Repeats<Vec<u8>>,
    pub due_copies: VecDeque<Vec<u8>>,
    /// Of the datagram that is being filled.
    pub loose_bytes: usize,
    /// What the carrier was last told: whether more waits than there is room for.
    pub is_backlogged: bool,
}
