//! A table each way, from setting values until the reader has them.

use std::hint::black_box;

use anyhow::Result;
use hivesync::{Array, Field, FieldSpec, TableReader, TableWriter};

use super::TIMEOUT;
use crate::{Link, Setup};

/// How many different ticks there are before they repeat.
const PATTERNS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    /// `latest`, and a look at every value.
    Latest,
    /// `latest` of one field.
    LatestOfOne,
    /// `next`, which applies what changed. If that is every value, it looks at them all.
    Next,
}

/// Which elements of an array each tick changes, and to what.
pub struct Changes(Vec<Vec<usize>>);

impl Changes {
    pub fn new(len: usize, changed: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        Self((0..PATTERNS).map(|_| random.choose_multiple(0..len, changed)).collect())
    }

    #[inline(always)]
    pub fn indices(&self, sequence: u64) -> &[usize] {
        &self.0[sequence as usize % PATTERNS]
    }

    #[inline(always)]
    pub fn value(sequence: u64) -> f32 {
        1.0 + (sequence % 4096) as f32 / 1024.0
    }
}

/// The table is a counter and an array.
pub struct Tables {
    writer: TableWriter,
    written: (Field<f32>, Array<f32>),
    reader: TableReader,
    read: (Field<f32>, Option<Array<f32>>),
    reading: Reading,
    /// None if each tick changes every value.
    changes: Option<Changes>,
    /// The array, for such a tick.
    values: Vec<f32>,
    /// The last tick that was read.
    tick: u64,
}

impl Tables {
    pub fn open(setup: &Setup, changed: usize, reading: Reading) -> Result<Self> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        let len = setup.bytes / 4 - 1;
        let fields = [FieldSpec::f32("counter"), FieldSpec::f32("values").array(len)];
        let mut writer = node.table(&own).fields(fields).create()?;
        let mut reader = node.watch(&other)?;
        let written = (writer.field("counter")?, writer.array("values", len)?);
        let changes = (changed <= len).then(|| Changes::new(len, changed - 1));
        let reads_all = reading == Reading::Latest || changes.is_none();
        let array = reads_all.then(|| reader.array("values", len)).transpose()?;
        let read = (reader.field("counter")?, array);
        let values = vec![0.0; len];
        Ok(Self { writer, written, reader, read, reading, changes, values, tick: 0 })
    }
}

impl Link for Tables {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        let (counter, array) = self.written;
        let value = Changes::value(sequence);
        self.writer.set(counter, value);
        if let Some(changes) = &self.changes {
            for &index in changes.indices(sequence) {
                self.writer.set_element(array, index, value)?;
            }
        } else {
            self.values.fill(value);
            self.writer.set_array(array, &self.values)?;
        }
        self.writer.commit()?;
        Ok(())
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let (counter, array) = self.read;
        // At a fixed rate, `latest` may have skipped ahead, and then this one has been read too.
        if sequence <= self.tick {
            return Ok(true);
        }
        let now = if self.reading == Reading::Next {
            *self.reader.next(TIMEOUT)?
        } else {
            self.reader.wait(TIMEOUT)?;
            self.reader.latest()?
        };
        self.tick = now.tick();
        if let Some(array) = array {
            black_box(now.elements(array).fold(0, |all, value| all ^ value.to_bits()));
        }
        Ok(self.tick >= sequence && now.get(counter) == Changes::value(self.tick))
    }
}
