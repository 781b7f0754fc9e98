//! The text of a file of parameters, which people edit. One bad line spoils no other.

use std::fmt;

use hivesync_codec::data::{DataType, Datum};
use toml_edit::{Document, DocumentMut, Item, TableLike};

use super::toml_values::{to_datum, to_toml};
use crate::limits::MAX_PARAM_FILE_BYTES;
use crate::{Error, Result};

/// The most lines of one entry that are still found in a file that has a mistake elsewhere.
const MAX_ENTRY_LINES: usize = 256;
/// Past this many mistakes, the rest of a file is not read.
const MAX_MISTAKES: usize = 100;

/// A value in a [`ParamFile`], or a line that cannot be read.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FileEntry {
    /// The parameter's name. For a line that cannot be read, it is the text before any `=`.
    pub name: String,
    /// Its line, counting from 1.
    pub line: usize,
    /// Its value, or what is wrong with the line.
    pub value: Result<Datum, String>,
}

/// Parameters as TOML, as `persist` keeps them and `hivesync param dump` prints them. It displays as
/// that text, with the comments and the layout that it was read with.
///
/// ```toml
/// kp = 55.0
/// mode = "Slow"
/// "limits.speed" = 1.5   # or `speed = 1.5` under `[limits]`
/// ```
#[derive(Debug, Clone, Default)]
pub struct ParamFile {
    /// The text that was read, with the unreadable lines turned into comments.
    text: String,
    mistakes: Vec<FileEntry>,
    document: DocumentMut,
}

/// Editors on Windows may write a byte order mark, or UTF-16.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(rest.as_chunks().0.iter().copied().map(unit)))
    };
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).trim_start_matches('\u{FEFF}').into(),
    };
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// How many of these lines the first entry takes, or why they start with none.
fn entry_lines(lines: &[String]) -> Result<usize, String> {
    let parse = |count: usize| Document::parse(lines[..count].join("\n")).map(|_| count);
    let may_go_on =
        lines[0].contains(['[', '{']) || lines[0].contains("\"\"\"") || lines[0].contains("'''");
    let most = if may_go_on { lines.len().min(MAX_ENTRY_LINES) } else { 1 };
    let longer = || (2..=most).find_map(|count| parse(count).ok());
    parse(1).or_else(|error| longer().ok_or_else(|| error.message().into()))
}

impl ParamFile {
    /// Reads a file's bytes. It fails only if they are too many; mistakes are among its
    /// [entries](ParamFile::entries).
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Error::check_size("a file of parameters", bytes.len(), MAX_PARAM_FILE_BYTES)?;
        let mut file = Self { text: decode(bytes), ..Self::default() };
        if file.text.parse::<DocumentMut>().is_err() {
            file.set_mistakes_aside();
        }
        file.document = file.text.parse().unwrap_or_default();
        Ok(file)
    }

    fn set_aside(&mut self, lines: &mut [String], index: usize, count: usize, problem: &str) {
        let name = lines[index].split('=').next().unwrap_or_default();
        let name = name.trim().trim_matches(['"', '\'']).chars().take(200).collect();
        let is_too_many = self.mistakes.len() >= MAX_MISTAKES;
        let problem = if is_too_many { "there are too many mistakes to read on" } else { problem };
        let value = Err(problem.replace(char::is_control, " "));
        self.mistakes.push(FileEntry { name, line: index + 1, value });
        let end = if is_too_many { lines.len() } else { index + count };
        for line in &mut lines[index..end] {
            *line = format!("# unreadable: {}", line.replace(char::is_control, " "));
        }
    }

    fn set_mistakes_aside(&mut self) {
        let mut lines: Vec<String> = self.text.lines().map(Into::into).collect();
        // First each entry alone, since an unclosed bracket would put the blame on later lines.
        let mut entries = Vec::new();
        let mut index = 0;
        while index < lines.len() {
            let count = entry_lines(&lines[index..]).unwrap_or_else(|problem| {
                self.set_aside(&mut lines, index, 1, &problem);
                1
            });
            entries.push((index, count));
            index += count;
        }
        // What is left are entries that clash with earlier ones.
        self.text = lines.join("\n") + "\n";
        while let Err(error) = Document::parse(self.text.clone()) {
            let line = line_at(&self.text, error.span().map_or(0, |span| span.start));
            let entry = entries.iter().rposition(|&(index, _)| index < line);
            let (index, count) = entry.map_or((0, lines.len()), |entry| entries.remove(entry));
            self.set_aside(&mut lines, index, count, error.message());
            self.text = lines.join("\n") + "\n";
        }
    }

    /// The lines that cannot be read.
    pub(super) fn mistakes(&self) -> &[FileEntry] {
        &self.mistakes
    }

    /// What the file had when it was read, by line. `type_of` gives the type of each parameter that
    /// exists. A TOML table is a struct if it has such a name, and otherwise a group of dotted names.
    pub fn entries<'a>(&self, type_of: impl Fn(&str) -> Option<&'a DataType>) -> Vec<FileEntry> {
        let mut entries = self.mistakes.clone();
        let Ok(document) = Document::parse(&self.text) else { return entries };
        let mut tables = vec![(String::new(), document.as_table() as &dyn TableLike)];
        while let Some((prefix, table)) = tables.pop() {
            for (key, item) in table.iter() {
                let name = format!("{prefix}{key}");
                match (item.as_table_like(), type_of(&name)) {
                    (Some(group), None) => tables.push((name + ".", group)),
                    (_, data_type) => {
                        let start =
                            table.key(key).and_then(|key| key.span()).map_or(0, |it| it.start);
                        let value = Ok(to_datum(item, data_type));
                        entries.push(FileEntry { name, line: line_at(&self.text, start), value });
                    }
                }
            }
        }
        entries.sort_by_key(|entry| entry.line);
        entries
    }

    /// Changes a parameter's entry where it stands, or adds one. None removes it.
    pub fn set(&mut self, name: &str, value: Option<&Datum>) {
        let is_found = replace(self.document.as_table_mut(), name, value);
        if let Some(value) = value.filter(|_| !is_found) {
            self.document.insert(name, Item::Value(to_toml(value)));
        }
    }
}

/// Replaces or removes every entry that has this dotted name, and returns whether there is any.
fn replace(table: &mut dyn TableLike, name: &str, value: Option<&Datum>) -> bool {
    let mut is_found = table.contains_key(name);
    match (table.get_mut(name), value) {
        (Some(Item::Value(old)), Some(value)) => {
            let comments = old.decor().clone();
            *old = to_toml(value);
            *old.decor_mut() = comments;
        }
        (Some(_), Some(value)) => _ = table.insert(name, Item::Value(to_toml(value))),
        _ => _ = table.remove(name),
    }
    for (dot, _) in name.match_indices('.') {
        if let Some(group) = table.get_mut(&name[..dot]).and_then(Item::as_table_like_mut) {
            is_found |= replace(group, &name[dot + 1..], value);
        }
    }
    is_found
}

impl fmt::Display for ParamFile {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.document.fmt(out)
    }
}
