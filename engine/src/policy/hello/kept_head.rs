//! The head of a copy, kept in a small table of its own. That outlives the replicator as the copy does.

use super::Head;
use crate::{Field, FieldSpec, Node, Result, TableWriter};

const FIELDS: [&str; 4] = ["source", "epoch", "tick", "checksum"];

#[derive(Debug)]
pub(super) struct KeptHead {
    writer: TableWriter,
    fields: [Field<u64>; 4],
    /// A hash of the name of the table that is copied. Another table's epochs say nothing of this one's.
    source: u64,
    head: Option<Head>,
}

/// With a hash, since the copy's own name may be as long as names can be.
fn table_name(copy: &str) -> String {
    format!("hivesync/hello/{:016x}", hivesync_shm::hash(copy.as_bytes()))
}

fn read(node: &Node, table: &str) -> Result<(u64, Head)> {
    let mut reader = node.watch(table)?;
    let [source, epoch, tick, checksum] = FIELDS.map(|name| reader.field::<u64>(name));
    let fields = [source?, epoch?, tick?, checksum?];
    let values = reader.latest()?;
    let [source, epoch, tick, checksum] = fields.map(|field| values.get(field));
    Ok((source, Head { epoch, tick, checksum }))
}

impl KeptHead {
    pub fn open(node: &Node, source: &str, copy: &str) -> Result<Self> {
        let (table, source) = (table_name(copy), hivesync_shm::hash(source.as_bytes()));
        // One that is missing or damaged only costs the epoch.
        let head = read(node, &table).ok().filter(|kept| kept.0 == source).map(|kept| kept.1);
        let mut writer = node.table(&table).fields(FIELDS.map(FieldSpec::u64)).create()?;
        let [first, epoch, tick, checksum] = FIELDS.map(|name| writer.field::<u64>(name));
        Ok(Self { fields: [first?, epoch?, tick?, checksum?], source, writer, head })
    }

    /// The head that was kept, if it is that of this data.
    pub fn head_like(&self, held: Head) -> Option<Head> {
        self.head.filter(|head| head.is_like(held))
    }

    pub fn keep(&mut self, head: Head) -> Result<()> {
        if self.head != Some(head) {
            for (field, value) in
                self.fields.into_iter().zip([self.source, head.epoch, head.tick, head.checksum])
            {
                self.writer.set(field, value);
            }
            self.writer.commit()?;
            self.head = Some(head);
        }
        Ok(())
    }
}
