//! `set`: one tick from the command line.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use clap::Args;
use hivesync::data::{DataType, Datum, Plan, StructType};
use hivesync::dynamic::Fields;
use hivesync::{Error, FieldSpec, FieldType, FormatError, HiveError, Node, TableWriter};
use hivesync_recording::{cell, datum_text};

use crate::context::{Context, Usage, span};

/// The greatest length of new text, bytes or a list, unless its type or its value says more.
const DEFAULT_MAX_LEN: usize = 256;

#[derive(Debug, Args)]
pub struct Set {
    /// The table
    table: String,
    /// Such as speed=1.5, armed=true, pose=[0,0,1], count:u8=3, status:text=ok or
    /// 'mode:enum(Idle|Moving)=Idle'. A new field is an f64, a bool, or an integer if an f64 would
    /// lose digits, unless its type is given
    #[arg(required = true, value_name = "FIELD[:TYPE]=VALUE", value_parser = with_equals_sign)]
    assignments: Vec<String>,
    /// Keep this much history, such as 10s, for `get --at`. Later calls of `set` go on with it
    #[arg(long, value_name = "TIME", value_parser = span)]
    history: Option<Duration>,
}

fn with_equals_sign(text: &str) -> Result<String, &'static str> {
    text.contains('=').then(|| text.into()).ok_or("write FIELD=VALUE, such as speed=1.5")
}

#[derive(Debug)]
struct Assignment<'a> {
    name: &'a str,
    given_type: Option<DataType>,
    value: &'a str,
}

/// Each way to split the text at this mark, from the left.
fn splits(text: &str, mark: char) -> impl DoubleEndedIterator<Item = (&str, &str)> {
    text.match_indices(mark).map(|(at, _)| (&text[..at], &text[at + 1..]))
}

/// The struct whose members the table has as `NAME.MEMBER`, if it has any.
fn struct_under(name: &str, fields: &Fields) -> Option<DataType> {
    let prefix = format!("{name}.");
    let mut members = Vec::<FieldSpec>::new();
    for field in fields.iter() {
        let Some(path) = field.name().strip_prefix(&prefix) else { continue };
        let (member, data_type) = match path.split_once('.') {
            Some((member, _)) if members.iter().any(|known| known.name() == member) => continue,
            Some((member, _)) => (member, struct_under(&format!("{prefix}{member}"), fields)?),
            None => (path, field.data_type().clone()),
        };
        members.push(FieldSpec::of(member, data_type));
    }
    (!members.is_empty()).then(|| StructType::new("", members).into())
}

/// Whether each greatest length that `given` states is that of `actual`. Readers need not agree on
/// those, but a writer's own would otherwise be ignored.
fn has_given_lengths(actual: &DataType, given: &DataType) -> bool {
    use DataType::{Array, Bytes, List, Struct, Text};
    let agree = |actual: &Option<usize>, given: &Option<usize>| given.is_none() || given == actual;
    match (actual, given) {
        (Text(actual), Text(given)) | (Bytes(actual), Bytes(given)) => agree(actual, given),
        (List(element, actual), List(given_element, given)) => {
            agree(actual, given) && has_given_lengths(element, given_element)
        }
        (Array(element, _), Array(given_element, _)) => has_given_lengths(element, given_element),
        (Struct(actual), Struct(given)) => given.fields().iter().all(|given| {
            let mut members = actual.fields().iter().filter(|it| it.name() == given.name());
            members.all(|actual| has_given_lengths(actual.data_type(), given.data_type()))
        }),
        _ => true,
    }
}

impl<'a> Assignment<'a> {
    /// Names, types and values may all hold `=` and `:`, so the table's fields settle where each ends.
    fn parse(text: &'a str, fields: &Fields) -> Result<Self> {
        let typed = |(left, value): (&'a str, &'a str)| {
            if fields.index_of(left).is_some() {
                return Some(Self { name: left, given_type: None, value });
            }
            let mut parts = splits(left, ':');
            let (name, given_type) = parts.find_map(|(name, it)| Some((name, it.parse().ok()?)))?;
            Some(Self { name, given_type: Some(given_type), value })
        };
        if let Some(assignment) = splits(text, '=').find_map(typed) {
            return Ok(assignment);
        }
        let quoted = splits(text, '=').find(|(_, value)| value.starts_with('"'));
        let (name, value) = quoted.or(text.rsplit_once('=')).unwrap_or((text, ""));
        if let Some(Err(unknown)) = name.split_once(':').map(|it| it.1.parse::<DataType>()) {
            bail!(Usage(unknown.to_string()));
        }
        Ok(Self { name, given_type: None, value })
    }

