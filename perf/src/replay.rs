//! Plays a trace into the table `t`, round and round.

use anyhow::Result;
use hivesync::{Hive, Node, TableWriter, Value};

use crate::codec::Trace;

pub(crate) struct Replay<'a> {
    trace: &'a Trace,
    first_row: usize,
    writer: TableWriter,
    values: Vec<Value>,
}

impl<'a> Replay<'a> {
    /// Commits the first tick.
    pub fn new(hive: &Hive, trace: &'a Trace, first_row: usize) -> Result<Self> {
        let node = Node::builder("writer").hive(hive).join()?;
        let writer = node.table("t").fields(trace.fields().to_vec()).create()?;
        let mut replay = Self { trace, first_row, writer, values: Vec::new() };
        replay.commit().map(|()| replay)
    }

    pub fn tick(&self) -> u64 {
        self.writer.tick()
    }

    pub fn commit(&mut self) -> Result<()> {
        let image = self.trace.image((self.first_row + self.tick() as usize) % self.trace.ticks());
        let mut word = 0;
        for field in self.trace.fields() {
            let words = (word..).step_by(field.field_type().words()).take(field.value_count());
            self.values.clear();
            self.values.extend(words.map(|word| Value::load(field.field_type(), image, word)));
            self.writer.set_values(field.name(), &self.values)?;
            word += self.values.len() * field.field_type().words();
        }
        Ok(self.writer.commit().map(drop)?)
    }
}
