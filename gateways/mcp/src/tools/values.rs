//! The tools that read tables and topics.

use std::iter::successors;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use hivesync::data::Datum;
use hivesync::dynamic::SampleDecoder;
use hivesync::{Error, FieldSpec, TableReader, Tick};
use hivesync_recording::Pattern;
use hivesync_recording::stream::StreamKind;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::Arguments;
use crate::access::{ANSWER_TIME, Access, count_of, timeout_of};
use crate::answer::{MAX_ANSWER_BYTES, exact, payload};

/// How long a peer's table is given to show a live writer, before its last values are taken as they are.
const WRITER_TIME: Duration = Duration::from_secs(1);
/// How soon a wait for samples notices that it has been cancelled.
const CANCEL_PERIOD: Duration = Duration::from_millis(50);

/// The places of the fields that these patterns choose. A struct's name chooses its members.
fn choose(fields: &[FieldSpec], patterns: &[String]) -> Result<Vec<usize>> {
    let mut is_chosen = vec![patterns.is_empty(); fields.len()];
    for text in patterns {
        let patterns = [Pattern::new(text), Pattern::new(&format!("{text}.*"))];
        let mut has_matched = false;
        for (field, is_chosen) in fields.iter().zip(&mut is_chosen) {
            let matches = patterns.iter().any(|it| it.matches(field.name(), StreamKind::Table));
            *is_chosen |= matches;
            has_matched |= matches;
        }
        ensure!(has_matched, "the table has no field {text:?}; see the tool `describe`");
    }
    Ok((0..fields.len()).filter(|&index| is_chosen[index]).collect())
}

/// A value that its writer has damaged is null.
fn value_json(tick: &Tick<'_>, index: usize) -> Json {
    exact(&tick.value(index).to_datum().ok())
}