    fn cells(&self) -> Option<Vec<&str>> {
        let list = self.value.trim().strip_prefix('[')?.strip_suffix(']')?;
        Some(list.split(',').map(str::trim).collect())
    }

    fn inferred_type(&self) -> DataType {
        if self.value.starts_with('"') {
            return DataType::Text(None);
        }
        let cells = self.cells().unwrap_or_else(|| vec![self.value.trim()]);
        let all = |field_type| cells.iter().all(|cell| cell::parse(cell, field_type).is_some());
        let is_huge =
            |cell: &&str| cell.parse::<i128>().is_ok_and(|it| it.unsigned_abs() > 1 << 53);
        let huge = cells.iter().any(is_huge);
        let fitting = [(FieldType::Bool, true), (FieldType::I64, huge), (FieldType::U64, huge)];
        let inferred = fitting.into_iter().find(|&(field_type, wanted)| wanted && all(field_type));
        inferred.map_or(FieldType::F64, |(field_type, _)| field_type).into()
    }

    /// The field that this makes if the table has none of its name.
    fn new_field(&self, fields: &Fields) -> FieldSpec {
        let is_struct = self.value.trim_start().starts_with('{');
        let known = || struct_under(self.name, fields).filter(|_| is_struct);
        let data_type = self.given_type.clone().or_else(known);
        let data_type = match (data_type.unwrap_or_else(|| self.inferred_type()), self.cells()) {
            (number @ DataType::Scalar(_), Some(cells)) => number.array(cells.len()),
            (other, _) => other,
        };
        let field = FieldSpec::of(self.name, data_type);
        field.with_max_len(DEFAULT_MAX_LEN.max(self.value.len())).with_max_len(DEFAULT_MAX_LEN)
    }

    fn apply(&self, writer: &mut TableWriter) -> Result<()> {
        let Self { name, given_type, value } = self;
        let fields = writer.to_fields();
        let new = self.new_field(&fields);
        let field = fields.index_of(name).map_or(&new, |index| &fields[index]);
        let is_as_given = |given: &DataType| {
            let is_element = field.data_type().element() == Some(given);
            is_element
                || (Plan::between(name, given, field.data_type()).is_ok()
                    && has_given_lengths(field.data_type(), given))
        };
        ensure!(
            given_type.iter().all(is_as_given),
            "field {name:?} is {field} already; leave its type out"
        );
        let is_guess =
            given_type.is_none() && fields.index_of(name).is_none() && field.is_numeric();
        let hint =
            if is_guess { format!(" (for text, write {name}:text=…)") } else { String::new() };
        let datum = datum_text::parse(value, field.data_type());
        let datum = datum
            .map_err(|problem| anyhow::anyhow!("field {name:?} is {field}{hint}, and {problem}"))?;
        if let (Datum::List(items), Some(len)) = (&datum, field.array_len())
            && items.len() != len
            && field.is_numeric()
        {
            bail!(Error::wrong_type(writer.name(), field, field.field_type(), Some(items.len())));
        }
        let datum = datum.convert(field).with_context(|| format!("field {name:?} is {field}"))?;

        // A struct is one field for each of its members.
        let mut members = Vec::new();
        field.clone().flatten(&mut members);
        ensure!(!members.is_empty(), Usage(format!("field {name:?} needs at least one member")));
        writer.add_fields(
            members.iter().filter(|it| fields.index_of(it.name()).is_none()).cloned(),
        )?;
        for member in &members {
            let path = member.name()[name.len()..].trim_start_matches('.');
            writer.set_datum(member.name(), datum.get(path).unwrap_or(&datum))?;
        }
        Ok(())
    }
}

impl Set {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut writer = self.take_table(&context.join("set")?)?;
        let mut names = HashSet::new();
        for text in &self.assignments {
            let assignment = Assignment::parse(text, &writer.to_fields())?;
            ensure!(
                names.insert(assignment.name),
                Usage(format!("field {:?} is given twice", assignment.name))
            );
            assignment.apply(&mut writer).map_err(|error| match error.downcast_ref() {
                Some(Error::Format(bad @ FormatError::BadField { .. })) => {
                    Usage(bad.to_string()).into()
                }
                _ => error,
            })?;
        }
        writer.commit()?;
        Ok(())
    }

    /// Another `set` holds the table only for a moment, so that one is waited for.
    fn take_table(&self, node: &Node) -> hivesync::Result<TableWriter> {
        let started = Instant::now();
        loop {
            let mut table = node.table(&self.table).keep_fields();
            if let Some(span) = self.history {
                table = table.history(span);
            }
            match table.create() {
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
