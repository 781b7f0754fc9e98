//! `info`: what a recording holds.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use hivesync_recording::stream::{Content, Stream};
use hivesync_recording::{Needs, Recording, duration_text};
use serde_json::{Value as Json, json};

use crate::context::raise_file_limit;
use crate::descriptions::field_json;
use crate::output::{self, Stdout, notice, printable};
use crate::text_hints::TextHints;
use crate::units::{counted, size};

/// An earlier time is taken to count from a boot or a start, and not from 1970. It is the year 2000.
const FIRST_DATE_NS: i64 = 946_684_800_000_000_000;

#[derive(Debug, Args)]
pub struct Info {
    /// Any files that `play` takes. Several are one recording
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Take a text file to have this many rows a second, whatever their times
    #[arg(long, value_name = "HZ", value_parser = crate::context::positive)]
    rate: Option<f64>,
    #[command(flatten)]
    hints: TextHints,
}

fn length_ns(recording: &Recording) -> i64 {
    recording.end_ns().saturating_sub(recording.start_ns())
}

fn total(recording: &Recording, count: fn(&Stream) -> u64) -> u64 {
    recording.streams().iter().map(count).fold(0, u64::saturating_add)
}

fn file_bytes(path: &std::path::Path) -> Option<u64> {
    path.metadata().ok().filter(|status| status.is_file()).map(|status| status.len())
}

fn sorted_streams(recording: &Recording) -> Vec<&Stream> {
    let mut streams: Vec<_> = recording.streams().iter().collect();
    streams.sort_by_key(|stream| (stream.kind, &stream.name));
    streams
}

fn stream_json(stream: &Stream) -> Json {
    let Stream { name, kind, content, messages, missed } = stream;
    let mut object =
        json!({ "name": name, "kind": kind.name(), "messages": messages, "missed": missed });
    match content {
        Content::Rows(fields) => object["fields"] = fields.iter().map(field_json).collect(),
        Content::Bytes(schema) => {
            object["type"] = json!(schema.as_ref().map(|it| it.name()));
            object["encoding"] = json!(schema.as_ref().map(|it| it.sample_encoding()));
        }
    }
    object
}

fn to_json(recording: &Recording) -> Json {
    let file = |(path, format): (&std::path::Path, _)| json!({ "path": path.to_string_lossy(), "format": format, "bytes": file_bytes(path) });
    json!({
        "files": recording.files().map(file).collect::<Json>(),
        "start_ns": recording.start_ns(),
        "end_ns": recording.end_ns(),
        "duration": length_ns(recording) as f64 / 1e9,
        "messages": total(recording, |it| it.messages),
        "missed": total(recording, |it| it.missed),
        "streams": sorted_streams(recording).into_iter().map(stream_json).collect::<Json>(),
        "notices": recording.notices().map(|notice| notice.1).collect::<Json>(),
    })
}

fn stream_row(stream: &Stream, length_ns: i64) -> [String; 6] {
    let Stream { name, kind, content, messages, missed } = stream;
    let rate = *messages as f64 / (length_ns as f64 / 1e9);
    let rate = match rate {
        _ if *messages < 2 || length_ns == 0 => String::new(),
        ..1.0 => format!("{rate:.3} Hz"),
        _ => format!("{rate:.1} Hz"),
    };
    let what = match content {
        Content::Rows(fields) => counted(fields.len() as u64, "field"),
        Content::Bytes(Some(schema)) => format!("{} ({})", schema.name(), schema.sample_encoding()),
        Content::Bytes(None) => "bytes".into(),
    };
    let name = if name.is_empty() { "(no name)" } else { name };
    [name.into(), kind.name().into(), messages.to_string(), rate, missed.to_string(), what]
}

fn print(out: &mut Stdout, recording: &Recording) -> Result<()> {
    for (path, format) in recording.files() {
        let bytes = file_bytes(path).map(|bytes| format!(", {}", size(bytes as f64)));
        let path = path.to_string_lossy();
        writeln!(out, "file      {} ({format}{})", printable(&path), bytes.unwrap_or_default())?;
    }
    let start_ns = recording.start_ns();
    match jiff::Timestamp::from_nanosecond(start_ns.into()) {
        Ok(date) if start_ns >= FIRST_DATE_NS => writeln!(out, "start     {date:.3}")?,
        _ => writeln!(out, "start     {:.3} s", start_ns as f64 / 1e9)?,
    }
    writeln!(out, "duration  {}", duration_text(length_ns(recording)))?;
    let (messages, missed) = (total(recording, |it| it.messages), total(recording, |it| it.missed));
    writeln!(out, "messages  {messages}, and {missed} missed\n")?;
    let rows: Vec<_> =
        sorted_streams(recording).iter().map(|it| stream_row(it, length_ns(recording))).collect();
    Ok(output::columns(out, ["NAME", "KIND", "MESSAGES", "RATE", "MISSED", "TYPE"], &rows)?)
}

impl Info {
    pub fn run(self) -> Result<()> {
        let _ = raise_file_limit();
        let needs = Needs { rate: self.rate, f32: false };
        let recording = Recording::open(&self.files, &self.hints.to_hints(), needs)?;
        recording.notices().for_each(|(file, text)| notice(format_args!("{file:?}: {text}")));
        let mut out = output::stdout();
        if self.json {
            output::json_line(&mut out, &to_json(&recording))?;
        } else {
            print(&mut out, &recording)?;
        }
        Ok(out.flush()?)
    }
}
