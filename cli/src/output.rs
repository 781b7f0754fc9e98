//! Writing for terminals, pipes and JSON readers. Users' text stays text in all of them.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

pub use crate::units::{duration, size};

pub type Stdout = BufWriter<StdoutLock<'static>>;

pub fn stdout() -> Stdout {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}

/// Tells the user something, on standard error.
pub fn notice(text: impl Display) {
    let _ =
        io::stderr().write_all(format!("hivesync: {}\n", printable(&text.to_string())).as_bytes());
}

/// Whether a terminal would obey it: a control character, or one that reorders text.
fn is_terminal_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Spells out what a terminal would obey.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_terminal_control) {
        return text.into();
    }
    let spell =
        |c: char| if is_terminal_control(c) { c.escape_default().to_string() } else { c.into() };
    text.chars().map(spell).collect::<String>().into()
}

/// JSON that also escapes what a terminal would obey, most of which JSON allows as it is.
struct TerminalSafe;

impl serde_json::ser::Formatter for TerminalSafe {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        let mut start = 0;
        for (at, control) in text.char_indices().filter(|(_, c)| is_terminal_control(*c)) {
            write!(out, "{}\\u{:04x}", &text[start..at], u32::from(control))?;
            start = at + control.len_utf8();
        }
        out.write_all(&text.as_bytes()[start..])
    }
}

/// Writes one object and a newline.
pub fn json_line(out: &mut impl Write, object: &impl Serialize) -> io::Result<()> {
    object.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, TerminalSafe))?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_has_nothing_that_a_terminal_obeys_and_reads_back_the_same() {
        let text = "é\u{9b}2J\u{202e}\u{7f}\u{1b}";
        let mut line = Vec::new();
        json_line(&mut line, &serde_json::json!({ text: text })).unwrap();
        let spelt = r#""é\u009b2J\u202e\u007f\u001b""#;
        assert_eq!(str::from_utf8(&line).unwrap(), format!("{{{spelt}:{spelt}}}\n"));
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&line).unwrap()[text], text);
    }
}
