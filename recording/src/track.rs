//! What a recording holds, whatever its format.

use hivesync::data::Datum;
use hivesync::{FieldSpec, Value};

/// One tick of a recording.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    /// The index of its table among the recording's tracks.
    pub table: usize,
    /// The table's fields from now on, if they have changed.
    pub new_fields: Option<&'a [FieldSpec]>,
    /// The source time.
    pub time_ns: Option<i64>,
    /// When it was recorded, on one clock for all tables.
    pub recorded_ns: Option<i64>,
    /// The values of all its fields that are [numbers](FieldSpec::is_numeric), in order.
    pub values: &'a [Value],
    /// The value of each other field, in order.
    pub others: &'a [Datum],
}

/// One table of a recording.
#[derive(Debug, Clone)]
pub struct Track {
    /// The table's name. A text file gives none.
    pub name: Option<String>,
    /// The fields that it starts with.
    pub fields: Vec<FieldSpec>,
    /// How many ticks it has.
    pub rows: u64,
}
