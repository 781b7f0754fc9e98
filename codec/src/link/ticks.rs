//! Ticks that follow one another, without what can be told from the tick before.
//!
//! Each is one SYNC or PACKED_SYNC frame, whose header is left out but for its type and count.

use super::{Stamp, signed, write_signed};
use crate::Result;
use crate::cursor::{Cursor, write_len, write_number};
use crate::table::{FrameType, HEADER_BYTES, Header};

/// The bit of a tick's first number that marks a PACKED_SYNC. The rest is the length of its body.
const PACKED: usize = 1;

/// Writes the ticks of one [`Ticks`](super::Item::Ticks) item.
#[derive(Debug, Default)]
pub struct TickWriter {
    bytes: Vec<u8>,
    last_step: Stamp,
}

impl TickWriter {
    /// The most that a tick takes besides the body of its frame.
    pub const MAX_OVERHEAD_BYTES: usize = 40;

    /// What it has written.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Starts another item.
    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.last_step = Stamp::default();
    }

    /// Appends the tick that `frame` makes, whose number is `tick` and whose stamp is `step` after the
    /// last one's. Returns false, and writes nothing, unless that is a SYNC for the very next tick.
    #[inline]
    pub fn add(&mut self, tick: i64, step: Stamp, frame: &[u8]) -> bool {
        let Ok(header) = Header::parse(frame) else { return false };
        let packed = match header.frame_type {
            FrameType::PackedSync => PACKED,
            FrameType::Sync => 0,
            _ => return false,
        };
        if step.tick != 1 || header != Header::new(header.frame_type, header.count, tick as u64) {
            return false;
        }
        let body = &frame[HEADER_BYTES..];
        write_len(body.len() << 1 | packed, &mut self.bytes);
        write_number(header.count.into(), &mut self.bytes);
        // A steady writer's time and position move on by about as much at each tick.
        let change = step.since(self.last_step);
        for number in [change.time_ns, step.lag_us, change.position] {
            write_signed(number, &mut self.bytes);
        }
        self.bytes.extend_from_slice(body);
        self.last_step = step;
        true
    }
}

/// Reads what a [`TickWriter`] has written.
pub struct TickReader<'a> {
    rest: Cursor<'a>,
    last_step: Stamp,
}

impl std::fmt::Debug for TickReader<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "TickReader({} bytes left)", self.rest.rest().len())
    }
}

impl<'a> TickReader<'a> {
    /// Starts at the first tick.
    #[inline]
    pub fn new(ticks: &'a [u8]) -> Self {
        Self { rest: Cursor::new(ticks, "TICKS item"), last_step: Stamp::default() }
    }

    /// Puts the frame of the tick after `last` into `frame`, and returns that tick's stamp. None at the end.
    #[inline]
    pub fn next(&mut self, last: Stamp, frame: &mut Vec<u8>) -> Result<Option<Stamp>> {
        let rest = &mut self.rest;
        if rest.rest().is_empty() {
            return Ok(None);
        }
        let first = rest.length()?;
        let count = rest.number()?;
        let count = count.try_into().map_err(|_| rest.malformed("a tick has too many values"))?;
        self.last_step = Stamp {
            tick: 1,
            time_ns: self.last_step.time_ns.wrapping_add(signed(rest)?),
            lag_us: signed(rest)?,
            position: self.last_step.position.wrapping_add(signed(rest)?),
        };
        let stamp = self.last_step.after(last);
        let frame_type = if first & PACKED != 0 { FrameType::PackedSync } else { FrameType::Sync };
        frame.clear();
        Header::new(frame_type, count, stamp.tick as u64).write(frame);
        frame.extend_from_slice(rest.take(first >> 1)?);
        Ok(Some(stamp))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(frame_type: FrameType, tick: i64) -> Vec<u8> {
        let mut frame = Vec::new();
        Header::new(frame_type, 3, tick as u64).write(&mut frame);
        frame.extend([7; 39]);
        frame
    }

    #[test]
    fn ticks_read_back_across_the_wrap_of_their_numbers_and_are_short() {
        let stamp =
            |tick| Stamp { tick, time_ns: tick * 1_000_000, lag_us: 5, position: tick * 900 };
        let ticks = (1 << 24) - 5..(1 << 24) + 15;
        let mut writer = TickWriter::default();
        for tick in ticks.clone() {
            let step = stamp(tick).since(stamp(tick - 1));
            assert!(writer.add(tick, step, &frame(FrameType::PackedSync, tick)));
        }
        assert_eq!(writer.bytes().len(), 20 * (39 + 5) + 3);
        let mut reader = TickReader::new(writer.bytes());
        let mut read = Vec::new();
        for tick in ticks.clone() {
            assert_eq!(reader.next(stamp(tick - 1), &mut read), Ok(Some(stamp(tick))));
            assert_eq!(read, frame(FrameType::PackedSync, tick));
        }
        assert_eq!(reader.next(stamp(ticks.end), &mut read), Ok(None));
    }

    #[test]
    fn only_the_sync_of_the_next_tick_is_taken() {
        let mut writer = TickWriter::default();
        let step = |tick| Stamp { tick, ..Stamp::default() };
        assert!(!writer.add(9, step(2), &frame(FrameType::Sync, 9)));
        assert!(!writer.add(9, step(1), &frame(FrameType::Sync, 8)));
        assert!(!writer.add(9, step(1), &frame(FrameType::Leap, 9)));
        assert!(writer.bytes().is_empty());
    }
}
