//! `set`: one tick from the command line.

use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use clap::Args;
use hivesync::{Error, FieldSpec, FieldType, FormatError, HiveError, Node, TableWriter};
use hivesync_recording::cell;

use crate::context::{Context, Usage};

#[derive(Debug, Args)]
pub struct Set {
    /// The table
    table: String,
    /// Such as speed=1.5, armed=true, pose=[0,0,1] or count:u64=3. A new field is an f64, a bool,
    /// or an integer if an f64 would lose digits, unless its type is given
    #[arg(required = true, value_name = "FIELD=VALUE", value_parser = Assignment::parse)]
    assignments: Vec<Assignment>,
}

#[derive(Debug, Clone)]
struct Assignment {
    name: String,
    given_type: Option<FieldType>,
    is_array: bool,
    cells: Vec<String>,
}

impl Assignment {
    fn parse(text: &str) -> Result<Self, String> {
        let (name, value) = text.rsplit_once('=').ok_or("write FIELD=VALUE, such as speed=1.5")?;
        let typed = name.rsplit_once(':').and_then(|(name, suffix)| {
            Some((name, *FieldType::ALL.iter().find(|field_type| field_type.name() == suffix)?))
        });
        let list = value.trim().strip_prefix('[').and_then(|value| value.strip_suffix(']'));
        let cells = list.map_or_else(|| vec![value], |list| list.split(',').collect());
        Ok(Self {
            name: typed.map_or(name, |(name, _)| name).into(),
            given_type: typed.map(|(_, field_type)| field_type),
            is_array: list.is_some(),
            cells: cells.into_iter().map(|cell| cell.trim().into()).collect(),
        })
    }

    /// The field that this makes if the table has none of its name.
    fn new_field(&self) -> FieldSpec {
        let all =
            |field_type| self.cells.iter().all(|cell| cell::parse(cell, field_type).is_some());
        let huge = self
            .cells
            .iter()
            .any(|cell| cell.parse::<i128>().is_ok_and(|number| number.unsigned_abs() > 1 << 53));
        let fitting = [(FieldType::Bool, true), (FieldType::I64, huge), (FieldType::U64, huge)];
        let inferred = fitting.into_iter().find(|&(field_type, wanted)| wanted && all(field_type));
        let field_type = self.given_type.or(inferred.map(|(field_type, _)| field_type));
        let field = FieldSpec::new(&self.name, field_type.unwrap_or(FieldType::F64));
        if self.is_array { field.array(self.cells.len()) } else { field }
    }

    fn apply(&self, writer: &mut TableWriter) -> Result<()> {
        let Self { name, given_type, cells, .. } = self;
        let field = writer
            .fields()
            .iter()
            .find(|field| field.name() == name)
            .context("a field is missing")?;
        let field_type = field.field_type();
        ensure!(
            given_type.is_none_or(|given| given == field_type),
            "field {name:?} is {field} already; leave its type out"
        );
        let values = cells.iter().map(|text| {
            let expected = match field_type {
                FieldType::Bool => "true or false",
                FieldType::F32 | FieldType::F64 => "a number in its range, such as 1.5",
                _ => "a whole number in its range",
            };
            cell::parse(text, field_type).with_context(|| {
                format!("field {name:?} is {field}, and {text:?} is not {expected}")
            })
        });
        let values = values.collect::<Result<Vec<_>>>()?;
        Ok(writer.set_values(name, &values)?)
    }
}

impl Set {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut writer = match self.take_table(&context.join("set")?) {
            Err(Error::Format(bad @ FormatError::BadField { .. })) => bail!(Usage(bad.to_string())),
            taken => taken?,
        };
        self.assignments.iter().try_for_each(|assignment| assignment.apply(&mut writer))?;
        writer.commit()?;
        Ok(())
    }

    /// Another `set` holds the table only for a moment, so that one is waited for.
    fn take_table(&self, node: &Node) -> hivesync::Result<TableWriter> {
        let started = Instant::now();
        loop {
            let fields = self.assignments.iter().map(Assignment::new_field);
            match node.table(&self.table).fields(fields).keep_fields().create() {
                Err(Error::Hive(HiveError::Taken { holder, .. }))
                    if holder.starts_with("node \"set-")
                        && started.elapsed() < Duration::from_secs(5) =>
                {
                    std::thread::sleep(Duration::from_millis(1));
                }
                taken => return taken,
            }
        }
    }
}
