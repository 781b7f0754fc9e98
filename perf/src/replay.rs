//! Plays a trace into the table `t`, round and round.

use anyhow::Result;
use hivesync::{Hive, Node, TableWriter, Value};

use crate::codec::Trace;

pub(crate) struct Replay<'a> {
    trace: &'a Trace,
    first_row: usize,
    writer: TableWriter,
    values: Vec<Value>,
    last_image: Option<&'a [u32]>,
}

impl<'a> Replay<'a> {
    /// Commits the first tick.
    pub fn new(hive: &Hive, trace: &'a Trace, first_row: usize) -> Result<Self> {
        let node = Node::builder("writer").hive(hive).join()?;
        let writer = node.table("t").fields(trace.fields().to_vec()).create()?;
        let mut replay = Self { trace, first_row, writer, values: Vec::new(), last_image: None };
        replay.commit().map(|()| replay)
    }

    pub fn tick(&self) -> u64 {
        self.writer.tick()
    }

    /// Sets only the fields that have changed. Looking hundreds up by name would take longer than
    /// all that is to be measured.
    pub fn commit(&mut self) -> Result<()> {
        let image = self.trace.image((self.first_row + self.tick() as usize) % self.trace.ticks());
        let before = self.last_image.replace(image);
        let mut next_word = 0;
        for field in self.trace.fields() {
            let width = field.field_type().words();
            let words = next_word..next_word + field.value_count() * width;
            next_word = words.end;
            if before.is_some_and(|before| before[words.clone()] == image[words.clone()]) {
                continue;
            }
            self.values.clear();
            self.values.extend(
                words.step_by(width).map(|word| Value::load(field.field_type(), image, word)),
            );
            self.writer.set_values(field.name(), &self.values)?;
        }
        Ok(self.writer.commit().map(drop)?)
    }
}
