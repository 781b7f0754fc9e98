//! The files that a node has mapped, so that its handles to one file share one mapping.
//!
//! Each further mapping would take entries of the TLB. AMD's first-level caches also hold a line
//! under only one address at a time, so that the handles would evict each other's.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use memmap2::MmapRaw;
use rustix::fs::Stat;

use crate::Result;

/// A file's name, device, inode and size. While a file is mapped, no other gets its inode.
type Identity = (String, u64, u64, i64);

#[derive(Debug, Default)]
pub(super) struct Mappings(Mutex<HashMap<Identity, Weak<MmapRaw>>>);

impl Mappings {
    /// The file's mapping, which `map` makes unless one is in use.
    pub fn get_or_map(
        &self,
        name: &str,
        stat: &Stat,
        map: impl FnOnce() -> Result<MmapRaw>,
    ) -> Result<Arc<MmapRaw>> {
        // Sharing is optional, so no thread waits for another, nor a forked child for ever.
        let Ok(mut known) = self.0.try_lock() else { return map().map(Arc::new) };
        let identity = (name.to_owned(), stat.st_dev, stat.st_ino, stat.st_size);
        if let Some(mapping) = known.get(&identity).and_then(Weak::upgrade) {
            return Ok(mapping);
        }
        if known.len() == known.capacity() {
            known.retain(|_, mapping| mapping.strong_count() > 0);
        }
        let mapping = Arc::new(map()?);
        known.insert(identity, Arc::downgrade(&mapping));
        Ok(mapping)
    }
}
