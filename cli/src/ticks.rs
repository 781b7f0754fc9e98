//! A table's ticks as JSON, CSV and text.

use std::io::{self, Write};

use hivesync::Tick;
use hivesync_recording::csv_text::Seconds;
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::output::{self, printable};
use crate::peer_clock::{LocalTime, PeerClock};

/// Every field of a tick, as one object.
pub struct JsonValues<'a>(pub &'a Tick<'a>);

impl Serialize for JsonValues<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut object = out.serialize_map(None)?;
        for (index, field) in self.0.fields().iter().enumerate() {
            // A value that its writer has damaged is null.
            object.serialize_entry(field.name(), &self.0.value(index).to_datum().ok())?;
        }
        object.end()
    }
}

/// The object that `get --json` prints, and `watch --json` with two more members.
#[derive(serde::Serialize)]
pub struct JsonTick<'a> {
    table: &'a str,
    tick: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    time_ns: Option<i64>,
    #[serde(flatten)]
    local_time: Option<LocalTime<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    missed: Option<u64>,
    age_ns: u128,
    writer_alive: bool,
    values: JsonValues<'a>,
}

impl<'a> JsonTick<'a> {
    /// `peer_clock` is that of a mirror.
    pub fn new<'b: 'a>(
        table: &'a str,
        tick: &'a Tick<'a>,
        peer_clock: Option<&mut PeerClock<'b>>,
    ) -> Self {
        let local_time = peer_clock.map(|clock| clock.local_time(tick.time_ns()));
        let age_ns = tick.age().as_nanos();
        let writer_alive = tick.writer_alive();
        Self {
            table,
            tick: tick.tick(),
            time_ns: local_time.is_some().then(|| tick.time_ns()),
            local_time,
            missed: None,
            age_ns,
            writer_alive,
            values: JsonValues(tick),
        }
    }

    pub fn with_time(self) -> Self {
        Self { time_ns: Some(self.values.0.time_ns()), ..self }
    }

    pub fn in_stream(self, is_first: bool) -> Self {
        Self {
            // Ticks from before the stream are no loss.
            missed: Some(if is_first { 0 } else { self.values.0.missed() }),
            ..self.with_time()
        }
    }
}

/// The tick's number and age, and whether its writer lives.
pub fn describe(table: &str, tick: &Tick<'_>) -> String {
    let writer = if tick.writer_alive() { "writer alive" } else { "no writer" };
    format!(
        "{table}: tick {}, {} old, {writer}",
        tick.tick(),
        output::duration(tick.age().as_nanos() as f64)
    )
}

/// A field's value as `set` takes it.
pub fn value_text(tick: &Tick<'_>, index: usize) -> String {
    let text =
        tick.value(index).to_datum().map_or_else(|error| format!("({error})"), |it| it.to_string());
    printable(&text).into()
}

/// One line with the tick, its time and the fields that changed.
pub fn write_changes(out: &mut impl Write, tick: &Tick<'_>) -> io::Result<()> {
    write!(out, "{} {}", tick.tick(), Seconds(tick.time_ns()))?;
    for index in tick.changed() {
        write!(out, " {}={}", printable(tick.fields()[index].name()), value_text(tick, index))?;
    }
    out.write_all(b"\n")
}
