//! What a contest leaves: rows on the terminal and as JSON, an HdrHistogram log, and a plot.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use hivesync_perf::Row;

use crate::contests::Contest;
use crate::plot;

/// Each row, with its time as a multiple of hivesync's.
fn against_ours(rows: &[Row]) -> Result<impl Iterator<Item = (&Row, f64)>> {
    let ours = rows.iter().find(|row| row.name == "hivesync").context("no case of ours")?;
    Ok(rows.iter().map(|row| (row, row.ratio_to(ours))))
}

pub fn print(contest: &Contest, rows: &[Row]) -> Result<()> {
    println!("\n{:<20}{:>10}{:>10}{:>10}{:>12}", contest.name, "P50", "P99", "P99.9", "× HIVESYNC");
    for (row, ratio) in against_ours(rows)? {
        let [p50, p99, p999] = [row.p50_ns, row.p99_ns, row.p999_ns].map(crate::units::duration);
        println!("  {:<18}{p50:>10}{p99:>10}{p999:>10}{ratio:>12.2}", row.name);
    }
    Ok(())
}

fn json(rows: &[Row]) -> Result<String> {
    let line = |(row, ratio): (&Row, f64)| {
        let mut value = serde_json::to_value(row)?;
        let members = value.as_object_mut().context("a row is no object")?;
        members.shift_remove("floor_ratio");
        members.insert("hivesync_ratio".into(), ratio.into());
        Ok(format!("{value}\n"))
    };
    against_ours(rows)?.map(line).collect()
}

fn histograms(rows: &[Row], duration: Duration) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    let mut serializer = V2DeflateSerializer::new();
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment("One way, in nanoseconds")
        .begin_log_with(&mut text, &mut serializer)?;
    for row in rows {
        let mut one_way = Histogram::<u64>::new(2)?;
        for bucket in row.samples_ns.iter_recorded() {
            let time_ns = (bucket.value_iterated_to() as f64 / row.trips).round() as u64;
            one_way.record_n(time_ns, bucket.count_at_value())?;
        }
        let written = log.write_histogram(&one_way, Duration::ZERO, duration, Tag::new(row.name));
        written.map_err(|error| anyhow!("cannot write a histogram: {error:?}"))?;
    }
    Ok(text)
}

pub fn save(directory: &Path, contest: &Contest, rows: &[Row], duration: Duration) -> Result<()> {
    let file = |extension| directory.join(&contest.name).with_extension(extension);
    fs::write(file("json"), json(rows)?)?;
    fs::write(file("hlog"), histograms(rows, duration)?)?;
    contest.title.map_or(Ok(()), |title| plot::draw(&file("svg"), title, rows))
}
