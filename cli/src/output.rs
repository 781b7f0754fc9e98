//! Writing for terminals, pipes and JSON readers. Users' text stays text in all of them.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

pub use hivesync_perf::units::{duration, size};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

pub type Stdout = BufWriter<StdoutLock<'static>>;

pub fn stdout() -> Stdout {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}

/// Tells the user something, on standard error.
pub fn notice(text: impl Display) {
    let _ =
        io::stderr().write_all(format!("hivesync: {}\n", printable(&text.to_string())).as_bytes());
}

/// Spells out what a terminal would obey: control characters, and those that reorder text.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_order =
        |c: char| c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_order) {
        return text.into();
    }
    let spell = |c: char| if is_order(c) { c.escape_default().to_string() } else { c.into() };
    text.chars().map(spell).collect::<String>().into()
}

/// Writes one object and a newline.
pub fn json_line(out: &mut impl Write, object: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, object)?;
    out.write_all(b"\n")
}

/// Lines of aligned columns, the headings first. Those whose heading starts with `>` are set to the right.
pub fn aligned(headings: &[&str], rows: &[impl AsRef<[String]>]) -> Vec<String> {
    let titles = headings.iter().map(|heading| heading.trim_start_matches('>').into()).collect();
    let rows = rows.iter().map(|row| row.as_ref().iter().map(|cell| printable(cell)).collect());
    let lines: Vec<Vec<_>> = std::iter::once(titles).chain(rows).collect();
    let width = |column: usize| lines.iter().map(|line| line[column].width()).max().unwrap_or(0);
    let widths: Vec<_> = (0..headings.len()).map(width).collect();
    let align = |line: &Vec<Cow<'_, str>>| {
        let cells = line.iter().zip(&widths).zip(headings).map(|((cell, width), heading)| {
            let padding = " ".repeat(width - cell.width());
            if heading.starts_with('>') { padding + cell } else { format!("{cell}{padding}") }
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    lines.iter().map(align).collect()
}

/// Writes those lines.
pub fn columns<'a>(
    out: &mut impl Write,
    headings: impl AsRef<[&'a str]>,
    rows: &[impl AsRef<[String]>],
) -> io::Result<()> {
    aligned(headings.as_ref(), rows).iter().try_for_each(|line| writeln!(out, "{line}"))
}

/// `state`, and after a colon what more is known.
pub fn with_detail(state: &str, detail: Option<&str>) -> String {
    detail.map_or_else(|| state.into(), |detail| format!("{state}: {detail}"))
}
