//! How fast a link may send: BBR, with the round-trip estimate of RFC 9002 and a pacer.
//!
//! Nothing here knows of packets' contents. It is told what was sent, acknowledged and lost.

mod bbr;
mod delay_check;
mod delivery;
mod interval;
mod loss;
mod model;
mod pacer;
mod probe;
mod round_trip;
mod state;

pub(crate) use bbr::{Acknowledged, Bbr, Departure};
pub(crate) use pacer::Pacer;
pub(crate) use round_trip::RoundTrip;

use crate::{MILLISECOND, SECOND};

/// The longest that an acknowledgement waits for a packet that is sent anyway.
pub(crate) const ACK_DELAY: u64 = 20 * MILLISECOND;

/// How many bytes pass in `time` at this many a second.
#[inline]
fn bytes_in(time: u64, rate: u64) -> u64 {
    (time as f64 * rate as f64 * (1.0 / SECOND as f64)) as u64
}

/// How long `bytes` take at this many a second.
#[inline]
fn time_for(bytes: u64, rate: u64) -> u64 {
    bytes.saturating_mul(SECOND) / rate.max(1)
}

/// The bytes a second at which `bytes` take `time`.
#[inline]
fn rate_of(bytes: u64, time: u64) -> u64 {
    bytes.saturating_mul(SECOND) / time.max(1)
}

#[inline]
fn scale(value: u64, factor: f64) -> u64 {
    (value as f64 * factor) as u64
}
