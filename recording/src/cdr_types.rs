//! What this crate's readers and writers of typed messages share.

use std::marker::PhantomData;
use std::sync::Arc;

use anyhow::Result;
use hivesync::data::{Data, DataType, FieldSpec, Plan, Schema, cdr};

/// Encodes and decodes one struct as CDR.
#[derive(Debug)]
pub(crate) struct StructCodec<T> {
    pub schema: Arc<Schema>,
    plan: Plan,
    of: PhantomData<fn() -> T>,
}

impl<T: Data> StructCodec<T> {
    pub fn new() -> Result<Self> {
        let data_type = T::data_type();
        let plan = Plan::between("", &data_type, &data_type)?;
        Ok(Self { schema: Schema::of(&data_type)?.into(), plan, of: PhantomData })
    }

    pub fn encode(&self, value: &T) -> Result<Vec<u8>> {
        Ok(cdr::to_vec(value, &self.plan)?)
    }

    pub fn decode(&self, bytes: &[u8]) -> Result<T> {
        let mut value = T::empty();
        cdr::from_bytes(bytes, &mut value, &self.plan)?;
        Ok(value)
    }
}

/// A field with this name and type, and with the unit and description of `field`.
pub(crate) fn field_like(field: &FieldSpec, name: &str, data_type: DataType) -> FieldSpec {
    FieldSpec::of(name, data_type)
        .with_unit(field.unit().unwrap_or_default())
        .with_description(field.description().unwrap_or_default())
}
