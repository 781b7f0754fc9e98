//! The bytes of MCAP's records.

use std::collections::BTreeMap;

use mcap::records::{Channel, ChunkHeader, MessageHeader, Metadata, op};

/// Appends the parts of a record's body.
#[derive(Debug)]
pub struct Body<'a>(&'a mut Vec<u8>);

impl Body<'_> {
    pub fn u8(&mut self, number: u8) -> &mut Self {
        self.0.push(number);
        self
    }

    pub fn u16(&mut self, number: u16) -> &mut Self {
        self.0.extend(number.to_le_bytes());
        self
    }

    pub fn u32(&mut self, number: u32) -> &mut Self {
        self.0.extend(number.to_le_bytes());
        self
    }

    pub fn u64(&mut self, number: u64) -> &mut Self {
        self.0.extend(number.to_le_bytes());
        self
    }

    /// Text or bytes, after their length.
    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.u32(bytes.as_ref().len() as u32).0.extend(bytes.as_ref());
        self
    }

    fn text_map(&mut self, map: &BTreeMap<String, String>) -> &mut Self {
        self.u32(map.iter().map(|(key, value)| 8 + key.len() + value.len()).sum::<usize>() as u32);
        for (key, value) in map {
            self.bytes(key).bytes(value);
        }
        self
    }

    /// A number for each channel.
    pub fn channel_map(&mut self, map: &BTreeMap<u16, u64>) -> &mut Self {
        self.u32(10 * map.len() as u32);
        for (&channel, &number) in map {
            self.u16(channel).u64(number);
        }
        self
    }
}

/// Appends the start of a record, whose last `following` bytes the caller will add.
fn start(out: &mut Vec<u8>, opcode: u8, following: usize, write: impl FnOnce(&mut Body<'_>)) {
    out.push(opcode);
    out.extend([0; 8]);
    let body_start = out.len();
    write(&mut Body(out));
    let len = (out.len() - body_start + following) as u64;
    out[body_start - 8..body_start].copy_from_slice(&len.to_le_bytes());
}

pub fn record(out: &mut Vec<u8>, opcode: u8, write: impl FnOnce(&mut Body<'_>)) {
    start(out, opcode, 0, write);
}

pub fn channel(out: &mut Vec<u8>, channel: &Channel) {
    record(out, op::CHANNEL, |body| {
        body.u16(channel.id).u16(channel.schema_id).bytes(&channel.topic);
        body.bytes(&channel.message_encoding).text_map(&channel.metadata);
    });
}

pub fn metadata(out: &mut Vec<u8>, metadata: &Metadata) {
    record(out, op::METADATA, |body| {
        body.bytes(&metadata.name).text_map(&metadata.metadata);
    });
}

/// All of a message but its `len` bytes of data.
pub fn message_start(out: &mut Vec<u8>, header: &MessageHeader, len: usize) {
    start(out, op::MESSAGE, len, |body| {
        body.u16(header.channel_id).u32(header.sequence);
        body.u64(header.log_time).u64(header.publish_time);
    });
}

/// All of a chunk but its records.
pub fn chunk_start(out: &mut Vec<u8>, header: &ChunkHeader) {
    start(out, op::CHUNK, header.compressed_size as usize, |body| {
        body.u64(header.message_start_time).u64(header.message_end_time);
        body.u64(header.uncompressed_size).u32(header.uncompressed_crc);
        body.bytes(&header.compression).u64(header.compressed_size);
    });
}

/// The footer and the magic bytes. Zeros stand for a section that is absent.
pub fn footer(out: &mut Vec<u8>, summary_start: u64, summary_offset_start: u64) {
    record(out, op::FOOTER, |body| {
        body.u64(summary_start).u64(summary_offset_start).u32(0);
    });
    out.extend(mcap::MAGIC);
}
