//! A struct of 32 bytes each way, from writing it until the reader has its own.

use anyhow::Result;
use hivesync::{Data, TypedReader, TypedWriter};

use super::{Reading, TIMEOUT};
use crate::{Link, Setup};

#[derive(Data, PartialEq)]
struct Joint {
    count: u64,
    position: f64,
    velocity: f64,
    effort: f64,
}

impl Joint {
    #[inline(always)]
    fn standing_for(sequence: u64) -> Self {
        let value = sequence as f64;
        Self { count: sequence, position: value, velocity: value, effort: value }
    }
}

pub struct Structs {
    writer: TypedWriter<Joint>,
    reader: TypedReader<Joint>,
    reading: Reading,
    /// The last tick that was read.
    tick: u64,
}

impl Structs {
    pub fn open(setup: &Setup, reading: Reading) -> Result<Self> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        Ok(Self { writer: node.writer(&own)?, reader: node.reader(&other)?, reading, tick: 0 })
    }
}

impl Link for Structs {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        self.writer.write(&Joint::standing_for(sequence))?;
        Ok(())
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        // At a fixed rate, `latest` may have skipped ahead, and then this one has been read too.
        if sequence <= self.tick {
            return Ok(true);
        }
        let read = if self.reading == Reading::Next {
            self.reader.next(TIMEOUT)?
        } else {
            self.reader.wait(TIMEOUT)?;
            self.reader.latest()?
        };
        self.tick = read.tick();
        Ok(self.tick >= sequence && read.value == Joint::standing_for(self.tick))
    }
}
