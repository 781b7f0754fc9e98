//! `scout`: the hives on the local network, or on a Zenoh network.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use hivesync_netbridge::{Announcement, scout_mdns};
use serde_json::json;

use crate::context::seconds;
use crate::output;

const ZENOH_TIME: Duration = Duration::from_secs(1);
/// A hive answers at most once a second, so it may pass over the first query.
const MDNS_TIME: Duration = Duration::from_secs(2);

#[derive(Debug, Args)]
pub struct Scout {
    /// Ask the Zenoh network that this configuration of Zenoh's own describes [default: ask the local
    /// network by mDNS]
    #[arg(long, value_name = "CONFIG")]
    zenoh: Option<PathBuf>,
    /// How long to listen [default: 2, or 1 with --zenoh]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    seconds: Option<Duration>,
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
        match &self.zenoh {
            Some(config) => self.list_zenoh(config),
            None => self.list_mdns(),
        }
    }

    fn list_zenoh(&self, config: &Path) -> Result<()> {
        let hives = hives(config, self.seconds.unwrap_or(ZENOH_TIME))?;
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

    fn list_mdns(&self) -> Result<()> {
        let hives = scout_mdns(self.seconds.unwrap_or(MDNS_TIME))?;
        let mut out = output::stdout();
        if hives.is_empty() {
            output::notice("no hive has shown itself; `serve --announce NAME` makes one do so");
        }
        for Announcement { name, key, addresses, .. } in hives {
            let addresses = Vec::from_iter(addresses.iter().map(ToString::to_string));
            if self.json {
                let hive = json!({ "name": name, "key": key.to_string(), "addresses": addresses });
                output::json_line(&mut out, &hive)?;
            } else {
                writeln!(out, "{name}={key} {}", addresses.join(" "))?;
            }
        }
        Ok(out.flush()?)
    }
}
