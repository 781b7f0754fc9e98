//! The size and speed of table frames, beside general-purpose compressors.

mod coder;
mod trace;

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Serialize;

use coder::Coder;
pub use coder::Method;
pub use trace::Trace;

use crate::median;

/// What was measured for one method.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    /// The method.
    pub name: &'static str,
    /// The mean length of a frame, with its 8-byte header, over every tick after the first.
    pub bytes_per_tick: f64,
    /// The mean time from two whole images to a frame, as the median over the rounds.
    pub encode_ns: f64,
    /// The mean time to apply a frame, likewise.
    pub decode_ns: f64,
    /// The median over the rounds of `xor_lz4`'s time for both, divided by this method's.
    pub speed_ratio: f64,
}

/// Ticks are coded this many bytes of images at a time, fetched into the cache beforehand: a
/// writer has just set its values, so waiting for them from memory is no part of coding.
const BATCH_BYTES: usize = 128 << 10;

/// What one pass over a trace took.
#[derive(Debug, Clone, Copy, Default)]
pub struct Pass {
    /// The length of all frames.
    pub bytes: usize,
    /// The time spent encoding.
    pub encoding: Duration,
    /// The time spent decoding.
    pub decoding: Duration,
}

/// Encodes and decodes the `ticks` ticks after a trace's first, and checks the outcome.
pub fn pass(trace: &Trace, method: Method, ticks: usize) -> Result<Pass> {
    let mut coder = Coder::new(method, trace)?;
    let mut pass = Pass::default();
    let batch = (BATCH_BYTES / size_of_val(trace.image(0)).max(1)).max(1);
    let mut frames = Vec::with_capacity(8 * BATCH_BYTES);
    let mut ends = Vec::with_capacity(batch);
    for first in (1..=ticks).step_by(batch) {
        let batch = first..(first + batch).min(ticks + 1);
        black_box(batch.clone().flat_map(|tick| trace.image(tick)).fold(0, |all, word| all ^ word));
        frames.clear();
        let started = Instant::now();
        for tick in batch {
            coder.encode(trace.image(tick - 1), trace.image(tick), &mut frames)?;
            ends.push(frames.len());
        }
        let encoded = Instant::now();
        ends.drain(..).try_fold(0, |start, end| coder.decode(&frames[start..end]).map(|()| end))?;
        pass.decoding += encoded.elapsed();
        pass.encoding += encoded - started;
        pass.bytes += frames.len();
    }
    ensure!(coder.agrees_with(trace.image(ticks)), "{} decoded wrongly", method.name());
    Ok(pass)
}

/// Runs every method that suits the trace, in interleaved rounds, for about `duration`.
pub fn measure(trace: &Trace, duration: Duration) -> Result<Vec<Row>> {
    ensure!(trace.ticks() >= 2, "a trace needs at least two rows");
    let methods: Vec<_> =
        Method::ALL.iter().copied().filter(|method| method.suits(trace)).collect();
    let mut runs = vec![(0, Vec::new()); methods.len()];
    let started = Instant::now();
    let ticks = trace.ticks() - 1;
    while runs[0].1.is_empty() || started.elapsed() < duration {
        for (&method, (bytes, times)) in methods.iter().zip(&mut runs) {
            let pass = pass(trace, method, ticks)?;
            *bytes = pass.bytes;
            times.push(
                [pass.encoding, pass.decoding].map(|time| time.as_nanos() as f64 / ticks as f64),
            );
        }
    }
    let baseline =
        &runs[methods.iter().position(|&method| method == Method::XorLz4).unwrap_or(0)].1;
    let rounded = |value: f64| (value * 100.0).round() / 100.0;
    let rows = methods.iter().zip(&runs).map(|(method, (bytes, times))| {
        let ratios = times
            .iter()
            .zip(baseline)
            .map(|(own, other)| (other[0] + other[1]) / (own[0] + own[1]));
        Row {
            name: method.name(),
            bytes_per_tick: rounded(*bytes as f64 / ticks as f64),
            encode_ns: median(times.iter().map(|time| time[0]).collect()).round(),
            decode_ns: median(times.iter().map(|time| time[1]).collect()).round(),
            speed_ratio: rounded(median(ratios.collect())),
        }
    });
    Ok(rows.collect())
}
