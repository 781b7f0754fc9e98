//! How much history a table or a mirror is to keep.

use std::time::Duration;

use hivesync::{TableBuilder, TableReader};
use pyo3::prelude::*;

use crate::slot::span;

/// The arguments `history` and `history_bytes`.
#[derive(Debug, Clone, Copy)]
pub struct History {
    span: Option<Duration>,
    bytes: Option<usize>,
}

impl History {
    pub fn new(seconds: Option<f64>, bytes: Option<usize>) -> PyResult<Self> {
        Ok(Self { span: seconds.map(span).transpose()?, bytes })
    }

    pub fn apply(self, table: TableBuilder) -> TableBuilder {
        let table = self.span.into_iter().fold(table, TableBuilder::history);
        self.bytes.into_iter().fold(table, TableBuilder::history_bytes)
    }

    pub fn ask_of_mirror(self, reader: &mut TableReader) -> hivesync::Result<()> {
        if self.span.is_none() && self.bytes.is_none() {
            return Ok(());
        }
        // With only a size, the history is as long as fits, as a writer's is.
        reader.keep_history(self.span.unwrap_or(Duration::MAX), self.bytes)
    }
}
