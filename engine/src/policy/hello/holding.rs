//! The table that a keeper holds, and the bytes of a pull.
//!
//! Those are table frames, each after its length as a u32: a LEAP if the puller's state is one that
//! was lately sent, and otherwise a BASELINE, after a CATALOG if the puller has another.

use std::collections::VecDeque;

use hivesync_codec::table::{Decoder, LeapScratch};

use super::Head;
use crate::membership::Core;
use crate::table::{Mirror, Moment, Tap};
use crate::{FormatError, Result};

/// How many of the states that it has sent it can leap from.
const REMEMBERED: usize = 2;

#[derive(Debug)]
pub(super) enum Table {
    /// Another node of this hive writes it.
    Shared(Box<Tap>),
    Copied(Box<(Mirror, Decoder, Moment)>),
}

/// The fingerprints of a catalog, and of a state of it.
pub(super) type Fingerprints = (u64, u64);

#[derive(Debug)]
pub(super) struct Holding {
    pub table: Table,
    pub head: Option<Head>,
    sent: VecDeque<(Fingerprints, Vec<u32>)>,
}

fn add_frame(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len() + 4;
    out.extend([0; 4]);
    write(out);
    let len = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&len.to_be_bytes());
}

impl Holding {
    fn new(table: Table, epoch: u64) -> Self {
        let mut holding = Self { table, head: None, sent: VecDeque::new() };
        holding.measure(epoch);
        holding
    }

    pub fn shared(core: &Core, name: &str, epoch: u64) -> Result<Self> {
        Ok(Self::new(Table::Shared(Tap::open(core, name)?.into()), epoch))
    }

    /// What an earlier copy has left counts as held, in the lowest epoch.
    pub fn copied(core: &Core, name: &str) -> Result<Self> {
        let left = Tap::open(core, name)?;
        Ok(Self::new(
            Table::Copied(
                (Mirror::open(core, name)?, left.decoder().clone(), left.moment()).into(),
            ),
            0,
        ))
    }

    fn contents(&self) -> (&Decoder, Moment) {
        match &self.table {
            Table::Shared(tap) => (tap.decoder(), tap.moment()),
            Table::Copied(copy) => (&copy.1, copy.2),
        }
    }

    fn measure(&mut self, epoch: u64) {
        let (decoder, Moment { tick, .. }) = self.contents();
        self.head =
            decoder.state().map(|state| Head { epoch, tick, checksum: state.fingerprint() });
    }

    /// Brings a shared table's head up to date, in this epoch.
    pub fn refresh(&mut self, epoch: u64) -> Result<()> {
        let Table::Shared(tap) = &mut self.table else { return Ok(()) };
        let has_moved =
            tap.has_news() && (tap.skip_to_newest()?.is_some() | tap.advance(false)?.is_some());
        match &mut self.head {
            Some(head) if !has_moved => head.epoch = epoch,
            _ => self.measure(epoch),
        }
        Ok(())
    }

    pub fn fingerprints(&self) -> Fingerprints {
        self.head.map_or((0, 0), |head| (self.contents().0.catalog().fingerprint(), head.checksum))
    }

    /// What brings a puller from `theirs` to the head, and that tick's times.
    pub fn pack(&mut self, theirs: Fingerprints) -> Option<(Vec<u8>, Moment)> {
        let ((decoder, moment), ours, mut bytes) =
            (self.contents(), self.fingerprints(), Vec::new());
        let state = decoder.state()?;
        if let Some((_, base)) =
            self.sent.iter().find(|(sent, _)| *sent == theirs && sent.0 == ours.0)
        {
            add_frame(&mut bytes, |out| state.write_leap(base, &mut LeapScratch::default(), out));
        } else {
            if theirs.0 != ours.0 {
                add_frame(&mut bytes, |out| decoder.catalog().write_frame(moment.tick, out));
            }
            add_frame(&mut bytes, |out| state.write_baseline(out));
        }
        if self.sent.iter().all(|(sent, _)| *sent != ours) {
            let image = decoder.held().to_vec();
            self.sent.truncate(REMEMBERED - 1);
            self.sent.push_front((ours, image));
        }
        Some((bytes, moment))
    }

    /// Shows what was pulled, if it comes to `head`. Otherwise nothing changes.
    pub fn unpack(&mut self, mut bytes: &[u8], head: Head, moment: Moment) -> Result<()> {
        let Table::Copied(copy) = &mut self.table else { return Ok(()) };
        let (wrong, mut decoder) =
            (|problem| FormatError::malformed("pulled table", problem), copy.1.clone());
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
        copy.0.show(&decoder, moment, true)?;
        (copy.1, copy.2, self.head) = (decoder, moment, Some(head));
        Ok(())
    }
}
