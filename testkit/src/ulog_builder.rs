//! Writes PX4 flight logs, record by record.

use std::fs::File;
use std::io::Write;

/// The bytes of a ULog. Nothing is checked, so a test can write a wrong one.
#[derive(Debug, Clone)]
pub struct UlogBuilder {
    /// The file so far.
    pub bytes: Vec<u8>,
}

impl UlogBuilder {
    /// The offset of the first byte of the incompatible flags.
    pub const INCOMPATIBLE_FLAGS: usize = 27;

    /// A header with this time, and flags that are all clear.
    pub fn new(start_us: u64) -> Self {
        let mut log =
            Self { bytes: [b"ULog\x01\x12\x35\x01", &start_us.to_le_bytes()[..]].concat() };
        log.record(b'B', &[&[0; 40]]);
        log
    }

    /// Adds a record of any type, whose payload is these parts.
    pub fn record(&mut self, kind: u8, parts: &[&[u8]]) -> &mut Self {
        let payload = parts.concat();
        self.bytes.extend(u16::try_from(payload.len()).unwrap().to_le_bytes());
        self.bytes.push(kind);
        self.bytes.extend(payload);
        self
    }

    /// Defines a format, such as `cell:uint64_t timestamp;float volts;`.
    pub fn format(&mut self, text: &str) -> &mut Self {
        self.record(b'F', &[text.as_bytes()])
    }

    /// Sets a parameter. `key` is its type and its name, such as `float GAIN`.
    pub fn parameter(&mut self, key: &str, value: [u8; 4]) -> &mut Self {
        self.record(b'P', &[&[key.len() as u8], key.as_bytes(), &value])
    }

    /// Makes `id` stand for an instance of a topic.
    pub fn subscribe(&mut self, id: u16, topic: &str, instance: u8) -> &mut Self {
        self.record(b'A', &[&[instance], &id.to_le_bytes(), topic.as_bytes()])
    }

    /// Adds a message of a topic whose first field is its timestamp.
    pub fn data(&mut self, id: u16, timestamp_us: u64, other_fields: &[u8]) -> &mut Self {
        self.record(b'D', &[&id.to_le_bytes(), &timestamp_us.to_le_bytes(), other_fields])
    }

    /// Adds a logged string. `level` is from `b'0'` to `b'7'`.
    pub fn text(&mut self, level: u8, timestamp_us: u64, text: &[u8]) -> &mut Self {
        self.record(b'L', &[&[level], &timestamp_us.to_le_bytes(), text])
    }

    /// Adds a sync marker.
    pub fn sync(&mut self) -> &mut Self {
        self.record(b'S', &[&[0x2F, 0x73, 0x13, 0x20, 0x25, 0x0C, 0xBB, 0x12]])
    }

    /// Marks what follows as the first, second or third section of appended data, counted from 0.
    pub fn start_appended(&mut self, section: usize) -> &mut Self {
        let offset = self.bytes.len() as u64;
        self.bytes[Self::INCOMPATIBLE_FLAGS] |= 1;
        let place = Self::INCOMPATIBLE_FLAGS + 8 * (1 + section);
        self.bytes[place..place + 8].copy_from_slice(&offset.to_le_bytes());
        self
    }

    /// A temporary file with these bytes.
    pub fn file(&self) -> File {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&self.bytes).unwrap();
        file
    }
}
