//! The writer of a ROS topic, whose messages may have any size.

use std::time::{Duration, Instant};

use anyhow::Result;
use rustdds::Timestamp;
use rustdds::bytes::Bytes;

use super::endpoints::Writer;
use super::graph::Endpoint;
use super::pacing::{MIN_PACED_BYTES, Numbered, Pacer};

/// A reader acknowledges a message when the library next asks, which is within 100 ms.
const REPEAT_PERIOD: Duration = Duration::from_millis(300);
const MAX_REPEATS: u32 = 3;

/// The newest message, if it is a large one.
struct Large {
    message: Bytes,
    written_at: Timestamp,
    sent_at: Instant,
    repeats: u32,
}

pub struct TopicWriter {
    writer: Writer,
    pacer: Option<Pacer>,
    sequence: i64,
    large: Option<Large>,
}

impl TopicWriter {
    pub fn new(writer: Writer) -> Self {
        Self { writer, pacer: None, sequence: 0, large: None }
    }

    fn pace(&mut self, sequence: i64, readers: &[Endpoint]) -> Result<()> {
        let Some(large) = &mut self.large else { return Ok(()) };
        let pacer = match &mut self.pacer {
            Some(pacer) => pacer,
            None => self.pacer.insert(Pacer::new()?),
        };
        let (writer, written_at) = (self.writer.guid(), large.written_at);
        pacer.send(Numbered { writer, sequence, written_at, message: &large.message }, readers);
        large.sent_at = Instant::now();
        Ok(())
    }

    /// Returns false if the window is full. The writer must not be used after that, since local nodes
    /// may have had this message's number.
    pub fn write(&mut self, message: Vec<u8>, readers: &[Endpoint]) -> Result<bool> {
        let message = Writer::checked(message)?;
        self.large = (message.len() >= MIN_PACED_BYTES).then(|| Large {
            message: message.clone(),
            written_at: Timestamp::now(),
            sent_at: Instant::now(),
            repeats: 0,
        });
        self.pace(self.sequence + 1, readers)?;
        let Some(sequence) = self.writer.write_checked(message, None)? else { return Ok(false) };
        self.sequence = sequence;
        Ok(true)
    }

    /// Sends the newest message again if it is large and a reader still lacks it, as a latched topic's
    /// late subscriber does. Call it often.
    pub fn repair(&mut self, readers: &[Endpoint]) -> Result<()> {
        let Some(large) = &mut self.large else { return Ok(()) };
        if large.sent_at.elapsed() < REPEAT_PERIOD {
            return Ok(());
        }
        if readers.iter().any(|reader| reader.seen_at > large.sent_at) {
            large.repeats = 0;
        }
        if large.repeats < MAX_REPEATS && !self.writer.is_acknowledged() {
            large.repeats += 1;
            self.pace(self.sequence, readers)?;
        }
        Ok(())
    }
}
