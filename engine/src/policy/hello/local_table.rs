//! The table that a replicator holds, and the bytes that a pull transfers.
//!
//! Those bytes are table frames, each after its length as a u32. If the puller holds a state that
//! was recently sent, they are one LEAP. Otherwise they are a BASELINE, after a CATALOG if the
//! puller's fields differ.

use std::collections::VecDeque;

use hivesync_codec::table::{Decoder, LeapScratch, State};

use super::Head;
use super::kept_head::KeptHead;
use crate::membership::Core;
use crate::table::{FrameSource, Mirror, TickTime};
use crate::{Error, FormatError, Node, Result};

/// How many recently sent states are kept as bases for a LEAP.
const REMEMBERED: usize = 2;

#[derive(Debug)]
pub(super) enum Table {
    /// Another node of this hive writes it.
    Shared(Box<FrameSource>),
    Copied(Box<(Mirror, Decoder, TickTime)>),
}

/// The fingerprints of a catalog, and of a state of it.
pub(super) type Fingerprints = (u64, u64);

#[derive(Debug)]
pub(super) struct LocalTable {
    pub table: Table,
    pub head: Option<Head>,
    /// Only a copy has one.
    kept_head: Option<KeptHead>,
    sent: VecDeque<(Fingerprints, Vec<u32>)>,
}

fn add_frame(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len() + 4;
    out.extend([0; 4]);
    write(out);
    let len = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&len.to_be_bytes());
}

impl LocalTable {
    fn new(table: Table, epoch: u64) -> Self {
        let mut local = Self { table, head: None, kept_head: None, sent: VecDeque::new() };
        local.measure(epoch);
        local
    }

    pub fn shared(core: &Core, name: &str, epoch: u64) -> Result<Self> {
        Ok(Self::new(Table::Shared(FrameSource::open(core, name)?.into()), epoch))
    }

    /// Opens a copy. Values that an earlier copy has left count as held, in the epoch that it has
    /// kept, or else in the lowest.
    pub fn copied(node: &Node, source: &str, name: &str) -> Result<Self> {
        let core = &node.core;
        // Damaged values count as none, since only this copy's writer can replace them.
        let left = FrameSource::open(core, name).map(Some).or_else(Error::unless_corrupt)?;
        let tick_time = left.as_ref().map(FrameSource::tick_time).unwrap_or_default();
        let mut decoder = Decoder::new();
        if let Some(state) = left.as_ref().and_then(FrameSource::state) {
            let mut frame = Vec::new();
            state.catalog().write_frame(tick_time.tick, &mut frame);
            decoder.apply(&frame)?;
            frame.clear();
            state.write_baseline(&mut frame);
            decoder.apply(&frame)?;
        }
        let copy = (Mirror::open(core, name)?, decoder, tick_time);
        let mut local = Self::new(Table::Copied(copy.into()), 0);
        let kept_head = KeptHead::open(node, source, name)?;
        local.head = local.head.map(|held| kept_head.head_like(held).unwrap_or(held));
        local.kept_head = Some(kept_head);
        Ok(local)
    }

    /// Notes a copy's head for the replicator that comes after this one.
    pub fn keep_head(&mut self) -> Result<()> {
        match (&mut self.kept_head, self.head) {
            (Some(kept_head), Some(head)) => kept_head.keep(head),
            _ => Ok(()),
        }
    }

    fn contents(&self) -> Option<(State<'_>, TickTime)> {
        match &self.table {
            Table::Shared(frame_source) => Some((frame_source.state()?, frame_source.tick_time())),
            Table::Copied(copy) => Some((copy.1.state()?, copy.2)),
        }
    }

    fn measure(&mut self, epoch: u64) {
        self.head = self.contents().map(|(state, TickTime { tick, .. })| Head {
            epoch,
            tick,
            checksum: state.fingerprint(),
        });
    }

    /// Brings a shared table's head up to date, in this epoch.
    pub fn refresh(&mut self, epoch: u64) -> Result<()> {
        let Table::Shared(frame_source) = &mut self.table else { return Ok(()) };
        let has_moved = frame_source.has_changed() && frame_source.skip_to_newest()?.is_some();
        match &mut self.head {
            Some(head) if !has_moved => head.epoch = epoch,
            _ => self.measure(epoch),
        }
        Ok(())
    }

    pub fn fingerprints(&self) -> Fingerprints {
        let held = self.contents().zip(self.head);
        held.map_or((0, 0), |((state, _), head)| (state.catalog().fingerprint(), head.checksum))
    }

    /// The frames that bring a puller from the state `theirs` to the head, and that tick's times.
    pub fn pack(&mut self, theirs: Fingerprints) -> Option<(Vec<u8>, TickTime)> {
        let (state, tick_time) = self.contents()?;
        let ours = self.fingerprints();
        let mut bytes = Vec::new();
        if let Some((_, base)) =
            self.sent.iter().find(|(sent, _)| *sent == theirs && sent.0 == ours.0)
        {
            add_frame(&mut bytes, |out| state.write_leap(base, &mut LeapScratch::default(), out));
        } else {
            if theirs.0 != ours.0 {
                add_frame(&mut bytes, |out| state.catalog().write_frame(tick_time.tick, out));
            }
            add_frame(&mut bytes, |out| state.write_baseline(out));
        }
        if self.sent.iter().all(|(sent, _)| *sent != ours) {
            let image = state.held().to_vec();
            self.sent.truncate(REMEMBERED - 1);
            self.sent.push_front((ours, image));
        }
        Some((bytes, tick_time))
    }

    /// Commits what was pulled if it matches `head`. Otherwise nothing changes.
    pub fn unpack(&mut self, mut bytes: &[u8], head: Head, tick_time: TickTime) -> Result<()> {
        let Table::Copied(copy) = &mut self.table else { return Ok(()) };
        let wrong = |problem| FormatError::malformed("pulled table", problem);
        let mut decoder = copy.1.clone();
        while !bytes.is_empty() {
            let split = bytes
                .split_first_chunk()
                .and_then(|(len, rest)| rest.split_at_checked(u32::from_be_bytes(*len) as usize));
            let frame;
            (frame, bytes) = split.ok_or(wrong("it is cut short"))?;
            decoder.apply(frame)?;
        }
        if decoder.state().is_none_or(|state| state.fingerprint() != head.checksum) {
            return Err(wrong("it does not have its head's checksum").into());
        }
        copy.0.show(&decoder, tick_time, true)?;
        copy.1 = decoder;
        copy.2 = tick_time;
        self.head = Some(head);
        Ok(())
    }
}
