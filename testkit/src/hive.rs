//! A hive of a test's own.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use hivesync::{Hive, Node, NodeBuilder};
use tempfile::TempDir;

/// A hive in a directory that goes when this is dropped. The hive's own directory does not exist
/// until someone joins.
#[derive(Debug)]
pub struct TestHive {
    parent: TempDir,
    path: PathBuf,
}

impl Default for TestHive {
    fn default() -> Self {
        Self::new()
    }
}

impl TestHive {
    /// In shared memory, where there is any.
    pub fn new() -> Self {
        let builder = || tempfile::Builder::new().prefix("hivesync-test-").clone();
        let parent = builder().tempdir_in("/dev/shm").or_else(|_| builder().tempdir()).unwrap();
        Self { path: parent.path().join("hive"), parent }
    }

    /// The hive.
    pub fn hive(&self) -> Hive {
        Hive::at(&self.path)
    }

    /// Its directory.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The directory around it, for a test's other files.
    pub fn scratch(&self) -> &Path {
        self.parent.path()
    }

    /// A node that has yet to join it.
    pub fn node(&self, name: &str) -> NodeBuilder {
        Node::builder(name).hive(&self.hive())
    }

    /// A node of it.
    #[track_caller]
    pub fn join(&self, name: &str) -> Node {
        self.node(name).join().unwrap()
    }

    /// Its files whose names contain `part`, in order.
    pub fn files(&self, part: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let matching = entries.filter(|entry| entry.file_name().to_string_lossy().contains(part));
        let mut files: Vec<_> = matching.map(|entry| entry.path()).collect();
        files.sort();
        files
    }

    /// Damages each place in the tables' files that holds `old`, and returns how many there were.
    pub fn replace_in_tables(&self, old: f64, new: f64) -> usize {
        let (old, new) = (&old.to_le_bytes(), &new.to_le_bytes());
        let mut count = 0;
        for path in self.files(".data.") {
            let bytes = fs::read(&path).unwrap();
            let file = fs::File::options().write(true).open(&path).unwrap();
            for (at, _) in bytes.windows(8).enumerate().filter(|(_, window)| window == old) {
                file.write_all_at(new, at as u64).unwrap();
                count += 1;
            }
        }
        count
    }

    /// The size of all its files.
    pub fn bytes(&self) -> u64 {
        self.files("").iter().filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum()
    }
}
