//! The type system that tables, topics, parameters and recordings share.
//!
//! A [`DataType`] describes a value, and a [`FieldSpec`] gives one a name, a unit and a description.
//! A value is either a Rust type that implements [`Data`], or a [`Datum`] where the type is known
//! only at run time.
//!
//! Values are stored in a table's image or as [CDR](cdr). A [`Plan`] matches the type that a program
//! declares with the type that is stored, once, so that reading and writing look nothing up.

pub mod cdr;
mod check;
mod datum;
mod datum_wire;
mod enums;
mod impls;
#[cfg(feature = "stf")]
mod json;
mod msg_parser;
mod msg_writer;
mod plan;
mod scalar;
mod schema;
mod traits;
mod type_text;
mod type_wire;
mod types;

pub use check::{
    MAX_DEPTH, MAX_DESCRIPTION_BYTES, MAX_FIELD_NAME_BYTES, MAX_MEMBERS, MAX_UNIT_BYTES,
};
pub use datum::Datum;
pub use enums::{EnumType, MAX_VARIANTS};
pub use plan::Plan;
pub use scalar::{FieldType, Scalar, Value};
pub(crate) use scalar::{load_raw, store_raw};
pub use schema::{MAX_SCHEMA_BYTES, Schema};
pub(crate) use traits::sealed;
pub use traits::{Data, Decode, Encode, MAX_DECODED_VALUES, Sink, Source, StructCursor};
pub use types::{DataType, FieldSpec, StructType};
