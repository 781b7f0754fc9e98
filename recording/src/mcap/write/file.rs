//! Gathers messages into chunks, and writes those with their indexes.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io;
use std::mem::take;
use std::path::Path;

use anyhow::{Context, Result};
use mcap::records::{Channel, ChunkHeader, ChunkIndex, MessageHeader, Metadata, MetadataIndex, op};
use xxhash_rust::xxh3::xxh3_128;

use super::records::{self, record};
use super::sealed::Sealed;
use super::summary::Summary;

/// A time and an offset.
const INDEX_ENTRY_BYTES: usize = 16;

/// What is known of the messages of one chunk.
#[derive(Debug, Default)]
struct ChunkContents {
    /// The entries of each channel's message index.
    indexes: BTreeMap<u16, Vec<u8>>,
    /// The earliest and the latest.
    times: Option<(u64, u64)>,
}

impl ChunkContents {
    fn add(&mut self, header: &MessageHeader, offset: usize) {
        let time = header.log_time;
        let index = self.indexes.entry(header.channel_id).or_default();
        index.extend(time.to_le_bytes());
        index.extend((offset as u64).to_le_bytes());
        let (first, last) = self.times.unwrap_or((time, time));
        self.times = Some((first.min(time), last.max(time)));
    }
}

pub struct McapFile {
    sealed: Sealed,
    /// None once the file is closed, or if part of it could not be kept.
    summary: Option<Summary>,
    /// The schemas, channels and metadata that will precede the next chunk. They stay outside it, so
    /// that a file with no summary can be indexed without expanding its chunks.
    preamble: Vec<u8>,
    /// Those metadata records, with their offsets in the preamble.
    metadata: Vec<MetadataIndex>,
    chunk: Vec<u8>,
    contents: ChunkContents,
    compressor: zstd::bulk::Compressor<'static>,
    /// By the hash of their names, encodings and definitions.
    schema_ids: HashMap<u128, u16>,
    channel_count: usize,
}

/// The id that follows `count` others. None is 0.
fn next_id(count: usize) -> Result<u16> {
    let id = u16::try_from(count + 1).ok();
    id.context("MCAP holds 65,535 streams or changes of type; record fewer, or give --split")
}

impl McapFile {
    /// Nothing is written before the first flush. `directory` is for temporary files.
    pub fn new(file: File, directory: &Path, profile: &str) -> io::Result<Self> {
        let mut preamble = mcap::MAGIC.to_vec();
        record(&mut preamble, op::HEADER, |body| {
            body.bytes(profile).bytes(concat!("hivesync ", env!("CARGO_PKG_VERSION")));
        });
        Ok(Self {
            sealed: Sealed::new(file),
            summary: Some(Summary::new(directory)),
            preamble,
            metadata: Vec::new(),
            chunk: Vec::new(),
            contents: ChunkContents::default(),
            compressor: zstd::bulk::Compressor::new(1)?,
            schema_ids: HashMap::new(),
            channel_count: 0,
        })
    }

    pub fn file(&self) -> &File {
        self.sealed.file()
    }

    pub fn written_bytes(&self) -> u64 {
        self.sealed.position()
    }

    /// What waits for the next flush, before it is compressed.
    pub fn pending_bytes(&self) -> usize {
        self.preamble.len() + self.chunk.len()
    }

    /// The messages matter more than the summary, so they go on without one.
    fn summarise(&mut self, add: impl FnOnce(&mut Summary) -> io::Result<()>) {
        if let Some(Err(cause)) = self.summary.as_mut().map(add) {
            tracing::warn!("the recording will have no index, which cannot be kept: {cause}");
            self.summary = None;
        }
    }

    fn define(&mut self, record: &[u8]) {
        self.preamble.extend(record);
        self.summarise(|summary| summary.add(record));
    }

    pub fn add_schema(&mut self, name: &str, encoding: &str, definition: &[u8]) -> Result<u16> {
        let hash = xxh3_128(&[name.as_bytes(), encoding.as_bytes(), definition].join(&0));
        if let Some(&id) = self.schema_ids.get(&hash) {
            return Ok(id);
        }
        let id = next_id(self.schema_ids.len())?;
        self.schema_ids.insert(hash, id);
        let mut bytes = Vec::new();
        record(&mut bytes, op::SCHEMA, |body| {
            body.u16(id).bytes(name).bytes(encoding).bytes(definition);
        });
        self.define(&bytes);
        Ok(id)
    }

