//! `scout`: the hives on a Zenoh network.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use crate::context::seconds;
use crate::output;

#[derive(Debug, Args)]
pub struct Scout {
    /// A configuration of Zenoh's own
    #[arg(long, value_name = "CONFIG")]
    zenoh: PathBuf,
    /// How long to listen
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    seconds: Duration,
    /// Print one JSON object a hive
    #[arg(long)]
    json: bool,
}

#[cfg(not(feature = "zenoh"))]
pub fn without_zenoh(purpose: impl std::fmt::Display) -> anyhow::Error {
    let remedy = "install it with `--features zenoh`";
    crate::context::Usage(format!("this build has no Zenoh for {purpose}; {remedy}")).into()
}

#[cfg(not(feature = "zenoh"))]
fn hives(config: &Path, _: Duration) -> Result<Vec<[String; 2]>> {
    Err(without_zenoh(format_args!("{config:?}")))
}

#[cfg(feature = "zenoh")]
fn hives(config: &Path, time: Duration) -> Result<Vec<[String; 2]>> {
    let hives = hivesync_netbridge::ZenohConfig::from_file(config)?.scout(time)?;
    Ok(hives.into_iter().map(|hive| [hive.name, hive.key.to_string()]).collect())
}

impl Scout {
    pub fn run(self) -> Result<()> {
        let hives = hives(&self.zenoh, self.seconds)?;
        let mut out = output::stdout();
        if hives.is_empty() {
            output::notice("no hive has shown itself");
        }
        for [name, key] in hives {
            match self.json {
                true => output::json_line(&mut out, &json!({ "name": name, "key": key }))?,
                false => writeln!(out, "{name}={key}")?,
            }
        }
        Ok(out.flush()?)
    }
}
