//! Gathers the summary that ends a file: its schemas and channels, its counts and its indexes.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use mcap::records::{ChunkIndex, MetadataIndex, Statistics, op};
use tempfile::SpooledTempFile;

use super::records::{footer, record};
use super::sealed::Sealed;

/// A longer group waits in a temporary file, so that memory does not grow with the recording.
const MAX_GROUP_MEMORY_BYTES: usize = 1 << 20;

#[derive(Debug)]
pub struct Summary {
    /// The records of each opcode.
    groups: [(u8, SpooledTempFile); 5],
    statistics: Statistics,
}

impl Summary {
    pub fn new(directory: &Path) -> Self {
        let opcodes =
            [op::SCHEMA, op::CHANNEL, op::STATISTICS, op::CHUNK_INDEX, op::METADATA_INDEX];
        let group = |opcode| (opcode, SpooledTempFile::new_in(MAX_GROUP_MEMORY_BYTES, directory));
        Self { groups: opcodes.map(group), statistics: Statistics::default() }
    }

    /// Adds one whole record.
    pub fn add(&mut self, record: &[u8]) -> io::Result<()> {
        match record[0] {
            op::SCHEMA => self.statistics.schema_count += 1,
            op::CHANNEL => self.statistics.channel_count += 1,
            op::CHUNK_INDEX => self.statistics.chunk_count += 1,
            op::METADATA_INDEX => self.statistics.metadata_count += 1,
            _ => {}
        }
        let mut groups = self.groups.iter_mut().filter(|group| group.0 == record[0]);
        groups.try_for_each(|group| group.1.write_all(record))
    }

    pub fn add_metadata(&mut self, index: &MetadataIndex) -> io::Result<()> {
        let mut bytes = Vec::new();
        record(&mut bytes, op::METADATA_INDEX, |body| {
            body.u64(index.offset).u64(index.length).bytes(&index.name);
        });
        self.add(&bytes)
    }

    /// `counts` has the number of messages of each of its channels.
    pub fn add_chunk(&mut self, index: &ChunkIndex, counts: &BTreeMap<u16, u64>) -> io::Result<()> {
        let all = &mut self.statistics;
        if all.chunk_count == 0 || index.message_start_time < all.message_start_time {
            all.message_start_time = index.message_start_time;
        }
        all.message_end_time = all.message_end_time.max(index.message_end_time);
        for (&channel, count) in counts {
            all.message_count += count;
            *all.channel_message_counts.entry(channel).or_default() += count;
        }
        let mut bytes = Vec::new();
        record(&mut bytes, op::CHUNK_INDEX, |body| {
            body.u64(index.message_start_time).u64(index.message_end_time);
            body.u64(index.chunk_start_offset).u64(index.chunk_length);
            body.channel_map(&index.message_index_offsets).u64(index.message_index_length);
            body.bytes(&index.compression).u64(index.compressed_size).u64(index.uncompressed_size);
        });
        self.add(&bytes)
    }

    pub fn write(mut self, file: &Sealed) -> io::Result<()> {
        let all = &self.statistics;
        let mut statistics = Vec::new();
        record(&mut statistics, op::STATISTICS, |body| {
            body.u64(all.message_count).u16(all.schema_count).u32(all.channel_count);
            body.u32(all.attachment_count).u32(all.metadata_count).u32(all.chunk_count);
            body.u64(all.message_start_time).u64(all.message_end_time);
            body.channel_map(&all.channel_message_counts);
        });
        self.add(&statistics)?;

        let mut summary: Box<dyn Read> = Box::new(io::empty());
        let mut offsets = Vec::new();
        let mut position = file.summary_start();
        for (opcode, mut group) in self.groups {
            let len = group.stream_position()?;
            if len > 0 {
                record(&mut offsets, op::SUMMARY_OFFSET, |body| {
                    _ = body.u8(opcode).u64(position).u64(len)
                });
                group.rewind()?;
                summary = Box::new(summary.chain(group));
                position += len;
            }
        }
        let mut ending = Vec::new();
        footer(&mut ending, file.summary_start(), position);
        let len = position - file.summary_start() + offsets.len() as u64;
        file.close(summary.chain(&offsets[..]), len, &ending)
    }
}
