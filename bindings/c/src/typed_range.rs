//! A typed reader's copy of a stretch of history.

use std::ops::RangeBounds;

use hivesync::data::{DataType, Decode, Plan};
use hivesync::dynamic::Row;
use hivesync::{Error, Node, TableReader};

use crate::stamp::{self, hivesync_stamp};
use crate::status::Result;

#[derive(Debug)]
pub struct TypedRange {
    node: Node,
    declared: DataType,
    /// Opened by the first copy. Ticks that were read through the typed reader's own table would hide
    /// a change of fields from its decoder.
    table: Option<TableReader>,
    ticks: Vec<(Row, hivesync_stamp)>,
    /// None while there are no ticks.
    plan: Option<Plan>,
}

impl TypedRange {
    pub fn new(node: &Node, declared: DataType) -> Self {
        Self { node: node.clone(), declared, table: None, ticks: Vec::new(), plan: None }
    }

    /// Replaces the copy, and returns how many ticks it has.
    pub fn copy(&mut self, name: &str, times: impl RangeBounds<i64>) -> Result<usize> {
        let table = match &mut self.table {
            Some(table) => table,
            unopened => unopened.insert(self.node.watch(name)?),
        };
        let found = table.range(times)?;
        let first = found.iter().next().map(|tick| tick.to_row().fields().clone());
        let plan = first.as_ref().map(|fields| fields.plan_for(&self.declared));
        self.plan = plan.transpose()?;
        let fields = first.unwrap_or_default();
        self.ticks.clear();
        self.ticks.extend(found.iter().map(|it| (it.to_row_sharing(&fields), stamp::of_past(&it))));
        Ok(self.ticks.len())
    }

    pub fn decode(&self, index: usize, value: &mut impl Decode) -> Result<hivesync_stamp> {
        let (Some((row, stamp)), Some(plan)) = (self.ticks.get(index), &self.plan) else {
            return Err(Error::Misuse("the range has no tick of this index"));
        };
        row.decode(value, plan).map(|()| *stamp)
    }
}
