//! Trajectory fields. The encoder and the decoder both extrapolate each value along its last slope,
//! and a frame carries a correction only when the extrapolation is too far off.
//!
//! The slope is that between the value's last two corrections, so it costs no byte. It is in
//! integer steps of the value's grid, so every CPU predicts the same bits.

use std::ops::Range;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::Change;
use super::catalog::{Catalog, MOTION_WORDS, Slot};
use crate::Result;
use crate::cursor::Cursor;

/// A rate has this many bits of fraction.
const FRACTION_BITS: u32 = 16;

/// One trajectory value's words of an encoder's memory.
#[derive(Debug, Clone, Copy, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C, packed(4))]
pub(super) struct Motion {
    /// The bits that the decoder holds.
    pub held: u64,
    /// The slope, in grid steps for each tick.
    rate: i64,
    /// Ticks since the last correction.
    age: u32,
}

const _: () = assert!(size_of::<Motion>() == 4 * MOTION_WORDS);

/// A motion's rate and age in a frame.
const WIRE_BYTES: usize = 12;

impl Motion {
    /// The steps that it makes in `age` ticks.
    #[inline(always)]
    fn steps(self, age: u32) -> i64 {
        self.rate.wrapping_mul(age.into()).wrapping_add(1 << (FRACTION_BITS - 1)) >> FRACTION_BITS
    }

    /// The bits after `ticks` more. A value that would leave the finite numbers stays.
    #[inline(always)]
    fn predict(self, slot: Slot, ticks: u32) -> u64 {
        if self.rate == 0 {
            return self.held;
        }
        let steps = self.steps(self.age.saturating_add(ticks)).wrapping_sub(self.steps(self.age));
        let moved = slot.grid.value(slot.grid.number(self.held).wrapping_add(steps));
        moved.filter(|&moved| steps != 0 && float(slot, moved).is_finite()).unwrap_or(self.held)
    }

    /// The motion `ticks` later, when the value has turned out to be `held`.
    #[inline(always)]
    fn arrive(self, slot: Slot, ticks: u32, held: u64) -> Self {
        let age = self.age.saturating_add(ticks);
        if held == self.predict(slot, ticks) {
            return Self { held, age, ..self };
        }
        let last_correction = slot.grid.number(self.held).wrapping_sub(self.steps(self.age));
        let steps = slot.grid.number(held).wrapping_sub(last_correction);
        let rate = steps.checked_mul(1 << FRACTION_BITS).map_or(0, |steps| steps / i64::from(age));
        let finite = float(slot, held).is_finite() && float(slot, self.held).is_finite();
        Self { held, rate: if finite { rate } else { 0 }, age: 0 }
    }
}

#[inline(always)]
fn float(slot: Slot, raw: u64) -> f64 {
    if slot.grid.is_wide() { f64::from_bits(raw) } else { f32::from_bits(raw as u32).into() }
}

/// The motion of each of a catalog's trajectory values, in order.
#[derive(Debug, Clone, Default)]
pub(super) struct Motions(pub Vec<Motion>);

