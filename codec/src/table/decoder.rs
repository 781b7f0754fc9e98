//! The reading end of a table's frames.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::entry;
use super::header::{self, FrameType, Header};
use super::trajectory::Motions;
use super::{Catalog, Change, Encoding, State, checksum, classic, packed};
use crate::cursor::Cursor;
use crate::{Error, Result, simd};

const WRONG_IMAGE: Error =
    Error::Malformed { what: "image", problem: "it does not fit the catalog" };

/// Keeps a copy of a table from its frames. A frame that is refused changes no value.
#[derive(Debug, Clone, Default)]
pub struct Decoder {
    catalog: Catalog,
    catalog_version: u64,
    held: Vec<u32>,
    /// None from a CATALOG until its BASELINE.
    tick: Option<u32>,
    changes: Vec<Change>,
    motions: Motions,
    diverged: Vec<Range<usize>>,
    repairs: u64,
}

impl Decoder {
    /// A decoder that awaits a CATALOG and a BASELINE.
    pub fn new() -> Self {
        Self::default()
    }

    /// Jumps to `tick` without the frames before it, given the writer's `image` and its encoder's
    /// [`memory`](super::Encoder::memory) at that tick.
    pub fn resume(
        &mut self,
        catalog: &Catalog,
        tick: u64,
        image: &[u32],
        memory: &[u32],
    ) -> Result<()> {
        if (image.len(), memory.len()) != (catalog.words(), catalog.memory_words()) {
            return Err(WRONG_IMAGE);
        }
        if *catalog != self.catalog {
            self.start_over(catalog.clone());
        }
        if catalog.encoding() == Encoding::Packed {
            self.motions.0.as_mut_bytes().copy_from_slice(memory.as_bytes());
        }
        self.changes.clear();
        self.diverged.clear();
        let mut motions = catalog.trajectories.iter().zip(&self.motions.0).peekable();
        for (position, slot) in (0..).zip(&catalog.slots) {
            let raw = match (
                catalog.encoding(),
                motions.next_if(|(at, _)| u32::from(**at) == position),
            ) {
                (_, Some((_, motion))) => motion.held,
                (Encoding::Classic, _) => slot.load(if memory.is_empty() { image } else { memory }),
                (Encoding::Packed, _) => slot.grid.nearest(slot.load(image)),
            };
            let previous = slot.load(&self.held);
            if previous != raw {
                self.changes.push(Change { position, previous });
                slot.store(&mut self.held, raw);
            }
        }
        self.tick = Some(header::wrap_tick(tick));
        Ok(())
    }

    /// Refuses SYNC and LEAP frames until the next BASELINE, as is needed after frames were lost.
    pub fn await_baseline(&mut self) {
        self.tick = None;
    }

    /// A number that goes up whenever the fields change.
    pub fn catalog_version(&self) -> u64 {
        self.catalog_version
    }

    /// The table's fields.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// The table's image.
    pub fn held(&self) -> &[u32] {
        &self.held
    }

