//! A batch: the binary message that carries everything which a session's streams have in one turn.

use serde_json::Value as Json;

#[derive(Debug, Clone, Copy)]
pub enum RecordKind {
    /// JSON, and any bytes after it.
    Note = 0,
    Tick = 1,
    Sample = 2,
}

/// The `len` of `docs/formats.md`: seven bits a byte, the highest first.
pub fn write_len(number: u64, out: &mut Vec<u8>) {
    let groups = number.max(1).ilog2() / 7;
    out.extend((1..=groups).rev().map(|group| (number >> (7 * group)) as u8 | 0x80));
    out.push(number as u8 & 0x7F);
}

pub fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    write_len(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

#[derive(Debug)]
pub struct Batch {
    bytes: Vec<u8>,
    /// The gateway's clock when the batch was begun.
    now_ns: u64,
    body: Vec<u8>,
}

/// Adds one stream's records to a batch.
#[derive(Debug)]
pub struct Records<'a> {
    batch: &'a mut Batch,
    stream: u32,
    start: usize,
}

impl Batch {
    pub fn new(number: u32, now_ns: u64) -> Self {
        let mut bytes = Vec::new();
        write_len(number.into(), &mut bytes);
        write_len(now_ns / 1000, &mut bytes);
        Self { bytes, now_ns, body: Vec::new() }
    }

    pub fn records_of(&mut self, stream: u32) -> Records<'_> {
        Records { start: self.bytes.len(), batch: self, stream }
    }

    /// Whether another stream may add to it.
    pub fn has_room(&self) -> bool {
        self.bytes.len() < 1 << 20
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}

impl Records<'_> {
    /// How many bytes this stream has added.
    pub fn len(&self) -> usize {
        self.batch.bytes.len() - self.start
    }

    /// Whether a stream that can keep the rest for later should do so.
    pub fn is_full(&self) -> bool {
        self.len() >= 32 << 10
    }

    /// How many microseconds a time of [`now_ns`](hivesync::now_ns) is before the batch's own.
    pub fn age_us(&self, then_ns: u64) -> u64 {
        // A peer's tick may be from before this host started, so the time wraps.
        (self.batch.now_ns.wrapping_sub(then_ns) as i64).max(0) as u64 / 1000
    }

    pub fn add(&mut self, kind: RecordKind, write_body: impl FnOnce(&mut Vec<u8>)) {
        let Batch { bytes, body, .. } = self.batch;
        body.clear();
        write_body(body);
        bytes.push(kind as u8);
        write_len(self.stream.into(), bytes);
        write_bytes(body, bytes);
    }

    pub fn note(&mut self, note: &Json) {
        self.note_with(note, &[]);
    }

    pub fn note_with(&mut self, note: &Json, payload: &[u8]) {
        self.add(RecordKind::Note, |body| {
            write_bytes(note.to_string().as_bytes(), body);
            body.extend_from_slice(payload);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_len_has_its_highest_group_first() {
        let bytes_of = |number| {
            let mut out = Vec::new();
            write_len(number, &mut out);
            out
        };
        assert_eq!(bytes_of(0), [0]);
        assert_eq!(bytes_of(127), [127]);
        assert_eq!(bytes_of(300), [0x82, 0x2C]);
        assert_eq!(bytes_of(u64::MAX), [0x81, 255, 255, 255, 255, 255, 255, 255, 255, 127]);
    }
}
