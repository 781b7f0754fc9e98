//! A register whose last writer wins.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde_bytes::ByteBuf;

use crate::{Key, time};

/// Bytes for which the last writer wins. If two writes have the same time, the greater key wins.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct LwwRegister(BTreeMap<Key, Option<(u64, ByteBuf)>>);

super::crdt!(LwwRegister, "lww-register", Option<(u64, ByteBuf)>);

impl LwwRegister {
    fn winner(&self) -> Option<(u64, Key, &[u8])> {
        let writes = self.0.iter().filter_map(|(&author, write)| Some((author, write.as_ref()?)));
        writes.map(|(author, (at, value))| (*at, author, value.as_slice())).max()
    }

    /// Writes a value. It comes after every write that this replica knows, even if `at` is earlier.
    pub fn set(&mut self, author: Key, value: impl Into<Vec<u8>>, at: SystemTime) {
        let at = time::to_ns(at).max(self.winner().map_or(0, |(last, ..)| last.saturating_add(1)));
        self.0.insert(author, Some((at, value.into().into())));
    }

    /// The value, and who has written it.
    pub fn get(&self) -> Option<(&[u8], Key)> {
        self.winner().map(|(_, author, value)| (value, author))
    }
}
