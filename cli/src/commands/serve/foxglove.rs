//! The Foxglove server's settings: flags that start with `--foxglove`, or a file's `[foxglove]` table.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use hivesync::Hive;
use hivesync_foxglove::{Config, DEFAULT_ORIGINS, Server};

use super::web::{is_loopback, listen, origin};
use crate::context::Usage;
use crate::log::log;
use crate::metrics;
use crate::text_file::read_secret;

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Foxglove")]
pub struct FoxgloveSettings {
    /// Serve live data to Foxglove, Lichtblick and PlotJuggler at HOST:PORT, such as 127.0.0.1:8765
    #[arg(long, value_name = "ADDR", value_parser = metrics::address)]
    pub foxglove: Option<SocketAddr>,
    /// Let viewers set parameters and call methods. Beyond loopback this needs --foxglove-key
    #[arg(long)]
    pub foxglove_write: bool,
    /// A file with a secret that viewers must have in their URL, as ?key=SECRET
    #[arg(long, value_name = "FILE")]
    pub foxglove_key: Option<PathBuf>,
    /// Let only pages of this origin connect [default: those of Foxglove and Lichtblick]
    #[arg(long, value_name = "ORIGIN", value_parser = origin)]
    pub foxglove_origin: Vec<String>,
}

pub fn start(address: SocketAddr, config: Config) -> Result<Server> {
    let server = Server::start(listen(address)?, config)?;
    log!(info, "Foxglove, Lichtblick and PlotJuggler can connect to ws://{}", server.address());
    Ok(server)
}

impl FoxgloveSettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            foxglove: self.foxglove.or(file.foxglove),
            foxglove_write: self.foxglove_write || file.foxglove_write,
            foxglove_key: self.foxglove_key.or(file.foxglove_key),
            foxglove_origin: [file.foxglove_origin, self.foxglove_origin].concat(),
        }
    }

    pub fn config(&self, address: SocketAddr, hive: &Hive) -> Result<Config> {
        let key = self.foxglove_key.as_deref().map(read_secret).transpose()?;
        let fits_a_url =
            |letter: char| letter.is_ascii_alphanumeric() || "-._~+/=".contains(letter);
        ensure!(
            key.iter().all(|key| key.chars().all(fits_a_url)),
            Usage("the Foxglove key goes into a URL; use only ASCII letters and digits".into())
        );
        if !is_loopback(address) && key.is_none() {
            ensure!(
                !self.foxglove_write,
                Usage(format!(
                    "other hosts can reach {address}, so writing needs --foxglove-key FILE"
                ))
            );
            log!(
                warn,
                "whoever can reach {address} can read the hive; --foxglove-key prevents that"
            );
        }
        let mut origins = self.foxglove_origin.clone();
        if origins.is_empty() {
            origins = DEFAULT_ORIGINS.map(String::from).into();
        }
        Ok(Config { hive: hive.clone(), origins, key, allows_writing: self.foxglove_write })
    }
}
