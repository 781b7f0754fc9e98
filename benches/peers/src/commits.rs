//! A writer flat out, with readers attached. It never waits, so its time is its CPU time.

use std::ops::Range;

use anyhow::Result;
use hivesync::{Field, TableReader, TableWriter};
use hivesync_perf::links::TIMEOUT;
use hivesync_perf::{Link, Setup, Side};

const FIELDS: usize = 8;

pub struct Commits {
    writer: TableWriter,
    fields: Vec<Field<f64>>,
    /// They poll in turn.
    readers: Vec<(TableReader, Field<f64>)>,
    _stopped: Vec<TableReader>,
}

impl Commits {
    pub fn open(setup: &Setup, polling: usize, stopped: usize) -> Result<Self> {
        let (node, (own, other)) = (setup.join()?, setup.names());
        let names: Vec<_> = (0..FIELDS).map(|index| format!("v{index}")).collect();
        let mut writer = node.table(&own).fields(names.iter().map(String::as_str)).create()?;
        let fields = names.iter().map(|name| writer.field(name)).collect::<Result<_, _>>()?;
        let (polling, stopped) = if setup.side == Side::Echo { (polling, stopped) } else { (1, 0) };
        let attach = |_| -> Result<_> {
            let mut reader = node.watch(&other)?;
            let field = reader.field("v0")?;
            // Its first look maps the table, if that is there.
            let _ = reader.latest();
            Ok((reader, field))
        };
        Ok(Self {
            writer,
            fields,
            readers: (0..polling).map(attach).collect::<Result<_>>()?,
            _stopped: (0..stopped).map(|it| Ok(attach(it)?.0)).collect::<Result<_>>()?,
        })
    }
}

impl Link for Commits {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        self.fields.iter().for_each(|&field| self.writer.set(field, sequence as f64));
        self.writer.commit()?;
        Ok(())
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        loop {
            for (reader, field) in &mut self.readers {
                reader.wait(TIMEOUT)?;
                let seen = reader.latest()?.get(*field);
                if seen >= sequence as f64 {
                    return Ok(seen == sequence as f64);
                }
            }
        }
    }

    fn receive_all(&mut self, sequences: Range<u64>) -> Result<bool> {
        self.receive(sequences.end - 1)
    }
}
