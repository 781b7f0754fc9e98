//! A table's ticks as lines of CSV.

use std::fmt::{self, Display};
use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use hivesync::FieldSpec;
use hivesync::data::Datum;
use hivesync::dynamic::FieldValue;

use crate::heading;

/// A source time in seconds, with every digit that it has.
#[derive(Debug, Clone, Copy)]
pub struct Seconds(pub i64);

impl Display for Seconds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let size = self.0.unsigned_abs();
        let text = format!("{sign}{}.{:09}", size / 1_000_000_000, size % 1_000_000_000);
        out.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

/// The name of each column: its field's, and in an array of numbers, its index. A field that is more
/// than numbers has one column.
pub fn value_names(fields: &[FieldSpec]) -> impl Iterator<Item = String> {
    fields.iter().flat_map(|field| {
        let len = field.array_len().filter(|_| field.is_numeric());
        (0..len.unwrap_or(1)).map(move |index| match len {
            Some(_) => format!("{}[{index}]", field.name()),
            None => field.name().into(),
        })
    })
}

/// The CSV header of a table. Each value of an array has a column.
pub fn header(fields: &[FieldSpec]) -> io::Result<Vec<u8>> {
    let headings = value_names(fields).map(|name| heading::guard(&name));
    let names = ["tick".into(), "time".into()].into_iter().chain(headings);
    let mut header = csv::Writer::from_writer(Vec::new());
    header.write_record(names)?;
    header.into_inner().map_err(csv::IntoInnerError::into_error)
}

/// Text as it is, a variant by its name, and anything else as JSON. No spreadsheet runs the cell as a
/// formula, and no terminal obeys it.
fn quoted_cell(datum: &Datum) -> io::Result<String> {
    let text = match (datum.as_str(), datum) {
        (Some(text), _) => text.into(),
        (None, Datum::Bytes(bytes)) => BASE64_STANDARD.encode(bytes),
        (None, _) => serde_json::to_string(datum)?,
    };
    let mut cell = String::from('"');
    for letter in heading::guard_formulas(&text).chars() {
        match letter {
            '"' => cell += "\"\"",
            _ if letter.is_control() && !"\n\t".contains(letter) => {
                cell.extend(letter.escape_default())
            }
            _ => cell.push(letter),
        }
    }
    Ok(cell + "\"")
}

/// Writes a tick as one row.
pub fn write_row<'a>(
    out: &mut impl Write,
    tick: u64,
    time_ns: i64,
    values: impl Iterator<Item = FieldValue<'a>>,
) -> io::Result<()> {
    write!(out, "{tick},{}", Seconds(time_ns))?;
    for value in values {
        if value.spec().is_numeric() {
            value.values().try_for_each(|number| write!(out, ",{number}"))?;
        } else {
            // A value that its writer has damaged leaves its cell empty.
            let cell = value.to_datum().map_or(Ok(String::new()), |datum| quoted_cell(&datum))?;
            write!(out, ",{cell}")?;
        }
    }
    out.write_all(b"\n")
}
