//! Joining a Zenoh network.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use hivesync_netbridge::Config;

use crate::context::{Usage, seconds};

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Zenoh")]
pub struct ZenohSettings {
    /// Join a Zenoh network, with this Zenoh configuration file. Links to the peers that are found
    /// there open when there is something to carry
    #[arg(long, value_name = "CONFIG")]
    pub zenoh: Option<PathBuf>,
    /// This hive's name on the Zenoh network [default: the host's name]
    #[arg(long, value_name = "NAME")]
    pub zenoh_name: Option<String>,
    /// Close a link over Zenoh after it has been idle for this long [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub zenoh_linger: Option<Duration>,
}

#[cfg(feature = "zenoh")]
fn host_name() -> String {
    let host = rustix::system::uname();
    let is_allowed = |c: &char| c.is_ascii_alphanumeric() || "-_".contains(*c);
    let name: String = host
        .nodename()
        .to_string_lossy()
        .chars()
        .take_while(is_allowed)
        .take(hivesync::limits::MAX_HIVE_NAME_BYTES)
        .collect();
    if hivesync::Hive::new(&name).is_ok() && !name.is_empty() { name } else { "hive".into() }
}

impl ZenohSettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            zenoh: self.zenoh.or(file.zenoh),
            zenoh_name: self.zenoh_name.or(file.zenoh_name),
            zenoh_linger: self.zenoh_linger.or(file.zenoh_linger),
        }
    }

    pub fn apply(&self, config: Config) -> Result<Config> {
        let Some(path) = &self.zenoh else {
            ensure!(
                *self == Self::default(),
                Usage("Zenoh has settings but no configuration; give --zenoh CONFIG".into())
            );
            return Ok(config);
        };
        #[cfg(feature = "zenoh")]
        {
            use hivesync_netbridge::ZenohConfig;
            let zenoh = ZenohConfig::from_file(path)?
                .name(&self.zenoh_name.clone().unwrap_or_else(host_name));
            Ok(config.zenoh(self.zenoh_linger.into_iter().fold(zenoh, ZenohConfig::linger)))
        }
        #[cfg(not(feature = "zenoh"))]
        Err(crate::commands::scout::without_zenoh(format_args!("{path:?}")))
    }
}