/// A reader that has a tick.
fn open(access: &Access, table: &str) -> Result<TableReader> {
    access.check_peer(table)?;
    let mut reader = access.node.watch(table)?;
    let started = Instant::now();
    loop {
        // A peer's table is mirrored only once it is read, and an old mirror may still be there.
        let patience = match reader.latest() {
            Ok(values) if values.writer_alive() => return Ok(reader),
            Ok(_) => WRITER_TIME,
            Err(Error::NoTick { .. }) => ANSWER_TIME,
            Err(error) => return Err(error.into()),
        };
        if !table.contains(':') || started.elapsed() > patience {
            ensure!(
                reader.latest().is_ok(),
                "there is no table {table:?} with values; see the tool `list`"
            );
            return Ok(reader);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadTable {
    /// The table's name
    table: String,
    /// Only these fields, where * stands for any text
    #[serde(default)]
    fields: Vec<String>,
}

impl Arguments for ReadTable {
    const NAME: &str = "read_table";
    const DESCRIPTION: &str = "Gives a table's newest values, their age, and whether the program that writes them is alive.";

    fn run(self, access: &mut Access) -> Result<Json> {
        let mut reader = open(access, &self.table)?;
        let tick = reader.snapshot()?;
        let chosen = choose(tick.fields(), &self.fields)?.into_iter();
        let values = chosen.map(|index| (tick.fields()[index].name(), value_json(&tick, index)));
        Ok(json!({
            "age_seconds": tick.age().as_millis() as f64 / 1e3,
            "writer_alive": tick.writer_alive(),
            "values": Json::from_iter(values),
        }))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadHistory {
    /// The table's name
    table: String,
    /// Only these fields, where * stands for any text
    #[serde(default)]
    fields: Vec<String>,
    /// How far to go back from the newest values. By default, as far as the history goes
    seconds: Option<f64>,
    /// The most rows, from 1 to 1000. The default is 50
    max_rows: Option<usize>,
}

/// `count` places among `len`, evenly spread, of which the last is always one.
fn spread(len: usize, count: usize) -> impl Iterator<Item = usize> {
    let count = count.min(len);
    (0..count).rev().map(move |back| len - 1 - back * (len - 1) / (count - 1).max(1))
}

impl Arguments for ReadHistory {
    const NAME: &str = "read_history";
    const DESCRIPTION: &str = "Gives a table's recent values, if it keeps a history. The rows are \
                               spread evenly over its ticks, so a short spike may lie between two.";

    fn run(self, access: &mut Access) -> Result<Json> {
        let max_rows = count_of("max_rows", self.max_rows, 50, 1000)?;
        let seconds = self.seconds.unwrap_or(f64::INFINITY);
        ensure!(seconds >= 0.0, "give seconds of 0 or more");
        let mut reader = open(access, &self.table)?;
        let history = reader.range(..).map_err(|error| match error {
            Error::NoHistory { .. } => anyhow!("{:?} keeps no history; use read_table", self.table),
            error => error.into(),
        })?;
        let mut ticks = Vec::from_iter(history.iter());
        let newest = ticks.last().context("its history is empty; try again")?;
        let (newest_ns, age) = (newest.time_ns(), newest.age());
        let time_of = |tick: &Tick<'_>| tick.time_ns().saturating_sub(newest_ns) as f64 / 1e9;
        ticks.retain(|tick| time_of(tick) >= -seconds);
        let chosen = choose(history.fields(), &self.fields)?;
        let row = |tick: &Tick<'_>| {
            let values = chosen.iter().map(|&index| value_json(tick, index));
            Json::from_iter([time_of(tick).into()].into_iter().chain(values))
        };
        // Fewer rows over the whole time say more than the first few of many.
        let rows_within_limit = |count: usize| {
            let mut room = MAX_ANSWER_BYTES * 3 / 4;
            let rows = spread(ticks.len(), count).map(|index| {
                let row = row(&ticks[index]);
                room = room.checked_sub(row.to_string().len())?;
                Some(row)
            });
            rows.collect::<Option<Vec<_>>>()
        };
        let mut counts =
            successors(Some(max_rows), |count| Some(count * 3 / 4).filter(|it| *it > 1));
        let rows = counts.find_map(rows_within_limit);
        let rows = rows.context("its rows are too large for one answer; choose fewer `fields`")?;
        let names = chosen.iter().map(|&index| history.fields()[index].name());
        Ok(json!({
            "age_seconds": age.as_millis() as f64 / 1e3,
            "ticks": ticks.len(),
            "columns": Json::from_iter(["seconds from the newest"].into_iter().chain(names)),
            "rows": rows,
        }))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadTopic {
    /// The topic's name
    topic: String,
    /// How many samples to wait for, from 1 to 100. The default is 1
    count: Option<usize>,
    /// How long to wait, up to 30. The default is 5
    timeout_seconds: Option<f64>,
}

impl Arguments for ReadTopic {
    const NAME: &str = "read_topic";
    const DESCRIPTION: &str = "Waits for a topic's next samples. It cannot read a bulk topic, such \
                               as a camera's.";

    fn run(self, access: &mut Access) -> Result<Json> {
        let count = count_of("count", self.count, 1, 100)?;
        let until = Instant::now() + timeout_of(self.timeout_seconds)?;
        access.check_peer(&self.topic)?;
        let mut subscriber = access.node.subscribe(&self.topic)?;
        let mut decoder = SampleDecoder::new(&self.topic);
        let mut samples = Vec::new();
        while samples.len() < count && !access.is_cancelled.load(Relaxed) {
            let left = until.saturating_duration_since(Instant::now());
            let sample = match subscriber.recv(left.min(CANCEL_PERIOD)) {
                Err(Error::TimedOut) if left > CANCEL_PERIOD => continue,
                Err(Error::TimedOut) if samples.is_empty() => bail!(
                    "nothing was published on {:?} in that time; the tool `list` says whether it is a topic",
                    self.topic
                ),
                Err(Error::TimedOut) => break,
                sample => sample?,
            };
            let mut value = Datum::default();
            samples.push(match decoder.decode(sample.publisher(), &sample, &mut value) {
                Ok(()) => json!({ "missed_before": sample.missed(), "value": exact(&value) }),
                Err(_) => json!({ "missed_before": sample.missed(), "payload": payload(&sample) }),
            });
        }
        Ok(json!({ "samples": samples }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_spread_from_the_oldest_to_the_newest() {
        let places = |len, count| Vec::from_iter(spread(len, count));
        assert_eq!(places(101, 5), [0, 25, 50, 75, 100]);
        assert_eq!(places(3, 50), [0, 1, 2]);
        assert_eq!(places(9, 1), [8]);
        assert_eq!(places(0, 5), [0; 0]);
    }
}
