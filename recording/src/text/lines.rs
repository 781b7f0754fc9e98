//! From bytes to lines, and from lines to cells.

use std::borrow::Cow;
use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::os::unix::fs::FileExt;

use anyhow::{Result, bail, ensure};
use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use hivesync::limits::MAX_VALUES;

pub const MAX_LINE_BYTES: usize = 16 << 20;
/// More cells than any table has. The rest of such a line stays one cell, which saves memory.
const MAX_CELLS: usize = 2 * MAX_VALUES;
/// It bounds how often a line with brackets that never close is searched.
const MAX_ARRAY_DEPTH: i32 = 4;

/// What stands between the cells of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Separator {
    /// A tab.
    Tab,
    /// `;`
    Semicolon,
    /// `|`
    Bar,
    /// `,`
    Comma,
    /// Any run of spaces and tabs
    Space,
}

impl Separator {
    pub(super) const ALL: [Self; 5] =
        [Self::Tab, Self::Semicolon, Self::Bar, Self::Comma, Self::Space];

    pub(super) fn is(self, mark: char) -> bool {
        match self {
            Self::Tab => mark == '\t',
            Self::Semicolon => mark == ';',
            Self::Bar => mark == '|',
            Self::Comma => mark == ',',
            Self::Space => matches!(mark, ' ' | '\t'),
        }
    }

    /// The length of the cell that `text` starts with if that is an array such as `[1, 2]`, or else 0.
    fn array_len(self, text: &str) -> usize {
        if !text.starts_with('[') {
            return 0;
        }
        let mut depth = 0;
        for (at, bracket) in text.match_indices(['[', ']']) {
            depth += if bracket == "[" { 1 } else { -1 };
            if depth == 0 && text[at + 1..].chars().next().is_none_or(|mark| self.is(mark)) {
                return at + 1;
            }
            if depth == 0 || depth > MAX_ARRAY_DEPTH {
                break;
            }
        }
        0
    }

    /// The cells, without their quotes and padding.
    pub(super) fn split(self, line: &str) -> Vec<Cow<'_, str>> {
        let is_padding =
            |mark: char| mark.is_whitespace() && (self == Self::Space || !self.is(mark));
        let mut cells = Vec::new();
        let mut rest = line.trim_matches(is_padding);
        loop {
            let quoted =
                rest.strip_prefix('"').and_then(|inner| Some((inner, closing_quote(inner)?)));
            let start = quoted.map_or_else(|| self.array_len(rest), |(_, end)| end + 2);
            let end = rest[start..].find(|mark| self.is(mark)).map_or(rest.len(), |at| start + at);
            cells.push(match quoted.filter(|_| rest[start..end].trim().is_empty()) {
                Some((inner, end)) if inner[..end].contains('"') => {
                    inner[..end].trim().replace("\"\"", "\"").into()
                }
                Some((inner, end)) => inner[..end].trim().into(),
                None => rest[..end].trim().into(),
            });
            let Some(after) = rest.get(end + 1..) else { return cells };
            rest = after.trim_start_matches(is_padding);
            if cells.len() == MAX_CELLS {
                cells.push(rest.into());
                return cells;
            }
        }
    }
}

/// Where the quotes end that began just before `inner`.
fn closing_quote(inner: &str) -> Option<usize> {
    let mut from = 0;
    loop {
        let at = from + inner[from..].find('"')?;
        if !inner[at + 1..].starts_with('"') {
            return Some(at);
        }
        from = at + 2;
    }
}

/// Whether a line ends inside a quoted cell. A quote within a cell, as in `7" wheel`, opens none.
fn is_open(mut line: &str) -> bool {
    while let Some(at) = line.find('"') {
        let opens = line[..at]
            .trim_end_matches(' ')
            .chars()
            .next_back()
            .is_none_or(|mark| ",;|\t".contains(mark));
        line = &line[at + 1..];
        if opens {
            let Some(end) = closing_quote(line) else { return true };
            line = &line[end + 1..];
        }
    }
    false
}

/// A row that starts with one of these is no comment.
const SPREADSHEET_ERRORS: [&str; 13] = [
    "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!",
    "#ERROR!", "#WERT!", "#BEZUG!", "#ZAHL!",
];

