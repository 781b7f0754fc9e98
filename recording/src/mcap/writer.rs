//! Recording as MCAP.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use hivesync::{FieldSpec, FieldType, Tick, Value};
use mcap::records::MessageHeader;
use mcap::{Compression, WriteOptions};
use serde_json::{Map, json};

use super::sealed::Sealed;
use super::{FIELDS_KEY, Field, VERSION, VERSION_KEY};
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

fn schema(table: &str, fields: &[FieldSpec]) -> Vec<u8> {
    let property = |field: &FieldSpec| {
        let one = match field.field_type() {
            FieldType::Bool => json!({ "type": "boolean" }),
            FieldType::I64 | FieldType::U64 => json!({ "type": "integer" }),
            // Foxglove takes no list of types, so null is allowed as OpenAPI does it.
            _ => json!({ "type": "number", "nullable": true }),
        };
        let array =
            |len| json!({ "type": "array", "items": one, "minItems": len, "maxItems": len });
        (field.name().to_owned(), field.array_len().map_or_else(|| one.clone(), array))
    };
    let whole = json!({ "type": "integer" });
    let values = fields.iter().map(property).collect::<Map<_, _>>();
    let properties = json!({
        "tick": whole, "time_ns": whole, "missed": whole,
        "values": { "type": "object", "properties": values },
        "infinities": { "type": "array", "items": whole },
    });
    json!({ "title": table, "type": "object", "properties": properties }).to_string().into()
}

/// JSON has no NaN or infinity, and a string in a number's place breaks plots. So they are null, and the
/// infinities are listed by their places among the values, counted from 1 and with their signs.
fn write_message(out: &mut Vec<u8>, keys: &[String], tick: &Tick<'_>, missed: u64) -> Result<()> {
    write!(
        out,
        r#"{{"tick":{},"time_ns":{},"missed":{missed},"values":{{"#,
        tick.tick(),
        tick.time_ns()
    )?;
    let mut infinities = Vec::new();
    let mut place = 0_i64;
    for (index, (key, field)) in keys.iter().zip(tick.fields()).enumerate() {
        let [open, close] = if field.array_len().is_some() { ["[", "]"] } else { ["", ""] };
        write!(out, "{}{key}{open}", if index > 0 { "," } else { "" })?;
        for (element, value) in tick.values_of(index).enumerate() {
            place += 1;
            out.extend((element > 0).then_some(b','));
            infinities.extend(
                value.to_f64().is_infinite().then(|| place * value.to_f64().signum() as i64),
            );
            match value {
                Value::F32(number) => serde_json::to_writer(&mut *out, &number)?,
                Value::F64(number) => serde_json::to_writer(&mut *out, &number)?,
                other => write!(out, "{other}")?,
            }
        }
        out.extend(close.bytes());
    }
    out.push(b'}');
    if !infinities.is_empty() {
        write!(out, r#","infinities":{}"#, json!(infinities))?;
    }
    out.push(b'}');
    Ok(())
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
        let listed = serde_json::to_string(&fields.iter().map(Field::of).collect::<Vec<_>>())?;
        // Viewers take schemas of one name for the same.
        let name = format!(
            "hivesync.Table_{:016x}",
            xxhash_rust::xxh3::xxh3_64(format!("{table} {listed}").as_bytes())
        );
        let schema = self.writer.add_schema(&name, "jsonschema", &schema(table, fields))?;
        let metadata =
            BTreeMap::from([(VERSION_KEY.into(), VERSION.into()), (FIELDS_KEY.into(), listed)]);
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