    /// The present tick, from which frames can be made for another decoder. None before a BASELINE.
    pub fn state(&self) -> Option<State<'_>> {
        let Self { catalog, held, motions, tick, .. } = self;
        tick.map(|tick| State { catalog, held, motions, tick })
    }

    /// Puts into `image` the values from before the last [changes](Decoder::changes).
    pub fn image_before(&self, image: &mut Vec<u32>) {
        self.held.clone_into(image);
        for change in &self.changes {
            self.catalog.slots[change.position as usize].store(image, change.previous);
        }
    }

    /// Goes back to an earlier image, so that a LEAP from that image can be applied.
    pub fn rewind(&mut self, image: &[u32]) -> Result<()> {
        if image.len() != self.held.len() {
            return Err(WRONG_IMAGE);
        }
        self.held.copy_from_slice(image);
        self.changes.clear();
        self.rest_trajectories();
        Ok(())
    }

    fn rest_trajectories(&mut self) {
        self.motions.0.clear();
        self.motions.extend(&self.catalog, &self.held);
    }

    /// The values that the last SYNC, LEAP, BASELINE, FULL_SYNC or `resume` replaced, in rising
    /// order. The list is empty after the fields change, and after one of those frames is refused.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// The positions that may be wrong and that no FULL_SYNC has replaced yet. A failed CHECKSUM
    /// marks all positions, and a RANGE_CHECKSUMS frame narrows that down.
    pub fn diverged(&self) -> &[Range<usize>] {
        &self.diverged
    }

    /// How many divergences FULL_SYNC frames have repaired.
    pub fn repairs(&self) -> u64 {
        self.repairs
    }

    /// Applies the one frame that fills `frame`.
    pub fn apply(&mut self, frame: &[u8]) -> Result<Header> {
        let (header, body) = Header::split(frame)?;
        match header.frame_type {
            FrameType::Catalog => {
                let catalog = Catalog::parse_frame(frame)?;
                // A writer that takes over repeats the catalog. The values are kept then, so that
                // its BASELINE shows what really changed.
                if catalog != self.catalog {
                    self.start_over(catalog);
                }
                self.tick = None;
            }
            FrameType::Sync | FrameType::PackedSync => self.sync(header, &body)?,
            FrameType::Baseline => {
                self.check_count(header)?;
                self.replace(0..self.catalog.value_count(), body)?;
                self.diverged.clear();
                self.tick = Some(header.tick);
            }
            FrameType::Leap => {
                self.tick.ok_or(Error::NoBaseline)?;
                self.unpack(header.count, &body)?;
                self.rest_trajectories();
                self.tick = Some(header.tick);
            }
            FrameType::FullSync => self.full_sync(header, body)?,
            FrameType::Checksum | FrameType::RangeChecksums => self.verify(header, body)?,
            FrameType::Define => self.define(header, body)?,
            FrameType::Tombstone => self.tombstone(header, body)?,
        }
        Ok(header)
    }

    fn start_over(&mut self, catalog: Catalog) {
        self.motions.0.clear();
        let zeros = vec![0; catalog.words()];
        self.set_catalog(catalog, zeros);
    }

    fn set_catalog(&mut self, catalog: Catalog, held: Vec<u32>) {
        self.motions.extend(&catalog, &held);
        // Positions may have moved, so if any had diverged, all count as diverged now.
        self.diverged.truncate(1);
        self.diverged.fill(0..catalog.value_count());
        self.changes.clear();
        self.changes.reserve(catalog.value_count());
        self.catalog = catalog;
        self.held = held;
        self.catalog_version += 1;
    }

    fn check_count(&self, header: Header) -> Result<()> {
        let frame = header.count.into();
        let catalog = self.catalog.value_count();
        if frame == catalog { Ok(()) } else { Err(Error::CountMismatch { frame, catalog }) }
    }

    fn check_same_tick(&self, header: Header) -> Result<()> {
        let held = self.tick.ok_or(Error::NoBaseline)?;
        if held == header.tick {
            Ok(())
        } else {
            Err(Error::WrongTick { frame: header.tick, held })
        }
    }

    /// Runs `change`, which records what it replaces, and undoes that if it fails.
    #[inline(always)]
    fn atomically(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.changes.clear();
        change(self).inspect_err(|_| {
            for change in self.changes.drain(..) {
                self.catalog.slots[change.position as usize].store(&mut self.held, change.previous);
            }
        })
    }

    fn sync(&mut self, header: Header, body: &Cursor<'_>) -> Result<()> {
        let held = self.tick.ok_or(Error::NoBaseline)?;
        let ticks = header::ticks_between(held, header.tick)
            .ok_or(Error::WrongTick { frame: header.tick, held })?;
        match (header.frame_type, self.catalog.encoding()) {
            (FrameType::Sync, Encoding::Classic) => {
                self.check_count(header)?;
                self.atomically(|Self { held, changes, .. }| {
                    simd::with_best_instructions(
                        #[inline(always)]
                        || classic::decode(body, held, changes),
                    )
                })?;
            }
            (FrameType::PackedSync, Encoding::Packed) => {
                self.packed_sync(header.count, body, ticks)?;
            }
            _ => return Err(body.malformed("its encoding is not the catalog's")),
        }
        self.tick = Some(header.tick);
        Ok(())
    }

    #[inline]
    fn unpack(&mut self, count: u16, body: &Cursor<'_>) -> Result<()> {
        self.atomically(|Self { catalog, held, changes, .. }| {
            simd::with_best_instructions(
                #[inline(always)]
                || packed::decode(catalog, count, body, held, changes),
            )
        })
    }

    fn packed_sync(&mut self, count: u16, body: &Cursor<'_>, ticks: u32) -> Result<()> {
        self.motions.predict(&self.catalog, ticks, &mut self.held);
        let decoded = self.unpack(count, body);
        let Self { catalog, held, changes, motions, .. } = self;
        if decoded.is_err() {
            motions.restore(catalog, held);
        } else if !motions.0.is_empty() {
            motions.list_changes(catalog, held, changes);
            motions.arrive(catalog, ticks, held);
        }
        decoded
    }

    fn replace(&mut self, positions: Range<usize>, mut body: Cursor<'_>) -> Result<()> {
        self.atomically(|Self { catalog, held, changes, motions, .. }| {
            catalog.parse_values(positions.clone(), &mut body, |position, slot, raw| {
                let previous = slot.load(held);
                if previous != raw {
                    changes.push(Change { position: position as u32, previous });
                    slot.store(held, raw);
                }
            })?;
            motions.parse(catalog, positions, held, body)
        })
    }

    fn full_sync(&mut self, header: Header, mut body: Cursor<'_>) -> Result<()> {
        self.check_same_tick(header)?;
        let start = usize::from(body.u16()?);
        let end = start + usize::from(header.count);
        if end > self.catalog.value_count() {
            return Err(body.malformed("its range reaches past the table"));
        }
        self.replace(start..end, body)?;
        let had_diverged = !self.diverged.is_empty();
        let outside = |range: Range<usize>| {
            [range.start..range.end.min(start), range.start.max(end)..range.end]
        };
        if start < end {
            self.diverged =
                self.diverged.drain(..).flat_map(outside).filter(|rest| !rest.is_empty()).collect();
        }
        self.repairs += u64::from(had_diverged && self.diverged.is_empty());
        Ok(())
    }

    fn verify(&mut self, header: Header, mut body: Cursor<'_>) -> Result<()> {
        self.check_same_tick(header)?;
        self.check_count(header)?;
        let mut diverged: Vec<Range<usize>> = Vec::new();
        let mut compare = |(positions, hash): (Range<usize>, u64)| {
            match diverged.last_mut() {
                _ if body.u64()? == hash => {}
                Some(last) if last.end == positions.start => last.end = positions.end,
                _ => diverged.push(positions),
            }
            Ok(())
        };
        if header.frame_type == FrameType::Checksum {
            compare((0..self.catalog.value_count(), checksum::of(&self.held)))?;
        } else {
            checksum::of_ranges(&self.catalog, &self.held).try_for_each(compare)?;
        }
        body.finish()?;
        self.diverged = diverged;
        if self.diverged.is_empty() { Ok(()) } else { Err(Error::Diverged { tick: header.tick }) }
    }

    fn define(&mut self, header: Header, mut body: Cursor<'_>) -> Result<()> {
        self.check_same_tick(header)?;
        let mut catalog = self.catalog.clone();
        let mut held = self.held.clone();
        for _ in 0..header.count {
            let uuid = *body.array()?;
            let field = entry::parse(&mut body)?;
            if field.uuid() != uuid {
                return Err(body.malformed("a UUID is not its field's"));
            }
            let index = catalog.push(field)?;
            held.resize(catalog.words(), 0);
            let positions = catalog.positions_of(index);
            catalog
                .parse_values(positions, &mut body, |_, slot, raw| slot.store(&mut held, raw))?;
        }
        body.finish()?;
        self.set_catalog(catalog, held);
        Ok(())
    }

    fn tombstone(&mut self, header: Header, mut body: Cursor<'_>) -> Result<()> {
        self.check_same_tick(header)?;
        let removed = (0..header.count).map(|_| Ok(body.u16()?.into()));
        let removed: Vec<usize> = removed.collect::<Result<_>>()?;
        body.finish()?;
        let (catalog, held) = self.catalog.without(&removed, &self.held)?;
        self.motions.remove(&self.catalog, &removed);
        self.set_catalog(catalog, held);
        Ok(())
    }
}
