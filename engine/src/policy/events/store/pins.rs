//! Large events that are being read and could be replaced meanwhile. Over a slow link, one that changes
//! often would otherwise never arrive.

use std::collections::HashMap;

use super::super::calls::Mark;
use super::archive::Archive;
use super::mark::is_lasting;
use crate::Result;

const MAX_BYTES: usize = 64 << 20;
/// How long one stays unread.
const PATIENCE_NS: u64 = 60_000_000_000;

#[derive(Debug)]
struct Pin {
    kind: u16,
    parts: Vec<Vec<u8>>,
    read_at: u64,
}

#[derive(Debug, Default)]
pub(super) struct Pins(HashMap<Mark, Pin>);

impl Pins {
    /// As [`Archive::part`]. The first part of a replaceable event pins the others.
    pub fn part(
        &mut self,
        archive: &Archive,
        (mark, part): (Mark, usize),
        now: u64,
    ) -> Result<Option<(u16, Vec<u8>)>> {
        if part == 0 && is_lasting(&mark) && !self.0.contains_key(&mark) {
            let all = (0..)
                .map_while(|part| archive.part(&mark, part).transpose())
                .collect::<Result<Vec<_>>>()?;
            let Some(&(kind, _)) = all.first() else { return Ok(None) };
            self.0.insert(
                mark,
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
        let Some(pin) = self.0.get_mut(&mark) else { return archive.part(&mark, part) };
        pin.read_at = now;
        Ok(pin.parts.get(part).map(|bytes| (pin.kind, bytes.clone())))
    }

    pub fn expire(&mut self, now: u64) {
        self.0.retain(|_, pin| now - pin.read_at < PATIENCE_NS);
    }
}
