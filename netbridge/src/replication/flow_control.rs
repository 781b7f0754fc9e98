//! How much a sender may have on its way before the receiving side confirms it.

/// How many bytes of one flow may be unconfirmed before its next message waits.
pub(super) const FLOW_WINDOW: u64 = 128 << 10;
/// The same for all flows of a link together.
pub(super) const LINK_WINDOW: u64 = 16 << 20;

/// What a message counts for in those windows.
pub(super) fn cost(payload: &[u8]) -> u64 {
    payload.len() as u64 + 32
}
