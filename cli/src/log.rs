//! Prints on standard error what the command and the libraries log.

use std::fmt::Debug;

use tracing::field::Field;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;

use crate::output::{notice, printable};

/// What `RUST_LOG` asks for, such as `debug` or `info,hivesync_shm=debug`. Without that, hivesync's
/// own records from the level `default` up.
fn filter(default: LevelFilter) -> Targets {
    let ours = Targets::new().with_target("hivesync", default);
    let Some(text) = std::env::var("RUST_LOG").ok().filter(|text| !text.is_empty()) else {
        return ours;
    };
    text.parse().unwrap_or_else(|error| {
        notice(format_args!("ignoring RUST_LOG={text:?}, which should be like `debug`: {error}"));
        ours
    })
}

/// Records quote peers and users, so they are escaped: each stays one harmless line.
fn write_field(out: &mut Writer<'_>, field: &Field, value: &dyn Debug) -> std::fmt::Result {
    let text = format!("{value:?}");
    match field.name() {
        "message" => write!(out, "{}", printable(&text)),
        name => write!(out, " {name}={}", printable(&text)),
    }
}

/// For a service: each line has a time stamp and a level, and information is shown too.
pub fn start_for_service() {
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(false);
    let lines = lines.fmt_fields(debug_fn(write_field)).log_internal_errors(false);
    tracing_subscriber::registry().with(lines).with(filter(LevelFilter::INFO)).init();
}

/// For a command: only warnings, in the form of its other notices.
pub fn start_for_command() {
    let as_notice = debug_fn(|out, field, value| {
        if field.name() == "message" {
            write!(out, "hivesync: ")?;
        }
        write_field(out, field, value)
    });
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(false);
    let lines = lines.without_time().with_level(false).with_target(false);
    let lines = lines.fmt_fields(as_notice).log_internal_errors(false);
    tracing_subscriber::registry().with(lines).with(filter(LevelFilter::WARN)).init();
}

/// Logs under the command's own name, in place of the module's path.
macro_rules! log {
    ($level:ident, $($text:tt)*) => {
        tracing::$level!(target: "hivesync", $($text)*)
    };
}

pub(crate) use log;
