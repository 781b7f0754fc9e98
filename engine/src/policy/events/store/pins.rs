//! Keeps large events in memory while they are read, since they could be replaced meanwhile. Over a
//! slow link, an event that changes often would otherwise never arrive.

use std::collections::HashMap;

use super::super::calls::EventKey;
use super::archive::Archive;
use super::event_key::is_lasting;
use crate::Result;

const MAX_BYTES: usize = 64 << 20;
/// How long one stays unread.
const TIMEOUT_NS: u64 = 60_000_000_000;

#[derive(Debug)]
struct Pin {
    kind: u16,
    parts: Vec<Vec<u8>>,
    read_at: u64,
}

#[derive(Debug, Default)]
pub(super) struct Pins(HashMap<EventKey, Pin>);

impl Pins {
    /// As [`Archive::part`]. The first part of a replaceable event pins the others.
    pub fn part(
        &mut self,
        archive: &Archive,
        event_key: EventKey,
        part: usize,
        now: u64,
    ) -> Result<Option<(u16, Vec<u8>)>> {
        if part == 0 && is_lasting(&event_key) && !self.0.contains_key(&event_key) {
            let all = (0..)
                .map_while(|part| archive.part(&event_key, part).transpose())
                .collect::<Result<Vec<_>>>()?;
            let Some(&(kind, _)) = all.first() else { return Ok(None) };
            self.0.insert(
                event_key,
                Pin {
                    kind,
                    parts: all.into_iter().map(|(_, bytes)| bytes).collect(),
                    read_at: now,
                },
            );
            while self.0.values().flat_map(|pin| &pin.parts).map(Vec::len).sum::<usize>()
                > MAX_BYTES
                && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, pin)| pin.read_at)
            {
                self.0.remove(&oldest);
            }
        }
        let Some(pin) = self.0.get_mut(&event_key) else { return archive.part(&event_key, part) };
        pin.read_at = now;
        Ok(pin.parts.get(part).map(|bytes| (pin.kind, bytes.clone())))
    }

    pub fn expire(&mut self, now: u64) {
        self.0.retain(|_, pin| now - pin.read_at < TIMEOUT_NS);
    }
}
