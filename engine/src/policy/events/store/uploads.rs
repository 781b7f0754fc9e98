//! Events that are published in parts.

use std::collections::HashMap;
use std::time::SystemTime;

use hivesync_codec::event::MAX_EVENT_BYTES;

use super::super::calls::Publish;
use crate::policy::tokens::MAX_TOKEN_BYTES;
use crate::{Error, Fault, Key, Result};

/// The most bytes of unfinished events.
const MAX_BYTES: usize = 128 << 20;
/// One whose next part takes this long is forgotten.
const TIMEOUT_NS: u64 = 120_000_000_000;
/// The same, while others wait for its room.
const CROWDED_TIMEOUT_NS: u64 = 5_000_000_000;

#[derive(Debug)]
struct Upload {
    len: usize,
    bytes: Vec<u8>,
    began: SystemTime,
    touched_at: u64,
}

#[derive(Debug, Default)]
pub(super) struct Uploads(HashMap<Key, Upload>);

pub(super) fn busy(why: &str) -> Error {
    Fault::new(Fault::BUSY, format!("the store {why}; try again")).into()
}

impl Uploads {
    /// Returns the envelope once it is whole, and when it began to come. A sender has one at a time.
    pub fn add(
        &mut self,
        sender: Key,
        (len, at, part): Publish<'_>,
        now: u64,
    ) -> Result<Option<(Vec<u8>, SystemTime)>> {
        Error::check_size("the event", len, 2 + MAX_TOKEN_BYTES + MAX_EVENT_BYTES)?;
        if (at, len) == (0, part.len()) {
            return Ok(Some((part.to_vec(), SystemTime::now())));
        }
        let mut upload = match self.0.remove(&sender) {
            _ if at == 0 => self.begin(len, now)?,
            Some(upload)
                if (upload.len, upload.bytes.len()) == (len, at) && at + part.len() <= len =>
            {
                upload
            }
            _ => return Err(busy("has lost the start of this event")),
        };
        upload.bytes.extend_from_slice(part);
        if upload.bytes.len() >= len {
            return Ok(Some((upload.bytes, upload.began)));
        }
        self.0.insert(sender, Upload { touched_at: now, ..upload });
        Ok(None)
    }

    fn begin(&mut self, len: usize, now: u64) -> Result<Upload> {
        let has_room =
            |all: &Self| all.0.values().map(|it| it.len).sum::<usize>() + len <= MAX_BYTES;
        if !has_room(self) {
            self.0.retain(|_, upload| now - upload.touched_at < CROWDED_TIMEOUT_NS);
        }
        let upload = has_room(self).then(|| Upload {
            len,
            bytes: Vec::with_capacity(len),
            began: SystemTime::now(),
            touched_at: now,
        });
        upload.ok_or_else(|| busy("is receiving too many large events"))
    }

    pub fn expire(&mut self, now: u64) {
        self.0.retain(|_, upload| now - upload.touched_at < TIMEOUT_NS);
    }
}

#[cfg(test)]
mod tests {
    use serde_bytes::Bytes;

    use super::*;

    #[test]
    fn an_event_that_comes_slowly_is_judged_by_when_it_began_to_come() {
        let (mut uploads, sender) = (Uploads::default(), Key::from_bytes([1; 32]));
        assert!(uploads.add(sender, (4, 0, Bytes::new(b"ab")), 0).unwrap().is_none());
        let meanwhile = SystemTime::now();
        std::thread::sleep(std::time::Duration::from_millis(1));
        let (bytes, at) = uploads.add(sender, (4, 2, Bytes::new(b"cd")), 1).unwrap().unwrap();
        assert!(bytes == b"abcd" && at <= meanwhile);
    }
}
