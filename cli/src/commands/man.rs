//! `man`: writes the manual pages that packages install.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

#[derive(Debug, Args)]
pub struct Man {
    /// Where to write a page for each command
    directory: PathBuf,
}

impl Man {
    pub fn run(self, command: clap::Command) -> Result<()> {
        fs::create_dir_all(&self.directory)
            .and_then(|()| clap_mangen::generate_to(command, &self.directory))
            .with_context(|| format!("cannot write the pages into {}", self.directory.display()))
    }
}
