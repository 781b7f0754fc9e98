//! A message as a lane holds it. One that has a deadline is a record of another kind, which ends
//! with that deadline: a little-endian `u64` on the clock of [`uptime_ns`].

use std::time::Duration;

use hivesync_codec::arp::ROUTE;
use hivesync_shm::clock::saturating_ns;
use hivesync_shm::hive::LaneWriter;

use crate::limits::MAX_PAYLOAD_BYTES;
use crate::uptime_ns;

pub(super) const WITH_DEADLINE: u8 = 0x40;
const DEADLINE_BYTES: usize = 8;

/// A message in a lane.
#[derive(Debug, Clone, Copy)]
pub struct MessageRecord<'a> {
    /// The bytes that were sent.
    pub payload: &'a [u8],
    /// The time after which it must not be given to its receiver.
    pub deadline: Option<u64>,
}

impl<'a> MessageRecord<'a> {
    /// None if the record is no message.
    #[inline(always)]
    pub fn parse(kind: u8, bytes: &'a [u8]) -> Option<Self> {
        let record = match kind {
            ROUTE => Self { payload: bytes, deadline: None },
            WITH_DEADLINE => {
                let (payload, deadline) = bytes.split_last_chunk()?;
                Self { payload, deadline: Some(u64::from_le_bytes(*deadline)) }
            }
            _ => return None,
        };
        (record.payload.len() <= MAX_PAYLOAD_BYTES).then_some(record)
    }

    /// Whether its deadline has passed.
    #[inline]
    pub fn has_expired(&self) -> bool {
        self.deadline.is_some_and(|deadline| uptime_ns() >= deadline)
    }

    /// How many bytes it needs of a lane.
    #[inline(always)]
    pub(crate) fn lane_bytes(&self) -> usize {
        lane_bytes(self.payload.len(), self.deadline)
    }

    /// Writes it into the bytes that `lane_writer` has claimed, and hands them over.
    #[inline(always)]
    pub(crate) fn publish(&self, lane_writer: &mut LaneWriter) {
        lane_writer.claimed_mut()[..self.payload.len()].copy_from_slice(self.payload);
        publish(lane_writer, self.payload.len(), self.deadline);
    }
}

#[inline(always)]
pub(super) fn lane_bytes(payload_len: usize, deadline: Option<u64>) -> usize {
    payload_len + if deadline.is_some() { DEADLINE_BYTES } else { 0 }
}

/// Hands over a message whose payload is in place.
#[inline(always)]
pub(super) fn publish(lane_writer: &mut LaneWriter, payload_len: usize, deadline: Option<u64>) {
    let len = lane_bytes(payload_len, deadline);
    if let Some(deadline) = deadline {
        lane_writer.claimed_mut()[payload_len..len].copy_from_slice(&deadline.to_le_bytes());
    }
    lane_writer.publish(if deadline.is_some() { WITH_DEADLINE } else { ROUTE }, len);
}

/// The deadline that is `time` from now.
#[inline]
pub(crate) fn deadline_after(time: Duration) -> u64 {
    uptime_ns().saturating_add(saturating_ns(time))
}

/// How long it is until `deadline`.
#[inline]
pub(crate) fn time_until(deadline: u64) -> Duration {
    Duration::from_nanos(deadline.saturating_sub(uptime_ns()))
}