impl Motions {
    fn each<'a>(
        &'a mut self,
        catalog: &'a Catalog,
    ) -> impl Iterator<Item = (&'a mut Motion, usize, Slot)> {
        let positions = catalog.trajectories.iter().map(|&position| usize::from(position));
        self.0
            .iter_mut()
            .zip(positions)
            .map(|(motion, position)| (motion, position, catalog.slots[position]))
    }

    /// Adds a motion with no slope for each trajectory value that the catalog has gained.
    pub fn extend(&mut self, catalog: &Catalog, held: &[u32]) {
        let at_rest = |&position: &u16| Motion {
            held: catalog.slots[usize::from(position)].load(held),
            ..Motion::default()
        };
        self.0.extend(catalog.trajectories[self.0.len()..].iter().map(at_rest));
    }

    /// Drops the motions of the fields whose indexes `removed` lists in rising order.
    pub fn remove(&mut self, catalog: &Catalog, removed: &[usize]) {
        let mut fields =
            catalog.trajectories.iter().map(|&position| catalog.field_at(position.into()));
        self.0
            .retain(|_| fields.next().is_some_and(|field| removed.binary_search(&field).is_err()));
    }

    /// Moves the values in `held` on by `ticks`, and leaves the motions as they are.
    pub fn predict(&mut self, catalog: &Catalog, ticks: u32, held: &mut [u32]) {
        self.each(catalog)
            .for_each(|(motion, _, slot)| slot.store(held, motion.predict(slot, ticks)));
    }

    /// Takes a prediction back.
    pub fn restore(&mut self, catalog: &Catalog, held: &mut [u32]) {
        self.each(catalog).for_each(|(motion, _, slot)| slot.store(held, motion.held));
    }

    /// Lists the words that a frame must carry. Those are the words of `touched` that are not
    /// trajectories, and the trajectories whose prediction in `held` is too far from `image`. If
    /// `lossless`, every trajectory is listed.
    pub fn select(
        &mut self,
        catalog: &Catalog,
        held: &[u32],
        image: &[u32],
        touched: &[u32],
        lossless: bool,
        out: &mut Vec<u32>,
    ) {
        let mut touched = touched.iter().copied().peekable();
        out.clear();
        for (_, position, slot) in self.each(catalog) {
            out.extend(std::iter::from_fn(|| touched.next_if(|&word| word < slot.word)));
            while touched
                .next_if(|&word| word <= slot.word + u32::from(slot.grid.is_wide()))
                .is_some()
            {}
            let tolerance =
                catalog.fields()[catalog.field_at(position)].resolution().unwrap_or(0.0) / 2.0;
            let predicted = float(slot, slot.load(held));
            let actual = float(slot, slot.load(image));
            // Strictly less, since the subtraction may round a larger distance down to the tolerance.
            let near =
                (predicted - actual).abs() < tolerance && actual.to_bits() != (-0.0_f64).to_bits();
            out.extend((lossless || !near).then_some(slot.word));
        }
        out.extend(touched);
    }

    /// Updates the slopes from the values that a frame has left in `held`, `ticks` after the last
    /// frame.
    pub fn arrive(&mut self, catalog: &Catalog, ticks: u32, held: &[u32]) {
        self.each(catalog)
            .for_each(|(motion, _, slot)| *motion = motion.arrive(slot, ticks, slot.load(held)));
    }

    /// Turns a frame's corrections into changes since the last tick. It comes before `arrive`.
    pub fn list_changes(&mut self, catalog: &Catalog, held: &[u32], changes: &mut Vec<Change>) {
        let mut trajectories = catalog.trajectories.iter().map(|&at| u32::from(at)).peekable();
        changes.retain(|change| {
            while trajectories.next_if(|&position| position < change.position).is_some() {}
            trajectories.peek() != Some(&change.position)
        });
        let moved = self.each(catalog).filter(|(motion, _, slot)| slot.load(held) != motion.held);
        changes.extend(moved.map(|(motion, position, _)| Change {
            position: position as u32,
            previous: motion.held,
        }));
        changes.sort_unstable_by_key(|change| change.position);
    }

    /// Appends the rates and ages of the trajectory values among `positions`.
    pub fn write(&self, catalog: &Catalog, positions: Range<usize>, out: &mut Vec<u8>) {
        for &Motion { rate, age, .. } in &self.0[catalog.trajectories_at(positions)] {
            out.extend(rate.to_be_bytes().into_iter().chain(age.to_be_bytes()));
        }
    }

    /// Reads what `write` wrote, which must be all that is left of `body`, or changes nothing.
    pub fn parse(
        &mut self,
        catalog: &Catalog,
        positions: Range<usize>,
        held: &[u32],
        mut body: Cursor<'_>,
    ) -> Result<()> {
        let indexes = catalog.trajectories_at(positions);
        let mut wire = Cursor::new(body.take(indexes.len() * WIRE_BYTES)?, "trajectory");
        body.finish()?;
        for (motion, _, slot) in self.each(catalog).skip(indexes.start).take(indexes.len()) {
            *motion = Motion { held: slot.load(held), rate: wire.u64()? as i64, age: wire.u32()? };
        }
        Ok(())
    }
}
