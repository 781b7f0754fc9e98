//! What the robot sends, and when.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use hivesync::{FieldSpec, now_ns};
use zerocopy::IntoBytes;

use super::run::{Case, Scene};
use crate::codec::Trace;

/// A camera offers this many times what the path can carry.
const OVERLOAD: f64 = 3.0;
const SMALL_BYTES: usize = 32;
const FLOW_RECORD_BYTES: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stream {
    Camera,
    Table,
    Topic,
    Urgent,
    /// The TCP flow that competes with the carrier.
    Flow,
}

impl Stream {
    pub fn name(self) -> &'static str {
        ["camera", "table", "topic", "urgent", "flow"][self as usize]
    }

    pub fn of(case: Case) -> &'static [Self] {
        match case {
            Case::Camera => &[Self::Camera],
            Case::Small => &[Self::Camera, Self::Table, Self::Topic, Self::Urgent],
            Case::Step => &[Self::Camera, Self::Table],
            Case::Address | Case::Bytes => &[Self::Table],
            Case::BesideTcp => &[Self::Camera, Self::Flow],
        }
    }
}

/// Six joints that wander.
pub(super) fn small_table() -> Result<Trace> {
    let mut trace = Trace::new((0..6).map(|joint| FieldSpec::f32(format!("joint{joint}"))))?;
    let mut random = fastrand::Rng::with_seed(1);
    let mut angles = [0.0f32; 6];
    for _ in 0..1000 {
        angles = angles.map(|angle| angle + (random.f32() - 0.5) / 10.0);
        trace.push(angles.map(Into::into));
    }
    Ok(trace)
}

/// The number with which a payload starts.
pub(super) fn sequence_of(payload: &[u8]) -> u64 {
    payload.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

/// One stream's samples. They are numbered from 1, and each is due a period after the one before.
#[derive(Debug, Clone)]
pub(super) struct Load {
    pub stream: Stream,
    pub bytes: usize,
    /// The values of a table.
    pub trace: Arc<Trace>,
    start_ns: u64,
    period_ns: u64,
}

impl Load {
    /// Starts now.
    pub fn new(stream: Stream, case: Case, scene: &Scene, trace: Arc<Trace>) -> Self {
        let rates = [scene.first, scene.measured()].map(|it| it.bytes_per_second());
        let (slowest, fastest) = (rates[0].min(rates[1]), rates[0].max(rates[1]));
        let bytes = match stream {
            // A quarter of a second of the path, but always several packets.
            Stream::Camera => (slowest as usize / 4).clamp(8_000, 500_000),
            Stream::Flow => FLOW_RECORD_BYTES,
            Stream::Table => size_of::<u64>() + trace.image(0).as_bytes().len(),
            Stream::Topic | Stream::Urgent => SMALL_BYTES,
        };
        let per_second = match stream {
            Stream::Camera | Stream::Flow => OVERLOAD * fastest / bytes as f64,
            _ if case == Case::Bytes => 1000.0,
            _ if scene.first.bits_per_second < 1_000_000 => 5.0,
            _ => 20.0,
        };
        let period_ns = (1e9 / per_second) as u64;
        // Small streams that were in step could always share a packet.
        let start_ns = now_ns() + period_ns * stream as u64 / 4;
        Self { stream, bytes, trace, start_ns, period_ns }
    }

    pub fn due_ns(&self, sequence: u64) -> u64 {
        self.start_ns + sequence.saturating_sub(1) * self.period_ns
    }

    /// The last sample that is due by then.
    pub fn last_due(&self, time_ns: u64) -> u64 {
        time_ns.checked_sub(self.start_ns).map_or(0, |since| since / self.period_ns + 1)
    }

    /// Gives `send` each sample's number and payload when it is due, until that fails. A camera
    /// skips the frames that it was too late for.
    pub fn play(&self, mut send: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let mut payload = vec![0; self.bytes];
        let mut random = fastrand::Rng::with_seed(self.stream as u64);
        let mut sequence = 0;
        loop {
            sequence += 1;
            if self.stream == Stream::Camera {
                sequence = sequence.max(self.last_due(now_ns()));
            }
            let (number, values) = payload.split_at_mut(size_of::<u64>());
            number.copy_from_slice(&sequence.to_le_bytes());
            if self.stream == Stream::Table {
                let row = (sequence as usize - 1) % self.trace.ticks();
                values.copy_from_slice(self.trace.image(row).as_bytes());
            } else {
                random.fill(values);
            }
            thread::sleep(Duration::from_nanos(self.due_ns(sequence).saturating_sub(now_ns())));
            send(sequence, &payload)?;
        }
    }
}
