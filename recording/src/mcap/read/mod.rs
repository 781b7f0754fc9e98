//! Reading any MCAP file: our own, a ROS 2 bag or another program's, whole or cut short.

mod index;
mod merge;
mod records;
mod scan;
mod streams;

use std::fs::File;

use anyhow::{Result, bail};
use hivesync::limits::MAX_PAYLOAD_BYTES;

use self::index::Index;
use self::merge::McapReader;
use self::streams::Streams;
use crate::stream::{Body, ClockStep, Need, Reader, StreamKind, Summary};

/// Up to this size, every message is checked before any is played. Of a larger file only the index
/// is read, so that it opens at once.
const MAX_CHECKED_BYTES: u64 = 16 << 20;

/// How long before its first new tick a file of the first release is taken to start.
const LEAD_NS: i64 = 1_000_000_000;

/// Indexes an MCAP file. Until its first seek, the reader gives every message from the start.
pub fn open(file: File) -> Result<(Summary, Box<dyn Reader>)> {
    let len = file.metadata()?.len();
    let summarised = Index::from_summary(&file, len).ok();
    let data_end = summarised.as_ref().and_then(|it| it.blocks.last()).map(|it| it.range.end);
    let index = match summarised.filter(|index| index.expanded_bytes > MAX_CHECKED_BYTES) {
        Some(index) => index,
        None => scan::scan(&file, len)?,
    };
    // A file that still has its summary is not cut short.
    if let Some(offset) = index.cut_at.filter(|&offset| Some(offset) < data_end) {
        bail!(records::damage(offset));
    }
    let Streams { streams, channels, mut notices, .. } = Streams::of(&index)?;
    let Index { profile, blocks, expanded_bytes, mut marks, cut_at, .. } = index;
    notices.extend(cut_at.map(|_| "it is cut short; what is there can be played".into()));
    marks.clock_steps.sort_by_key(|step| step.log_ns);

    let first_ns = blocks.iter().map(|block| block.start_ns).min().or(marks.start_ns).unwrap_or(0);
    let last_ns = blocks.iter().map(|block| block.end_ns).max().unwrap_or(first_ns);
    let start_ns = first_ns.max(marks.start_ns.unwrap_or(first_ns));
    let format = if profile == "ros2" { "ROS 2 bag (MCAP)" } else { "MCAP" };
    let (end_ns, clock_steps) = (last_ns.max(start_ns), marks.clock_steps);
    let mut summary = Summary { format, streams, start_ns, end_ns, clock_steps, notices };

    let mut reader = McapReader::new(file, blocks, channels);
    let everything = vec![Need::Following; summary.streams.len()];
    let is_unmarked = marks.start_ns.is_none() && reader.channels().any(|channel| channel.is_own);
    if is_unmarked || expanded_bytes <= MAX_CHECKED_BYTES {
        reader.seek(i64::MIN, &everything)?;
        check(&mut reader, &mut summary, is_unmarked)?;
    }
    reader.seek(i64::MIN, &everything)?;
    Ok((summary, Box::new(reader)))
}

/// Reads every message. If the file `is_unmarked`, as those of the first release are, the messages
/// tell what the marks would have.
fn check(reader: &mut McapReader, summary: &mut Summary, is_unmarked: bool) -> Result<()> {
    let mut is_seen = vec![false; summary.streams.len()];
    // The first message that is not the value which a table already had.
    let mut first_new = None;
    let mut last = None;
    while let Some((message, missed)) = reader.next_with_missed()? {
        let stream = &mut summary.streams[message.stream];
        if matches!(&message.body, Body::Bytes { bytes, .. } if bytes.len() > MAX_PAYLOAD_BYTES)
            && stream.kind == StreamKind::Topic
        {
            stream.kind = StreamKind::Bulk;
        }
        if is_unmarked {
            stream.missed = stream.missed.saturating_add(missed);
        }
        let offset_ns = message.time_ns.saturating_sub(message.log_ns);
        last = Some(ClockStep { log_ns: message.log_ns, offset_ns });
        if std::mem::replace(&mut is_seen[message.stream], true) || !stream.kind.is_state() {
            first_new = first_new.or(last);
        }
    }
    if let Some(step) = first_new.or(last).filter(|_| is_unmarked) {
        summary.start_ns = summary.start_ns.max(step.log_ns.saturating_sub(LEAD_NS));
        summary.clock_steps = vec![step];
    }
    Ok(())
}
