//! What a file has, and where: from its summary if it has a usable one.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use mcap::records::{Channel, ChunkIndex, Record, SchemaHeader, op};

use super::records::{Place, check_chunk, read_range};
use crate::mcap::FOOTER_BYTES;
use crate::mcap::marks::{self, Marks};

/// The most chunks of a file. At the usual size, those are terabytes.
const MAX_BLOCKS: usize = 1 << 22;
/// The most bytes of all schemas and channels, and of the lists of each chunk's channels.
const MAX_CATALOG_BYTES: usize = 128 << 20;
/// The longest record that is neither a chunk nor a message, and is read.
const MAX_SMALL_RECORD_BYTES: u64 = 64 << 20;

/// A chunk, or a run of messages that are in no chunk.
#[derive(Debug, Clone)]
pub struct Block {
    pub range: Range<u64>,
    pub is_chunk: bool,
    /// The times of its earliest and its latest message.
    pub start_ns: i64,
    pub end_ns: i64,
    /// The channels of its messages, or none if those are not known.
    pub channels: Arc<[u16]>,
}

#[derive(Debug, Default)]
pub struct Index {
    pub profile: String,
    pub schemas: HashMap<u16, (SchemaHeader, Vec<u8>)>,
    pub channels: BTreeMap<u16, Channel>,
    /// How many messages each channel has.
    pub counts: BTreeMap<u16, u64>,
    /// In the order of the file.
    pub blocks: Vec<Block>,
    /// The size of all blocks once they are expanded.
    pub expanded_bytes: u64,
    pub marks: Marks,
    /// Where the first record is that is not whole.
    pub cut_at: Option<u64>,
    /// Most blocks have the same channels, and share the list.
    channel_lists: HashSet<Arc<[u16]>>,
    catalog_bytes: usize,
}

/// A time of MCAP as one of ours. Those after the year 2262 are all the same.
pub fn signed(time: u64) -> i64 {
    time.min(i64::MAX as u64 - 1) as i64
}

pub fn read_small(file: &File, place: Place) -> Result<Vec<u8>> {
    ensure!(
        place.body_len <= MAX_SMALL_RECORD_BYTES,
        "the record at byte {} has {} bytes, past the limit of {MAX_SMALL_RECORD_BYTES}",
        place.offset,
        place.body_len
    );
    place.body_start(file, MAX_SMALL_RECORD_BYTES)
}

impl Index {
    fn reserve(&mut self, bytes: usize) -> Result<()> {
        self.catalog_bytes += bytes;
        ensure!(
            self.catalog_bytes <= MAX_CATALOG_BYTES,
            "its schemas and channels are past the limit of {MAX_CATALOG_BYTES} bytes; \
             `mcap filter` writes a file with fewer"
        );
        Ok(())
    }

    /// Takes note of a header, a schema, a channel or a metadata record.
    pub fn define(&mut self, opcode: u8, body: &[u8]) -> Result<()> {
        // The errors of the crate's parser are backtraces with colours.
        let Ok(record) = mcap::parse_record(opcode, body) else { bail!("a record is not whole") };
        match record {
            Record::Header(header) => self.profile = header.profile,
            Record::Schema { header, data } if !self.schemas.contains_key(&header.id) => {
                self.reserve(body.len())?;
                self.schemas.insert(header.id, (header, data.into_owned()));
            }
            Record::Channel(channel) if !self.channels.contains_key(&channel.id) => {
                self.reserve(body.len() + 64 * channel.metadata.len())?;
                self.channels.insert(channel.id, channel);
            }
            Record::Metadata(record) => self.marks.add(&record)?,
            _ => {}
        }
        Ok(())
    }

    pub fn add_block(&mut self, mut block: Block, expanded_bytes: u64) -> Result<()> {
        ensure!(
            self.blocks.len() < MAX_BLOCKS,
            "it has more than {MAX_BLOCKS} chunks; `mcap compress` writes fewer and larger ones"
        );
        match self.channel_lists.get(&block.channels) {
            Some(shared) => block.channels = shared.clone(),
            None => {
                self.reserve(2 * block.channels.len())?;
                self.channel_lists.insert(block.channels.clone());
            }
        }
        self.blocks.push(block);
        self.expanded_bytes = self.expanded_bytes.saturating_add(expanded_bytes);
        Ok(())
    }

    fn add_chunk(&mut self, chunk: &ChunkIndex, data_end: u64) -> Result<()> {
        check_chunk(&chunk.compression, chunk.uncompressed_size)?;
        let end = chunk.chunk_start_offset.saturating_add(chunk.chunk_length);
        ensure!(end <= data_end, "a chunk lies outside the file");
        let block = Block {
            range: chunk.chunk_start_offset..end,
            is_chunk: true,
            start_ns: signed(chunk.message_start_time),
            end_ns: signed(chunk.message_end_time),
            channels: chunk.message_index_offsets.keys().copied().collect(),
        };
        // A chunk with only schemas and channels has no times.
        let has_messages = !block.channels.is_empty() || block.end_ns != 0;
        if has_messages { self.add_block(block, chunk.uncompressed_size) } else { Ok(()) }
    }

    fn define_at(&mut self, file: &File, offset: u64, end: u64) -> Result<()> {
        let Some(place) = Place::read(file, offset, end)? else { bail!("a record is not whole") };
        self.define(place.opcode, &read_small(file, place)?)
    }

    /// Whether every counted message can be found and understood.
    fn is_complete(&self) -> bool {
        let is_defined = |id| {
            let channel = self.channels.get(id);
            channel.is_some_and(|it| it.schema_id == 0 || self.schemas.contains_key(&it.schema_id))
        };
        let follow = |pair: &[Block]| pair[0].range.end <= pair[1].range.start;
        !self.blocks.is_empty()
            && !self.counts.is_empty()
            && self.counts.keys().all(is_defined)
            && self.blocks.windows(2).all(follow)
    }

    /// Reads the summary at the file's end. It fails if there is none, or it lacks something.
    pub fn from_summary(file: &File, len: u64) -> Result<Self> {
        let end = len.saturating_sub(FOOTER_BYTES as u64);
        let footer = read_range(file, end..len)?;
        let start = match footer.strip_suffix(mcap::MAGIC) {
            Some([op::FOOTER, rest @ ..]) => {
                match mcap::parse_record(op::FOOTER, &rest[rest.len().min(8)..])? {
                    Record::Footer(footer) => footer.summary_start,
                    _ => 0,
                }
            }
            _ => 0,
        };
        ensure!(start != 0, "it has no summary");
        let mut index = Self::default();
        index.define_at(file, mcap::MAGIC.len() as u64, end)?;
        let mut offset = start;
        while let Some(place) = Place::read(file, offset, end)? {
            offset = place.end();
            let body = read_small(file, place)?;
            if matches!(place.opcode, op::SCHEMA | op::CHANNEL) {
                index.define(place.opcode, &body)?;
                continue;
            }
            match mcap::parse_record(place.opcode, &body)? {
                Record::Statistics(statistics) => index.counts = statistics.channel_message_counts,
                Record::ChunkIndex(chunk) => index.add_chunk(&chunk, start)?,
                Record::MetadataIndex(metadata) if metadata.name.starts_with(marks::PREFIX) => {
                    index.define_at(file, metadata.offset, start)?;
                }
                _ => {}
            }
        }
        index.blocks.sort_by_key(|block| block.range.start);
        ensure!(offset == end && index.is_complete(), "its summary is not complete");
        Ok(index)
    }
}
