//! A table's ticks as lines of CSV.

use std::fmt::{self, Display};
use std::io::{self, Write};

use hivesync::{FieldSpec, Tick};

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

/// A name for each value: its field's, and in an array, its index.
pub fn value_names(fields: &[FieldSpec]) -> impl Iterator<Item = String> {
    fields.iter().flat_map(|field| {
        (0..field.value_count()).map(|index| match field.array_len() {
            Some(_) => format!("{}[{index}]", field.name()),
            None => field.name().into(),
        })
    })
}

/// The CSV header of a tick. Each value of an array has a column.
pub fn header(tick: &Tick<'_>) -> io::Result<Vec<u8>> {
    let headings = value_names(tick.fields()).map(|name| heading::guard(&name));
    let names = ["tick".into(), "time".into()].into_iter().chain(headings);
    let mut header = csv::Writer::from_writer(Vec::new());
    header.write_record(names)?;
    header.into_inner().map_err(csv::IntoInnerError::into_error)
}

/// Writes a tick as one line. Its cells are numbers, which need no quoting.
pub fn write_row(out: &mut impl Write, tick: &Tick<'_>) -> io::Result<()> {
    write!(out, "{},{}", tick.tick(), Seconds(tick.time_ns()))?;
    for value in (0..tick.fields().len()).flat_map(|index| tick.values_of(index)) {
        write!(out, ",{value}")?;
    }
    out.write_all(b"\n")
}
