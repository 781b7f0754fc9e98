//! `completions`: a script with which a shell completes commands and flags.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use clap_complete::Shell;

#[derive(Debug, Args)]
pub struct Completions {
    /// The shell. For bash, put `source <(hivesync completions bash)` in ~/.bashrc
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut command: clap::Command) -> Result<()> {
        // Into memory first, since the generator panics on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "hivesync", &mut script);
        Ok(io::stdout().write_all(&script)?)
    }
}
