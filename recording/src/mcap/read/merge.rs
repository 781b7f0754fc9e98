//! Gives a file's messages in the order of their times, from the blocks that a seek needs.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use mcap::records::op;

use super::index::{Block, signed};
use super::records::{
    MAX_EXPANDED_BYTES, damage, each_record, message_header, read_chunk, read_range,
};
use super::streams::ChannelReader;
use crate::mcap::MESSAGE_HEADER_BYTES;
use crate::stream::{Message, Need, Reader};

/// The most bytes of blocks that are held while another is read, because their times overlap.
const MAX_OVERLAP_BYTES: usize = 2 * MAX_EXPANDED_BYTES as usize;

/// A block that has messages yet to be given.
#[derive(Debug)]
struct OpenBlock {
    bytes: Vec<u8>,
    /// The time and the body of each. The next is last.
    messages: Vec<(i64, Range<u32>)>,
}

#[derive(Debug)]
pub struct McapReader {
    file: File,
    blocks: Vec<Block>,
    channels: HashMap<u16, ChannelReader>,
    from_ns: i64,
    needs: Vec<Need>,
    /// The indexes of the blocks that are yet to be read. The next is last.
    unread: Vec<usize>,
    /// By the time of their next message, and then by their index.
    open: BTreeMap<(i64, usize), OpenBlock>,
    last_ns: i64,
}

impl McapReader {
    /// It gives nothing before its first seek.
    pub fn new(file: File, blocks: Vec<Block>, channels: HashMap<u16, ChannelReader>) -> Self {
        let (needs, unread, open) = Default::default();
        Self { file, blocks, channels, from_ns: i64::MIN, needs, unread, open, last_ns: i64::MIN }
    }

    pub fn channels(&self) -> impl Iterator<Item = &ChannelReader> {
        self.channels.values()
    }

    /// The stream of a channel, and what is needed of it.
    fn need_of(&self, channel: u16) -> Option<(usize, Need)> {
        let stream = self.channels.get(&channel)?.stream;
        Some((stream, *self.needs.get(stream)?)).filter(|found| found.1 != Need::Nothing)
    }

    fn open_block(&mut self, index: usize) -> Result<()> {
        ensure!(
            self.open.values().map(|block| block.bytes.len()).sum::<usize>() <= MAX_OVERLAP_BYTES,
            "more than {MAX_OVERLAP_BYTES} bytes of its chunks cover the same time; `mcap sort` \
             puts them in order"
        );
        let Block { range, is_chunk, .. } = &self.blocks[index];
        let (bytes, start) = match is_chunk {
            true => read_chunk(&self.file, range.clone())?,
            false => (read_range(&self.file, range.clone())?, 0),
        };
        let mut messages = Vec::new();
        let mut last_earlier = HashMap::new();
        let read = each_record(&bytes, start, |opcode, body| {
            if opcode != op::MESSAGE {
                return Ok(());
            }
            let header = message_header(&bytes[body.clone()])?;
            let message = (signed(header.log_time), body.start as u32..body.end as u32);
            match self.need_of(header.channel_id) {
                Some(_) if message.0 >= self.from_ns => messages.push(message),
                Some((stream, Need::LastAndFollowing)) => {
                    let last = last_earlier.entry(stream).or_insert(message.clone());
                    if message.0 >= last.0 {
                        *last = message;
                    }
                }
                _ => {}
            }
            Ok(())
        });
        read.with_context(|| damage(range.start))?;
        messages.extend(last_earlier.into_values());
        messages.sort_unstable_by_key(|(time, body)| Reverse((*time, body.start)));
        self.keep_open(index, OpenBlock { bytes, messages });
        Ok(())
    }

    fn keep_open(&mut self, index: usize, block: OpenBlock) {
        if let Some((time, _)) = block.messages.last() {
            self.open.insert((*time, index), block);
        }
    }

    /// The next message, and how many ticks it says were missed before it.
    pub fn next_with_missed(&mut self) -> Result<Option<(Message, u64)>> {
        while let Some(&index) = self.unread.last() {
            let earliest = (self.blocks[index].start_ns, index);
            if self.open.first_key_value().is_some_and(|(next, _)| *next < earliest) {
                break;
            }
            self.unread.pop();
            self.open_block(index)?;
        }
        let Some(((_, index), mut block)) = self.open.pop_first() else { return Ok(None) };
        let (_, body) = block.messages.pop().expect("an open block has a message");
        let body = &block.bytes[body.start as usize..body.end as usize];
        let header = message_header(body)?;
        let decoded =
            self.channels[&header.channel_id].decode(&header, &body[MESSAGE_HEADER_BYTES..]);
        let offset = self.blocks[index].range.start;
        self.keep_open(index, block);
        let (mut message, missed) = decoded.with_context(|| {
            format!(
                "message {} of channel {}, after byte {offset}",
                header.sequence, header.channel_id
            )
        })?;
        // A chunk's header may give wrong times.
        self.last_ns = self.last_ns.max(message.log_ns);
        message.log_ns = self.last_ns;
        Ok(Some((message, missed)))
    }
}

impl Reader for McapReader {
    fn seek(&mut self, log_ns: i64, needs: &[Need]) -> Result<()> {
        (self.from_ns, self.needs, self.last_ns) = (log_ns, needs.into(), i64::MIN);
        self.open.clear();
        let state_count = needs.iter().filter(|&&need| need == Need::LastAndFollowing).count();
        // A stream's messages are in order in the file, so its last value is in its last block.
        let mut found = HashSet::new();
        let mut unread = Vec::new();
        for (index, block) in self.blocks.iter().enumerate().rev() {
            let mut needed = block.channels.iter().filter_map(|&channel| self.need_of(channel));
            let is_needed = if block.end_ns >= log_ns {
                block.channels.is_empty() || needed.next().is_some()
            } else if found.len() < state_count {
                let before = found.len();
                found.extend(needed.filter(|it| it.1 == Need::LastAndFollowing).map(|it| it.0));
                block.channels.is_empty() || found.len() > before
            } else {
                false
            };
            if is_needed {
                unread.push(index);
            }
        }
        unread.sort_unstable_by_key(|&index| Reverse((self.blocks[index].start_ns, index)));
        self.unread = unread;
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Message>> {
        Ok(self.next_with_missed()?.map(|(message, _)| message))
    }
}
