//! Gives a file's messages in the order of their times, from the blocks that a seek needs.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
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

    /// Those of the `earlier` blocks that may have the last value of a stream which needs it.
    fn blocks_with_last_values(&self, mut earlier: Vec<usize>) -> Vec<usize> {
        let count = self.needs.iter().filter(|&&need| need == Need::LastAndFollowing).count();
        earlier.sort_unstable_by_key(|&index| Reverse((self.blocks[index].end_ns, index)));
        // For each stream that has been met, a time that its last value is not older than.
        let mut least_times = HashMap::new();
        let mut oldest_ns = i64::MAX;
        let mut needed = Vec::new();
        for index in earlier {
            let Block { start_ns, end_ns, channels, .. } = &self.blocks[index];
            if least_times.len() == count && *end_ns <= oldest_ns {
                break;
            }
            let mut is_needed = channels.is_empty();
            for (stream, need) in channels.iter().filter_map(|&channel| self.need_of(channel)) {
                let least_ns = least_times.get(&stream).copied();
                if need == Need::LastAndFollowing && least_ns.is_none_or(|least| *end_ns > least) {
                    least_times.insert(stream, least_ns.unwrap_or(i64::MIN).max(*start_ns));
                    oldest_ns = oldest_ns.min(*start_ns);
                    is_needed = true;
                }
            }
            needed.extend(is_needed.then_some(index));
        }
        needed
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
        let (mut unread, earlier): (Vec<_>, Vec<_>) =
            (0..self.blocks.len()).partition(|&index| self.blocks[index].end_ns >= log_ns);
        unread.retain(|&index| {
            let channels = &self.blocks[index].channels;
            channels.is_empty() || channels.iter().any(|&it| self.need_of(it).is_some())
        });
        unread.extend(self.blocks_with_last_values(earlier));
        unread.sort_unstable_by_key(|&index| Reverse((self.blocks[index].start_ns, index)));
        self.unread = unread;
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Message>> {
        Ok(self.next_with_missed()?.map(|(message, _)| message))
    }
}
