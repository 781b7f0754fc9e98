//! The values that a codec benchmark sends.

use anyhow::Result;
use hivesync::{Encoding, FieldSpec, Value};
use hivesync_codec::table::Catalog;

/// A table's fields, and its image at each tick.
#[derive(Debug, Clone)]
pub struct Trace {
    catalog: Catalog,
    images: Vec<u32>,
    ticks: usize,
}

impl Trace {
    /// A trace with no tick yet.
    pub fn new(fields: impl IntoIterator<Item = FieldSpec>) -> Result<Self> {
        Ok(Self { catalog: Catalog::new(Encoding::Packed, fields)?, images: Vec::new(), ticks: 0 })
    }

    /// The example of the Nexus design: 1,000 `f32`s of which each tick leaves 90%, moves 9% by up
    /// to 0.063 and replaces 1%. The same seed gives the same 4,000 ticks.
    pub fn mix(resolution: f64) -> Result<Self> {
        let field = |index| FieldSpec::f32(format!("v{index}")).with_resolution(resolution);
        let mut trace = Self::new((0..1000).map(field))?;
        let mut random = fastrand::Rng::with_seed(1);
        let fresh = |random: &mut fastrand::Rng| (random.f32() - 0.5) * 200.0;
        let mut values: Vec<f32> = (0..1000).map(|_| fresh(&mut random)).collect();
        let mut order: Vec<usize> = (0..1000).collect();
        for _ in 0..=4000 {
            trace.push(values.iter().map(|&value| value.into()));
            random.shuffle(&mut order);
            for &index in &order[..90] {
                let sign = if random.bool() { 1.0 } else { -1.0 };
                values[index] += sign * (0.001 + random.f32() * 0.061);
            }
            order[90..100].iter().for_each(|&index| values[index] = fresh(&mut random));
        }
        Ok(trace)
    }

    /// Adds a tick, given every value in order.
    pub fn push(&mut self, values: impl IntoIterator<Item = Value>) {
        let start = self.images.len();
        self.images.resize(start + self.catalog.words(), 0);
        values.into_iter().fold(start, |word, value| {
            value.store(&mut self.images, word);
            word + value.field_type().words()
        });
        self.ticks += 1;
    }

    /// The same values, in fields that have no resolution.
    pub fn exact(&self) -> Result<Self> {
        let fields = self.fields().iter().map(|field| field.clone().with_resolution(0.0));
        Ok(Self { catalog: Catalog::new(Encoding::Packed, fields)?, ..self.clone() })
    }

    /// The fields.
    pub fn fields(&self) -> &[FieldSpec] {
        self.catalog.fields()
    }

    /// How many ticks there are.
    pub fn ticks(&self) -> usize {
        self.ticks
    }

    /// The image at a tick, counted from 0.
    pub fn image(&self, tick: usize) -> &[u32] {
        &self.images[tick * self.catalog.words()..][..self.catalog.words()]
    }
}
