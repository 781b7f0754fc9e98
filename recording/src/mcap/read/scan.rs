//! Indexes a file by going through it, for when it has no summary.

use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;

use anyhow::{Context, Result};
use mcap::records::{MessageHeader, op};

use super::index::{Block, Index, read_small, signed};
use super::records::{
    MAX_CHUNK_HEADER_BYTES, Place, check_chunk, chunk_header, damage, each_record, message_header,
    message_index_header, read_chunk,
};
use crate::mcap::MESSAGE_HEADER_BYTES;

/// How many bytes of messages that are in no chunk are read at once.
const RUN_BYTES: u64 = 1 << 20;

/// The messages of one block.
#[derive(Debug, Default)]
struct Contents {
    counts: BTreeMap<u16, u64>,
    /// The earliest and the latest.
    times: Option<(u64, u64)>,
}

impl Contents {
    fn add(&mut self, header: &MessageHeader) {
        *self.counts.entry(header.channel_id).or_default() += 1;
        let time = header.log_time;
        let (first, last) = self.times.unwrap_or((time, time));
        self.times = Some((first.min(time), last.max(time)));
    }
}

struct Scanner<'a> {
    file: &'a File,
    len: u64,
    index: Index,
    /// The messages outside chunks that are in no block yet.
    run: Option<(Range<u64>, Contents)>,
}

pub fn scan(file: &File, len: u64) -> Result<Index> {
    let mut scanner = Scanner { file, len, index: Index::default(), run: None };
    let mut offset = mcap::MAGIC.len() as u64;
    loop {
        let Some(place) = Place::read(file, offset, len)? else {
            scanner.index.cut_at = Some(offset);
            break;
        };
        offset = place.end();
        if place.opcode != op::MESSAGE {
            scanner.end_run()?;
        }
        match place.opcode {
            op::DATA_END | op::FOOTER => break,
            op::MESSAGE => scanner.add_message(place)?,
            op::CHUNK => offset = scanner.add_chunk(place)?,
            op::HEADER | op::SCHEMA | op::CHANNEL | op::METADATA => {
                let defined = scanner.index.define(place.opcode, &read_small(file, place)?);
                defined.with_context(|| damage(place.offset))?;
            }
            _ => {}
        }
    }
    scanner.end_run()?;
    Ok(scanner.index)
}

impl Scanner<'_> {
    fn add_block(
        &mut self,
        range: Range<u64>,
        chunk_bytes: Option<u64>,
        contents: Contents,
    ) -> Result<()> {
        let Some((first, last)) = contents.times else { return Ok(()) };
        for (&channel, count) in &contents.counts {
            *self.index.counts.entry(channel).or_default() += count;
        }
        let expanded_bytes = chunk_bytes.unwrap_or(range.end - range.start);
        let block = Block {
            range,
            is_chunk: chunk_bytes.is_some(),
            start_ns: signed(first),
            end_ns: signed(last),
            channels: contents.counts.into_keys().collect(),
        };
        self.index.add_block(block, expanded_bytes)
    }

    fn end_run(&mut self) -> Result<()> {
        self.run.take().map_or(Ok(()), |(range, contents)| self.add_block(range, None, contents))
    }

    fn add_message(&mut self, place: Place) -> Result<()> {
        let start = place.body_start(self.file, MESSAGE_HEADER_BYTES as u64)?;
        let header = message_header(&start).with_context(|| damage(place.offset))?;
        let (range, contents) =
            self.run.get_or_insert_with(|| (place.offset..0, Contents::default()));
        range.end = place.end();
        contents.add(&header);
        if range.end - range.start >= RUN_BYTES { self.end_run() } else { Ok(()) }
    }

    /// Returns where the scan goes on.
    fn add_chunk(&mut self, place: Place) -> Result<u64> {
        let range = place.offset..place.end();
        let start = place.body_start(self.file, MAX_CHUNK_HEADER_BYTES)?;
        let (header, _) = chunk_header(&start).with_context(|| damage(place.offset))?;
        check_chunk(&header.compression, header.uncompressed_size)?;
        let chunk_bytes = Some(header.uncompressed_size);
        if let Some((counts, end)) = self.indexed_counts(place.end())? {
            let times = Some((header.message_start_time, header.message_end_time));
            self.add_block(range, chunk_bytes, Contents { counts, times })?;
            return Ok(end);
        }
        let (bytes, start) = read_chunk(self.file, range.clone())?;
        let mut contents = Contents::default();
        let read = each_record(&bytes, start, |opcode, body| match opcode {
            op::MESSAGE => message_header(&bytes[body]).map(|header| contents.add(&header)),
            op::SCHEMA | op::CHANNEL => self.index.define(opcode, &bytes[body]),
            _ => Ok(()),
        });
        read.with_context(|| damage(place.offset))?;
        self.add_block(range, chunk_bytes, contents)?;
        Ok(place.end())
    }

    /// The counts in the message indexes from `offset` on, and where those end. They can stand in
    /// for their chunk in a file of `record`, which defines no channel inside a chunk.
    fn indexed_counts(&self, mut offset: u64) -> Result<Option<(BTreeMap<u16, u64>, u64)>> {
        if self.index.marks.start_ns.is_none() {
            return Ok(None);
        }
        let mut counts = BTreeMap::new();
        while let Some(place) = Place::read(self.file, offset, self.len)? {
            if place.opcode != op::MESSAGE_INDEX {
                return Ok((!counts.is_empty()).then_some((counts, offset)));
            }
            match message_index_header(&place.body_start(self.file, 6)?) {
                Ok((channel, count)) if self.index.channels.contains_key(&channel) => {
                    counts.insert(channel, count);
                }
                _ => break,
            }
            offset = place.end();
        }
        Ok(None)
    }
}
