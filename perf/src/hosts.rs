//! Hives that stand for hosts, and their bridges, on loopback.

use std::io::{self, BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use hivesync::{Hive, SecretKey};
use hivesync_netbridge::{Config, Url};

use crate::child::Child;

/// An embedded bridge stands still while the other cases run.
const TIMEOUT: Duration = Duration::from_secs(600);

/// The directory in a run's hive that holds its further hives.
pub fn other_hives(run: &Hive) -> PathBuf {
    run.path().join("hosts")
}

#[derive(Debug)]
pub(crate) struct Host {
    pub hive: Hive,
    pub key: SecretKey,
}

impl Host {
    /// Makes its key, or takes the one that the other process has made.
    pub fn new(run: &Hive, name: &str) -> Result<Self> {
        let hive = Hive::at(other_hives(run).join(name));
        std::fs::create_dir_all(hive.path())?;
        let file = hive.path().join("key");
        if !file.exists() {
            SecretKey::generate()?.save(&file)?;
        }
        Ok(Self { key: SecretKey::load(file)?, hive })
    }

    pub fn config(&self) -> Config {
        Config::new(self.key.clone()).hive(&self.hive).timeout(TIMEOUT)
    }

    /// Leaves word of where it listens, for the other process.
    pub fn post(&self, address: impl ToString) -> io::Result<()> {
        std::fs::write(self.hive.path().join("address"), address.to_string())
    }

    pub fn address(&self) -> io::Result<String> {
        std::fs::read_to_string(self.hive.path().join("address"))
    }

    /// This program's `serve`, for this hive and key.
    pub fn server(&self) -> io::Result<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["serve", "--with-parent", "--hive"]).arg(self.hive.path());
        command.arg("--key").arg(self.hive.path().join("key"));
        Ok(command)
    }

    /// Runs this program's `serve` with these arguments too, and returns where it listens.
    pub fn serve(&self, arguments: &[String]) -> Result<(Child, Url)> {
        let mut command = self.server()?;
        command.args(["--link-timeout", "600", "--listen", "tcp://127.0.0.1:0"]);
        let mut child = Child(command.args(arguments).stderr(Stdio::piped()).spawn()?);
        let mut said = String::new();
        BufReader::new(child.0.stderr.take().context("no pipe")?).read_line(&mut said)?;
        let (_, url) =
            said.split_once("listening on").with_context(|| format!("`serve` says {said}"))?;
        Ok((child, url.parse()?))
    }
}
