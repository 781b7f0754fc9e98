//! The source times of a peer's table, on this host's clock.

use std::time::{Duration, Instant};

use hivesync::Node;
use hivesync::clock::ClockOffset;
use hivesync_recording::csv_text::Seconds;

use crate::units::duration;

/// A bridge reports the offset about this often.
const REFRESH: Duration = Duration::from_millis(50);

/// The clock of the peer that a mirror comes from.
pub struct PeerClock<'a> {
    node: &'a Node,
    pub peer: &'a str,
    offset: Option<ClockOffset>,
    asked_at: Option<Instant>,
}

/// What a mirror's tick says of its source time in JSON.
#[derive(serde::Serialize)]
pub struct LocalTime<'a> {
    source_clock: &'a str,
    local_time_ns: Option<i64>,
    local_time_uncertainty_ns: Option<u64>,
}

impl<'a> PeerClock<'a> {
    /// None for a table of this hive.
    pub fn of(node: &'a Node, table: &'a str) -> Option<Self> {
        let (peer, _) = table.split_once(':')?;
        Some(Self { node, peer, offset: None, asked_at: None })
    }

    /// None while the link is down, or has yet to measure it.
    pub fn offset(&mut self) -> Option<ClockOffset> {
        if self.asked_at.is_none_or(|asked_at| asked_at.elapsed() >= REFRESH) {
            self.asked_at = Some(Instant::now());
            self.offset = self.node.clock_offset(self.peer).unwrap_or_default();
        }
        self.offset
    }

    pub fn local_time(&mut self, time_ns: i64) -> LocalTime<'a> {
        let offset = self.offset();
        LocalTime {
            source_clock: self.peer,
            local_time_ns: offset.map(|offset| offset.to_local(time_ns)),
            local_time_uncertainty_ns: offset.map(|offset| offset.uncertainty.as_nanos() as u64),
        }
    }

    /// The same as a sentence.
    pub fn explain(&mut self, time_ns: i64) -> String {
        let there =
            format!("its source time is {} s on the clock of {}", Seconds(time_ns), self.peer);
        match self.offset() {
            Some(offset) => {
                let here = with_uncertainty(offset.to_local(time_ns), offset.uncertainty);
                format!("{there}, and {here} on this host's")
            }
            None => there,
        }
    }
}

/// Seconds with as many decimals as the uncertainty gives a meaning to, and that uncertainty.
fn with_uncertainty(time_ns: i64, uncertainty: Duration) -> String {
    let decimals = 9_u32.saturating_sub(uncertainty.as_nanos().max(1).ilog10()).min(6) as usize;
    format!("{:.decimals$} s ±{}", time_ns as f64 / 1e9, duration(uncertainty.as_nanos() as f64))
}

/// How far a peer's clock is ahead, with its sign.
pub fn offset_text(offset: ClockOffset) -> String {
    let sign = if offset.offset_ns < 0 { "" } else { "+" };
    format!("{sign}{}", with_uncertainty(offset.offset_ns, offset.uncertainty))
}
