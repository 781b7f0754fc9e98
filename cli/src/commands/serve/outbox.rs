//! The outbox's settings, and the outbox as a service of `serve`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use hivesync::policy::outbox::{Outbox, OutboxBuilder};
use serde::Deserialize;
use toml::Spanned;

use super::service::Service;
use crate::context::span;
use crate::log::log;
use crate::toml_values::{Fault, Span, at};
use crate::units::parse_size;

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Outbox")]
pub struct OutboxSettings {
    /// Keep the messages of `send --durable` in this directory until their receivers have them
    #[arg(long, value_name = "DIR")]
    pub outbox: Option<PathBuf>,
    /// Refuse more once they take this much, such as 2GiB [default: 256MiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    outbox_max_bytes: Option<u64>,
    /// The time to live of those that have none of their own, such as 12h [default: 7d]
    #[arg(long, value_name = "TIME", value_parser = span)]
    outbox_time_to_live: Option<Duration>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a number of bytes, or a size such as \"2GiB\"")]
enum Size {
    Bytes(u64),
    Text(String),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [outbox], with its directory")]
pub struct OutboxTable {
    directory: PathBuf,
    max_bytes: Option<Spanned<Size>>,
    time_to_live: Option<Spanned<Span>>,
}

impl OutboxTable {
    pub fn into_settings(self, directory: &Path) -> Result<OutboxSettings, Fault> {
        let bytes = |size: &Size| match size {
            Size::Bytes(bytes) => parse_size(&bytes.to_string()),
            Size::Text(text) => parse_size(text),
        };
        Ok(OutboxSettings {
            outbox: Some(directory.join(self.directory)),
            outbox_max_bytes: self
                .max_bytes
                .map(|it| at(&it.span(), bytes(it.get_ref())))
                .transpose()?,
            outbox_time_to_live: self
                .time_to_live
                .map(|it| at(&it.span(), it.get_ref().parse()))
                .transpose()?,
        })
    }
}

impl OutboxSettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            outbox: self.outbox.or(file.outbox),
            outbox_max_bytes: self.outbox_max_bytes.or(file.outbox_max_bytes),
            outbox_time_to_live: self.outbox_time_to_live.or(file.outbox_time_to_live),
        }
    }

    /// What would silently have no effect.
    pub fn missing_setting(&self) -> Option<&'static str> {
        (self.outbox.is_none() && *self != Self::default())
            .then_some("the outbox has settings but no directory; give --outbox DIR")
    }

    /// Starts the outbox, if there is to be one.
    pub fn start(&self, hive: &hivesync::Hive) -> Option<(Service<Outbox>, Option<anyhow::Error>)> {
        let directory = self.outbox.clone()?;
        let builder = Outbox::builder(&directory).hive(hive);
        let builder = self.outbox_max_bytes.into_iter().fold(builder, OutboxBuilder::max_bytes);
        let builder =
            self.outbox_time_to_live.into_iter().fold(builder, OutboxBuilder::time_to_live);
        Some(Service::start("the outbox", move || {
            let outbox = builder.clone().start()?;
            log!(info, "keeping durable messages in {directory:?}");
            Ok(outbox)
        }))
    }
}

/// Starts the outbox again if it has failed.
pub fn keep_running(service: &mut Service<Outbox>) {
    service.keep_running();
    if let Some(Err(error)) = service.running().map(Outbox::check) {
        service.fail(&error.into());
    }
}
