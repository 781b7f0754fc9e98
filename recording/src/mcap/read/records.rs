//! Reads records and expands chunks, within limits that are checked before anything is allocated.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use hivesync::limits::MAX_FRAME_BYTES;
use mcap::records::{ChunkHeader, MessageHeader};

use crate::mcap::{MESSAGE_HEADER_BYTES, RECORD_HEADER_BYTES};

/// The most that a compressed chunk expands to.
pub const MAX_EXPANDED_BYTES: u64 = 256 << 20;
/// The longest record as it is stored. A chunk with the largest frame fits.
const MAX_RECORD_BYTES: u64 = MAX_FRAME_BYTES as u64 + (1 << 20);

/// The most of a chunk's body that precedes its records, if its compression is a known one.
pub const MAX_CHUNK_HEADER_BYTES: u64 = 128;

pub fn damage(offset: u64) -> String {
    format!("it is damaged at byte {offset}; `mcap recover` may save the rest")
}

/// Where a record is in a file.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub opcode: u8,
    pub offset: u64,
    pub body_len: u64,
}

impl Place {
    /// None unless a whole record lies between `offset` and `end`.
    pub fn read(file: &File, offset: u64, end: u64) -> Result<Option<Self>> {
        let Some(room) = end.checked_sub(offset.saturating_add(RECORD_HEADER_BYTES as u64)) else {
            return Ok(None);
        };
        let mut header = [0; RECORD_HEADER_BYTES];
        file.read_exact_at(&mut header, offset)?;
        let [opcode, len @ ..] = header;
        let body_len = u64::from_le_bytes(len);
        // No record has the opcode 0. After a power cut, a file may end with zeros.
        Ok((opcode != 0 && body_len <= room).then_some(Self { opcode, offset, body_len }))
    }

    pub fn end(self) -> u64 {
        self.offset + RECORD_HEADER_BYTES as u64 + self.body_len
    }

    /// Up to `max_bytes` of its body.
    pub fn body_start(self, file: &File, max_bytes: u64) -> Result<Vec<u8>> {
        let start = self.offset + RECORD_HEADER_BYTES as u64;
        read_range(file, start..start + self.body_len.min(max_bytes))
    }
}

pub fn read_range(file: &File, range: Range<u64>) -> Result<Vec<u8>> {
    let len = range.end - range.start;
    ensure!(
        len <= MAX_RECORD_BYTES,
        "the record at byte {} has {len} bytes, past the limit of {MAX_RECORD_BYTES}",
        range.start
    );
    let mut bytes = vec![0; len as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

/// Calls `each` with the opcode of each record in `bytes[start..]`, and the place of its body.
pub fn each_record(
    bytes: &[u8],
    mut start: usize,
    mut each: impl FnMut(u8, Range<usize>) -> Result<()>,
) -> Result<()> {
    while let Some((&opcode, rest)) = bytes[start..].split_first() {
        let mut rest = Numbers(rest);
        let len = rest.u64()?;
        ensure!(opcode != 0 && len <= rest.0.len() as u64, "a record is not whole");
        let body = start + RECORD_HEADER_BYTES..start + RECORD_HEADER_BYTES + len as usize;
        start = body.end;
        each(opcode, body)?;
    }
    Ok(())
}

/// Reads the start of a body. The crate's parser wants a chunk whole, and is slow for messages.
struct Numbers<'a>(&'a [u8]);

impl Numbers<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk().context("a record is too short")?;
        self.0 = rest;
        Ok(*bytes)
    }

    fn u32(&mut self) -> Result<u32> {
        self.take().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> Result<u64> {
        self.take().map(u64::from_le_bytes)
    }
}

/// The data follows after [`MESSAGE_HEADER_BYTES`].
pub fn message_header(body: &[u8]) -> Result<MessageHeader> {
    let mut body = Numbers(body.get(..MESSAGE_HEADER_BYTES).unwrap_or(body));
    Ok(MessageHeader {
        channel_id: body.take().map(u16::from_le_bytes)?,
        sequence: body.u32()?,
        log_time: body.u64()?,
        publish_time: body.u64()?,
    })
}

/// The channel of a message index, and how many messages it lists.
pub fn message_index_header(body: &[u8]) -> Result<(u16, u64)> {
    let mut body = Numbers(body);
    Ok((body.take().map(u16::from_le_bytes)?, u64::from(body.u32()?) / 16))
}

/// The header of a chunk, and where in its body the records start.
pub fn chunk_header(body: &[u8]) -> Result<(ChunkHeader, usize)> {
    let mut rest = Numbers(body);
    let [message_start_time, message_end_time, uncompressed_size] =
        [rest.u64()?, rest.u64()?, rest.u64()?];
    let (uncompressed_crc, name_len) = (rest.u32()?, rest.u32()? as usize);
    let name = rest.0.split_off(..name_len).filter(|name| name.len() <= 32);
    let header = ChunkHeader {
        message_start_time,
        message_end_time,
        uncompressed_size,
        uncompressed_crc,
        compression: String::from_utf8_lossy(name.context("a chunk's header is not whole")?).into(),
        compressed_size: rest.u64()?,
    };
    Ok((header, body.len() - rest.0.len()))
}

/// Refuses a chunk that this program could not expand.
pub fn check_chunk(compression: &str, expanded_bytes: u64) -> Result<()> {
    ensure!(
        ["", "zstd", "lz4"].contains(&compression),
        "it is compressed with {compression:?}, and only zstd and lz4 can be read"
    );
    ensure!(
        compression.is_empty() || expanded_bytes <= MAX_EXPANDED_BYTES,
        "a chunk expands to {expanded_bytes} bytes, past the limit of {MAX_EXPANDED_BYTES}; \
         `mcap compress` writes smaller ones"
    );
    Ok(())
}

/// The records of the chunk at `range`: some bytes, and where in them the records start.
pub fn read_chunk(file: &File, range: Range<u64>) -> Result<(Vec<u8>, usize)> {
    let damage = || damage(range.start);
    let mut stored = read_range(file, range.clone())?;
    let body = stored.get(RECORD_HEADER_BYTES..).unwrap_or_default();
    let (header, start) = chunk_header(body).with_context(damage)?;
    check_chunk(&header.compression, header.uncompressed_size)?;
    let start = RECORD_HEADER_BYTES + start;
    stored.truncate(start.saturating_add(header.compressed_size as usize));
    let (bytes, start) = match &*header.compression {
        "" => (stored, start),
        _ => (expand(&header, &stored[start..]).with_context(damage)?, 0),
    };
    let records = &bytes[start..];
    let is_whole = records.len() as u64 == header.uncompressed_size
        && (header.uncompressed_crc == 0 || header.uncompressed_crc == crc32fast::hash(records));
    if !is_whole {
        bail!(anyhow!("a chunk does not match its size or its checksum").context(damage()));
    }
    Ok((bytes, start))
}

fn expand(header: &ChunkHeader, stored: &[u8]) -> Result<Vec<u8>> {
    let mut expanded = Vec::with_capacity(header.uncompressed_size as usize);
    if header.compression == "zstd" {
        zstd::bulk::Decompressor::new()?.decompress_to_buffer(stored, &mut expanded)?;
    } else {
        lz4::Decoder::new(stored)?.take(header.uncompressed_size).read_to_end(&mut expanded)?;
    }
    Ok(expanded)
}