/// What follows a comment's mark.
pub fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let is_comment = line.starts_with(['#', '%']) || line.starts_with("//");
    let is_error = SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error));
    (is_comment && !is_error).then(|| line.trim_start_matches(['#', '%', '/']))
}

#[derive(Debug, Clone, Default)]
pub struct Line {
    pub number: u64,
    pub text: String,
    /// Whether the file ends in the middle of it.
    pub is_cut: bool,
}

pub struct Lines {
    input: BufReader<Box<dyn Read + Send>>,
    count: u64,
    bytes: Vec<u8>,
    /// The first line that was not UTF-8.
    pub legacy_line: Option<u64>,
}

impl fmt::Debug for Lines {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Lines").field("count", &self.count).finish_non_exhaustive()
    }
}

impl Lines {
    /// Starts at the file's first line. It moves the file's position, so use one at a time.
    pub fn new(file: &File) -> Result<Self> {
        let mut file = file.try_clone()?;
        let mut start = [b' '; 4];
        let _ = file.read_at(&mut start, 0)?;
        file.rewind()?;
        let wide = match start {
            [0xFF, 0xFE, 0, 0] | [0, 0, ..] => bail!("it is UTF-32, or no text; save it as UTF-8"),
            [0xFF, 0xFE, ..] | [_, 0, ..] => Some(UTF_16LE),
            [0xFE, 0xFF, ..] | [0, ..] => Some(UTF_16BE),
            _ => None,
        };
        let input: Box<dyn Read + Send> = match wide {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(wide).build(file)),
            None => Box::new(file),
        };
        Ok(Self {
            input: BufReader::with_capacity(64 << 10, input),
            count: 0,
            bytes: Vec::new(),
            legacy_line: None,
        })
    }

    /// Appends the next line, which LF, CRLF or CR ends. Returns whether one did; None after the last.
    fn append(&mut self, text: &mut String) -> Result<Option<bool>> {
        self.bytes.clear();
        self.count += 1;
        let ending = loop {
            let buffer = self.input.fill_buf()?;
            let len = buffer.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(buffer.len());
            let ending = buffer.get(len).copied();
            let is_over = buffer.is_empty();
            self.bytes.extend_from_slice(&buffer[..len]);
            self.input.consume(len + usize::from(ending.is_some()));
            ensure!(
                self.bytes.len() <= MAX_LINE_BYTES,
                "line {} is past the limit of {MAX_LINE_BYTES} bytes",
                self.count
            );
            if ending.is_some() || is_over {
                break ending;
            }
        };
        if ending == Some(b'\r') && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        let line = str::from_utf8(&self.bytes).map(Cow::from).unwrap_or_else(|_| {
            self.legacy_line.get_or_insert(self.count);
            WINDOWS_1252.decode_without_bom_handling(&self.bytes).0
        });
        // A byte-order mark, DOS's end of file, and the zeros that a power cut leaves.
        text.push_str(line.trim_start_matches('\u{FEFF}').trim_end_matches(['\x1A', '\0']));
        Ok((ending.is_some() || !self.bytes.is_empty()).then_some(ending.is_some()))
    }

    /// Reads the next line, and those that a quoted cell goes on in. Returns false after the last.
    pub fn next(&mut self, line: &mut Line) -> Result<bool> {
        line.text.clear();
        let Some(mut has_ending) = self.append(&mut line.text)? else { return Ok(false) };
        line.number = self.count;
        let mut is_quoting = is_open(&line.text) && comment(&line.text).is_none();
        while is_quoting {
            line.text.push('\n');
            let start = line.text.len();
            match self.append(&mut line.text)? {
                Some(ending) if line.text.len() <= MAX_LINE_BYTES => has_ending = ending,
                _ => bail!(
                    "line {} opens a quote that never closes; close or remove it",
                    line.number
                ),
            }
            is_quoting = closing_quote(&line.text[start..])
                .is_none_or(|end| is_open(&line.text[start + end + 1..]));
        }
        line.is_cut = !has_ending;
        Ok(true)
    }
}
