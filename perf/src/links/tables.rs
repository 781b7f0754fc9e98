//! A table each way, from setting values until the reader has them.

use anyhow::Result;
use hivesync::{Array, Field, FieldSpec, TableReader, TableWriter};

use super::TIMEOUT;
use crate::{Link, Setup};

/// How many different ticks there are before they repeat.
const PATTERNS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    /// `latest`, and a copy of every value.
    Latest,
    /// `latest` of one field.
    LatestOfOne,
    /// `next`, which applies what changed.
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
    changes: Changes,
    copy: Vec<f32>,
    /// The last tick that `latest` has given.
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
        let array =
            (reading == Reading::Latest).then(|| reader.array("values", len)).transpose()?;
        let read = (reader.field("counter")?, array);
        let changes = Changes::new(len, changed - 1);
        Ok(Self { writer, written, reader, read, reading, changes, copy: vec![0.0; len], tick: 0 })
    }
}

impl Link for Tables {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        self.writer.set(self.written.0, Changes::value(sequence));
        for &index in self.changes.indices(sequence) {
            self.writer.set_element(self.written.1, index, Changes::value(sequence))?;
        }
        self.writer.commit()?;
        Ok(())
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let (counter, array) = self.read;
        if self.reading == Reading::Next {
            return Ok(self.reader.next(TIMEOUT)?.get(counter) == Changes::value(sequence));
        }
        // At a fixed rate, `latest` may have skipped ahead, and then this one has been read too.
        if sequence <= self.tick {
            return Ok(true);
        }
        self.reader.wait(TIMEOUT)?;
        let now = self.reader.latest()?;
        self.tick = now.tick();
        let expected = Changes::value(self.tick);
        let mut is_right = self.tick >= sequence && now.get(counter) == expected;
        if let Some(array) = array {
            now.read_array(array, &mut self.copy)?;
            let changed = self.changes.indices(self.tick).last();
            is_right &= changed.is_none_or(|&index| self.copy[index] == expected);
        }
        Ok(is_right)
    }
}
