//! Lists a hive's files.

use std::sync::Arc;

use rustix::fs::Dir;

use super::directory::Directory;
use super::{FileName, Hive};
use crate::Result;

/// A hive's files in no order, read a few at a time. A file that exists throughout is listed.
#[derive(Debug)]
pub struct Listing {
    directory: Arc<Directory>,
    entries: Dir,
    hive_id: u32,
}

impl Iterator for Listing {
    type Item = Result<FileName>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let entry = match self.entries.next()? {
                Ok(entry) => entry,
                Err(errno) => return Some(Err(self.directory.error("list", "", errno))),
            };
            if let Some((id, file)) = FileName::parse(&entry.file_name().to_string_lossy())
                && id == self.hive_id
            {
                return Some(Ok(file));
            }
        }
    }
}

impl Hive {
    /// Begins to list this hive's files.
    pub fn listing(&self) -> Result<Listing> {
        let directory = self.directory.clone();
        let entries =
            Dir::read_from(&*directory).map_err(|errno| directory.error("list", "", errno))?;
        Ok(Listing { directory, entries, hive_id: self.id })
    }

    /// This hive's files, in order.
    pub fn files(&self) -> Result<Vec<FileName>> {
        let mut files = self.listing()?.collect::<Result<Vec<_>>>()?;
        files.sort();
        Ok(files)
    }
}
