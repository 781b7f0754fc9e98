//! A hive for one run of `demo` or `bench`, which leaves the user's own alone.

use std::fs;
use std::path::Path;

use anyhow::Result;
use hivesync::Hive;

use crate::context::{Context, unique_name};

const PREFIX: &str = "hivesync-scratch";

/// Removed when dropped, or by the next run if this one is killed.
#[derive(Debug)]
pub struct Scratch {
    pub hive: Hive,
    /// Keeps other runs from taking the hive for abandoned.
    member: Option<hivesync::Node>,
}

fn remove_if_unused(path: &Path) {
    if Hive::at(path).clean().is_ok_and(|cleaned| !cleaned.in_use) {
        // The bridge's benchmarks keep further hives in it.
        let others = hivesync_perf::other_hives(&Hive::at(path));
        let _ = fs::remove_dir_all(others);
        let _ = fs::remove_dir(path);
    }
}

impl Scratch {
    /// Beside the context's hive, so that `--hive` chooses the file system.
    pub fn new(context: &Context) -> Result<Self> {
        let parent = std::path::absolute(context.hive.path())?;
        let parent = if context.hive_is_given && parent.is_dir() {
            &parent
        } else {
            parent.parent().unwrap_or(&parent)
        };
        for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
            // The "+" is in no hive's name.
            if entry.file_name().to_string_lossy().starts_with(&format!("{PREFIX}+"))
                && entry.file_type()?.is_dir()
            {
                remove_if_unused(&entry.path());
            }
        }
        let hive = Hive::at(parent.join(unique_name(&format!("{PREFIX}+"))));
        Ok(Self { member: Some(hivesync::Node::builder("scratch").hive(&hive).join()?), hive })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.member = None;
        remove_if_unused(self.hive.path());
    }
}
