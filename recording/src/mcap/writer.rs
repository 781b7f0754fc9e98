//! Recording as MCAP.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use hivesync::{FieldSpec, Tick};
use mcap::records::MessageHeader;
use mcap::{Compression, WriteOptions};
use serde_json::json;

use super::message::{schema, write_message};
use super::sealed::Sealed;
use super::{FIELDS_KEY, FIRST_VERSION, Field, VERSION, VERSION_KEY};
use crate::recorder::{Recorder, create};

#[derive(Debug, Default)]
struct TableChannel {
    table: String,
    id: u16,
    /// Each field's name as JSON, and a colon.
    keys: Vec<String>,
}

/// Records tables into one MCAP file.
#[expect(missing_debug_implementations, reason = "`mcap::Writer` has none")]
pub struct McapWriter {
    path: PathBuf,
    writer: mcap::Writer<Sealed>,
    channels: Vec<TableChannel>,
    /// The wall clock less the uptime, at the start. So a step of the wall clock bends no plot.
    epoch_ns: u64,
    message: Vec<u8>,
    unflushed_ticks: u64,
}

impl McapWriter {
    /// Creates the file for these tables. It replaces an existing one only if it `overwrites`.
    pub fn create(path: &Path, tables: &[String], overwrites: bool) -> Result<Self> {
        let options = WriteOptions::new()
            .library(concat!("hivesync ", env!("CARGO_PKG_VERSION")))
            .disable_seeking(true);
        let options = options
            .compression(Some(Compression::Zstd))
            .compression_level(1)
            .compression_threads(0);
        let mut writer = Self {
            path: path.into(),
            writer: options.create(Sealed::new(create(path, overwrites)?))?,
            channels: tables
                .iter()
                .map(|table| TableChannel { table: table.clone(), ..TableChannel::default() })
                .collect(),
            epoch_ns: (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64)
                .saturating_sub(hivesync::uptime_ns()),
            message: Vec::new(),
            unflushed_ticks: 0,
        };
        writer.flush().map(|()| writer)
    }

    fn reshape(&mut self, index: usize, fields: &[FieldSpec]) -> Result<()> {
        let TableChannel { table, id, keys } = &mut self.channels[index];
        let listed: Vec<_> = fields.iter().map(Field::of).collect();
        let version =
            if listed.iter().all(Field::is_of_first_version) { FIRST_VERSION } else { VERSION };
        let listed = serde_json::to_string(&listed)?;
        // Viewers take schemas of one name for the same.
        let name = format!(
            "hivesync.Table_{:016x}",
            xxhash_rust::xxh3::xxh3_64(format!("{table} {listed}").as_bytes())
        );
        let schema = self.writer.add_schema(&name, "jsonschema", &schema(table, fields))?;
        let metadata =
            BTreeMap::from([(VERSION_KEY.into(), version.into()), (FIELDS_KEY.into(), listed)]);
        *id = self.writer.add_channel(schema, table, "json", &metadata)?;
        *keys = fields.iter().map(|field| format!("{}:", json!(field.name()))).collect();
        Ok(())
    }
}

impl Recorder for McapWriter {
    fn write(&mut self, index: usize, tick: &Tick<'_>, missed: u64) -> Result<()> {
        self.unflushed_ticks += 1;
        if tick.fields_changed() {
            self.reshape(index, tick.fields())?;
        }
        let channel = &self.channels[index];
        self.message.clear();
        write_message(&mut self.message, &channel.keys, tick, missed)?;
        let time = self.epoch_ns.wrapping_add(tick.committed_uptime_ns());
        let header = MessageHeader {
            channel_id: channel.id,
            sequence: tick.tick() as u32,
            log_time: time,
            publish_time: time,
        };
        Ok(self.writer.write_to_known_channel(&header, &self.message)?)
    }

    fn flush(&mut self) -> Result<()> {
        self.writer.flush().with_context(|| format!("cannot write {:?}", self.path))?;
        self.unflushed_ticks = 0;
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        self.flush()?;
        self.writer.finish().map(drop).with_context(|| format!("cannot write {:?}", self.path))
    }

    fn unsaved_ticks(&self) -> u64 {
        self.unflushed_ticks
    }
}
