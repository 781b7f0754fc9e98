//! What a contest leaves: rows on the terminal and as JSON, an HdrHistogram log, and a plot.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use hivesync_perf::{Distance, Row};
use serde_json::Value;

use crate::contests::Contest;
use crate::plot;
use crate::units::duration;

fn ours(rows: &[Row]) -> Result<&Row> {
    rows.iter().find(|row| row.name == "hivesync").context("no case of ours")
}

pub fn print(contest: &Contest, rows: &[Row]) -> Result<()> {
    let ours = ours(rows)?;
    for distance in Distance::ALL {
        let Some(our_times) = ours.at(distance) else { continue };
        let line = duration(our_times.line_ns.unwrap_or_default());
        let rounds = our_times.rounds;
        println!("\n{}, {} cores ({line}), {rounds} rounds", contest.name, distance.name());
        println!("{:>30}{:>10}{:>10}{:>12}{:>10}", "P50", "P90", "P99", "× HIVESYNC", "AT P99");
        for row in rows {
            let Some(times) = row.at(distance) else { continue };
            let [p50, p90, p99] = [times.p50_ns, times.p90_ns, times.p99_ns].map(duration);
            let ratio = row.ratio_to(ours, Some(distance));
            let at_p99 = times.p99_ns / our_times.p99_ns;
            println!("  {:<18}{p50:>10}{p90:>10}{p99:>10}{ratio:>12.2}{at_p99:>10.2}", row.name);
        }
    }
    if ours.near.is_none() && ours.far.is_none() {
        println!("\n{} has had too few rounds; give it more --seconds", contest.name);
    }
    Ok(())
}

/// A contest need not have a floor, so its ratios are to hivesync's row.
fn replace_ratio(times: &mut Value, ratio: f64) {
    if let Some(members) = times.as_object_mut() {
        members.shift_remove("floor_ratio");
        members.insert("hivesync_ratio".into(), ratio.into());
    }
}

fn json(rows: &[Row]) -> Result<String> {
    let ours = ours(rows)?;
    let line = |row: &Row| {
        let mut value = serde_json::to_value(row)?;
        replace_ratio(&mut value, row.ratio_to(ours, None));
        for distance in Distance::ALL {
            replace_ratio(&mut value[distance.name()], row.ratio_to(ours, Some(distance)));
        }
        Ok(format!("{value}\n"))
    };
    rows.iter().map(line).collect()
}

fn histograms(rows: &[Row], duration: Duration) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    let mut serializer = V2DeflateSerializer::new();
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment("One way, in nanoseconds")
        .begin_log_with(&mut text, &mut serializer)?;
    for distance in Distance::ALL {
        for row in rows.iter().filter(|row| row.at(distance).is_some()) {
            let mut one_way = Histogram::<u64>::new(2)?;
            for bucket in row.histogram(Some(distance)).iter_recorded() {
                let time_ns = (bucket.value_iterated_to() as f64 / row.trips()).round() as u64;
                one_way.record_n(time_ns, bucket.count_at_value())?;
            }
            let tag = format!("{}-{}", row.name, distance.name());
            let written = log.write_histogram(&one_way, Duration::ZERO, duration, Tag::new(&tag));
            written.map_err(|error| anyhow!("cannot write a histogram: {error:?}"))?;
        }
    }
    Ok(text)
}

pub fn save(directory: &Path, contest: &Contest, rows: &[Row], duration: Duration) -> Result<()> {
    let file = |extension| directory.join(&contest.name).with_extension(extension);
    fs::write(file("json"), json(rows)?)?;
    fs::write(file("hlog"), histograms(rows, duration)?)?;
    contest.title.map_or(Ok(()), |title| plot::draw(&file("svg"), title, rows))
}
