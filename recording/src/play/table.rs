//! Writes rows into a table.

use std::sync::Arc;
use std::time::Duration;

use hivesync::data::{DataType, StructType};
use hivesync::{Encoding, FieldSpec, Node, Result, TableWriter};

use crate::cdr_types::field_like;
use crate::stream::Row;

/// How the tables of a replay are made.
#[derive(Debug, Clone, Copy, Default)]
pub struct TableOptions {
    /// The resolution of every float. 0 is exact.
    pub resolution: f64,
    /// The fields whose names end in one of these stay exact.
    pub exact_names: &'static [&'static str],
    /// Whether floats are extrapolated along their slopes.
    pub trajectory: bool,
    /// The encoding of their frames.
    pub encoding: Encoding,
    /// The size of each one's log. By default that depends on how many there are.
    pub log_bytes: Option<usize>,
    /// How much history each keeps.
    pub history: Option<Duration>,
}

impl TableOptions {
    /// The type with the resolution given to the floats of each struct in it.
    fn round_members(&self, data_type: &DataType) -> DataType {
        match data_type {
            DataType::Array(element, len) => self.round_members(element).array(*len),
            DataType::List(element, max_len) => self.round_members(element).list(*max_len),
            DataType::Struct(members) => {
                let rounded = members.fields().iter().map(|member| self.round(member));
                StructType::new(members.name(), rounded).into()
            }
            other => other.clone(),
        }
    }

    fn round(&self, field: &FieldSpec) -> FieldSpec {
        let mut innermost = field.data_type();
        while let Some(element) = innermost.element() {
            innermost = element;
        }
        match innermost {
            _ if self.exact_names.iter().any(|end| field.name().ends_with(end)) => field.clone(),
            DataType::Scalar(scalar) if scalar.is_float() => {
                field.clone().with_resolution(self.resolution)
            }
            DataType::Struct(_) if self.resolution > 0.0 => {
                field_like(field, field.name(), self.round_members(field.data_type()))
            }
            _ => field.clone(),
        }
    }

    fn adapt(&self, field: &FieldSpec) -> FieldSpec {
        let field = self.round(field);
        let is_rounded = field.resolution().is_some() && field.field_type().is_float();
        if self.trajectory && is_rounded && field.is_numeric() { field.trajectory() } else { field }
    }
}

#[derive(Debug)]
pub struct TableOutlet {
    pub writer: TableWriter,
    options: TableOptions,
    /// As the recording has them.
    fields: Arc<[FieldSpec]>,
}

impl TableOutlet {
    pub fn open(
        node: &Node,
        name: &str,
        fields: Arc<[FieldSpec]>,
        options: TableOptions,
    ) -> Result<Self> {
        let mut table = node.table(name).encoding(options.encoding);
        table = table.fields(fields.iter().map(|field| options.adapt(field)));
        if let Some(bytes) = options.log_bytes {
            table = table.log_bytes(bytes);
        }
        if let Some(span) = options.history {
            table = table.history(span);
        }
        Ok(Self { writer: table.create()?, options, fields })
    }

    pub fn fields(&self) -> &Arc<[FieldSpec]> {
        &self.fields
    }

    /// Gives the table these fields, in their order. Those before the first change keep their values.
    pub fn reshape(&mut self, fields: &Arc<[FieldSpec]>) -> Result<()> {
        if Arc::ptr_eq(&self.fields, fields) {
            return Ok(());
        }
        let new: Vec<_> = fields.iter().map(|field| self.options.adapt(field)).collect();
        let old = self.writer.fields();
        let same = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
        if same < old.len().max(new.len()) {
            let stale: Vec<_> = old[same..].iter().map(|field| field.name().to_owned()).collect();
            self.writer.remove_fields(stale)?;
            self.writer.add_fields(new.into_iter().skip(same))?;
        }
        self.fields = fields.clone();
        Ok(())
    }

    pub fn write(&mut self, row: &Row, time_ns: i64) -> Result<()> {
        self.reshape(&row.fields)?;
        let (mut numbers, mut others) = (&row.numbers[..], row.others.iter());
        for field in row.fields.iter() {
            if field.is_numeric() {
                let values = numbers.split_off(..field.value_count()).unwrap_or_default();
                self.writer.set_values(field.name(), values)?;
            } else if let Some(value) = others.next() {
                self.writer.set_datum(field.name(), value)?;
            }
        }
        self.writer.commit_at(time_ns).map(drop)
    }
}