    /// Gives the channel its id, and returns that.
    pub fn add_channel(&mut self, mut channel: Channel) -> Result<u16> {
        channel.id = next_id(self.channel_count)?;
        self.channel_count += 1;
        let mut bytes = Vec::new();
        records::channel(&mut bytes, &channel);
        self.define(&bytes);
        Ok(channel.id)
    }

    pub fn add_metadata(&mut self, metadata: &Metadata) {
        let offset = self.preamble.len() as u64;
        records::metadata(&mut self.preamble, metadata);
        let length = self.preamble.len() as u64 - offset;
        self.metadata.push(MetadataIndex { offset, length, name: metadata.name.clone() });
    }

    /// Adds a message, whose data is these parts, to the next chunk.
    pub fn add_message(&mut self, header: &MessageHeader, data: [&[u8]; 2]) {
        self.contents.add(header, self.chunk.len());
        records::message_start(&mut self.chunk, header, data[0].len() + data[1].len());
        data.iter().for_each(|part| self.chunk.extend(*part));
    }

    /// Writes a message as a chunk of its own, with no copy and no compression. Flush first.
    pub fn write_alone(&mut self, header: &MessageHeader, data: [&[u8]; 2]) -> io::Result<()> {
        let mut contents = ChunkContents::default();
        contents.add(header, 0);
        let mut start = Vec::new();
        records::message_start(&mut start, header, data[0].len() + data[1].len());
        self.write_chunk(&contents, &[&start, data[0], data[1]], None)
    }

    /// Writes all that waits. After a failure, that is lost and the file is as it was.
    pub fn flush(&mut self) -> io::Result<()> {
        if self.chunk.is_empty() {
            return if self.preamble.is_empty() { Ok(()) } else { self.append(&[]) };
        }
        let (mut chunk, contents) = (take(&mut self.chunk), take(&mut self.contents));
        let compressed = self.compressor.compress(&chunk)?;
        self.write_chunk(&contents, &[&chunk], Some(&compressed))?;
        chunk.clear();
        self.chunk = chunk;
        Ok(())
    }

    /// Writes the preamble and then `parts`.
    fn append(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        let start = self.sealed.position();
        let (preamble, metadata) = (take(&mut self.preamble), take(&mut self.metadata));
        self.sealed.append(&[&[&preamble[..]], parts].concat())?;
        for mut index in metadata {
            index.offset += start;
            self.summarise(|summary| summary.add_metadata(&index));
        }
        Ok(())
    }

    fn write_chunk(
        &mut self,
        contents: &ChunkContents,
        plain: &[&[u8]],
        compressed: Option<&[u8]>,
    ) -> io::Result<()> {
        let size = |parts: &[&[u8]]| parts.iter().map(|part| part.len() as u64).sum::<u64>();
        let stored = if compressed.is_some() { compressed.as_slice() } else { plain };
        let mut checksum = crc32fast::Hasher::new();
        plain.iter().for_each(|part| checksum.update(part));
        let (message_start_time, message_end_time) = contents.times.unwrap_or_default();
        let header = ChunkHeader {
            message_start_time,
            message_end_time,
            uncompressed_size: size(plain),
            uncompressed_crc: checksum.finalize(),
            compression: if compressed.is_some() { "zstd" } else { "" }.into(),
            compressed_size: size(stored),
        };
        let mut start = Vec::new();
        records::chunk_start(&mut start, &header);

        let chunk_start_offset = self.sealed.position() + self.preamble.len() as u64;
        let chunk_length = start.len() as u64 + header.compressed_size;
        let mut indexes = Vec::new();
        let (mut offsets, mut counts) = (BTreeMap::new(), BTreeMap::new());
        for (&channel, entries) in &contents.indexes {
            offsets.insert(channel, chunk_start_offset + chunk_length + indexes.len() as u64);
            counts.insert(channel, (entries.len() / INDEX_ENTRY_BYTES) as u64);
            record(&mut indexes, op::MESSAGE_INDEX, |body| _ = body.u16(channel).bytes(entries));
        }
        self.append(&[&[&start[..]], stored, &[&indexes[..]]].concat())?;

        let index = ChunkIndex {
            message_start_time,
            message_end_time,
            chunk_start_offset,
            chunk_length,
            message_index_offsets: offsets,
            message_index_length: indexes.len() as u64,
            compression: header.compression,
            compressed_size: header.compressed_size,
            uncompressed_size: header.uncompressed_size,
        };
        self.summarise(|summary| summary.add_chunk(&index, &counts));
        Ok(())
    }

    /// Ends the file with its summary. Flush first.
    pub fn close(&mut self) -> io::Result<()> {
        self.summary.take().map_or(Ok(()), |summary| summary.write(&self.sealed))
    }
}
