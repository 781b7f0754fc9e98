//! Where a hive was made. Every process gets the same answer, wherever it has the hive mounted.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::Region;

const NAME_BYTES: usize = 32;

/// A hive's directory as its first user saw it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    /// A hash of the path.
    pub path_hash: u64,
    /// The `NAME` of `/dev/shm/hivesync-NAME`, or empty. Shared memory gave it, so it may be any text.
    pub name: String,
}

impl Origin {
    pub(super) fn of(directory: &Path) -> Self {
        let path = directory.canonicalize().unwrap_or_else(|_| directory.into());
        let name = path.to_str().and_then(|path| path.strip_prefix("/dev/shm/hivesync-"));
        Self {
            path_hash: crate::hash(path.as_os_str().as_bytes()),
            name: name.filter(|name| name.len() <= NAME_BYTES).unwrap_or_default().into(),
        }
    }

    pub(super) fn write(&self, words: &Region) {
        words.write(1, self.name.as_bytes());
        words.store(0, self.path_hash);
    }

    pub(super) fn read(words: &Region) -> Self {
        let mut name = [0; NAME_BYTES];
        words.read(1, &mut name);
        let name = String::from_utf8_lossy(&name).trim_end_matches('\0').into();
        Self { path_hash: words.load(0), name }
    }
}
