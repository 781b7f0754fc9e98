//! How a program's values are written and read, whatever they are stored in.

use super::{DataType, Plan, Scalar};
use crate::Result;

/// The most elements and members that one sample's lists may decode to, not counting lists of plain
/// numbers in a typed value. It bounds the memory that a hostile sample can claim.
pub const MAX_DECODED_VALUES: usize = 1 << 24;

pub(crate) mod sealed {
    pub trait Sealed {}
}

/// Where a value is written: a table's next tick, or CDR. Each method takes the plan of the value
/// that it writes, which must be of the method's type.
pub trait Sink: sealed::Sealed + Sized {
    /// Writes a number or a flag.
    fn scalar<T: Scalar>(&mut self, plan: &Plan, value: T);
    /// Writes an enum's variant, by its number.
    fn variant(&mut self, plan: &Plan, number: i32) -> Result<()>;
    /// Writes text.
    fn text(&mut self, plan: &Plan, text: &str) -> Result<()>;
    /// Writes bytes.
    fn bytes(&mut self, plan: &Plan, bytes: &[u8]) -> Result<()>;
    /// Writes an array or a list of numbers.
    fn scalars<T: Scalar>(&mut self, plan: &Plan, values: &[T]) -> Result<()>;
    /// Writes an array or a list. `each` is given the element's plan and its index.
    fn elements(
        &mut self,
        plan: &Plan,
        len: usize,
        each: impl FnMut(&mut Self, &Plan, usize) -> Result<()>,
    ) -> Result<()>;
    /// Starts a struct. Write each of its [members](Plan::members) after this, in order.
    fn begin_struct(&mut self, plan: &Plan);
}

/// A struct that a [`Source`] is reading.
#[derive(Debug, Clone, Copy, Default)]
pub struct StructCursor {
    /// Where the positions of its members start, unless they are read in order.
    pub(crate) positions: Option<usize>,
}

/// Where a value is read from: a table's tick, or CDR. Neither is trusted.
pub trait Source: sealed::Sealed + Sized {
    /// Reads a number or a flag.
    fn scalar<T: Scalar>(&mut self, plan: &Plan) -> Result<T>;
    /// Reads an enum, and returns the number that the program has declared for its variant.
    fn variant(&mut self, plan: &Plan) -> Result<i32>;
    /// Reads text.
    fn text(&mut self, plan: &Plan) -> Result<&str>;
    /// Reads bytes.
    fn bytes(&mut self, plan: &Plan) -> Result<&[u8]>;
    /// Starts an array or a list, and returns its length. Call `scalars` or `elements` next.
    fn length(&mut self, plan: &Plan) -> Result<usize>;
    /// Reads the numbers of an array or a list into a slice of its length.
    fn scalars<T: Scalar>(&mut self, plan: &Plan, values: &mut [T]) -> Result<()>;
    /// Reads the `len` elements of an array or a list. `each` is given the element's plan and index.
    fn elements(
        &mut self,
        plan: &Plan,
        len: usize,
        each: impl FnMut(&mut Self, &Plan, usize) -> Result<()>,
    ) -> Result<()>;
    /// Starts a struct. Call `member` for each of its [members](Plan::members), and then `end_struct`.
    fn begin_struct(&mut self, plan: &Plan) -> Result<StructCursor>;
    /// Moves to a member, which is then to be read. Returns false if the writer has no such member.
    fn member(&mut self, cursor: StructCursor, member: &Plan) -> bool;
    /// Moves past a struct.
    fn end_struct(&mut self, cursor: StructCursor);
}

/// A value that can be written. Derive [`Data`] to get this; bindings implement it themselves.
pub trait Encode {
    /// Writes the value.
    fn encode<S: Sink>(&self, sink: &mut S, plan: &Plan) -> Result<()>;
}

/// A value that can be read into. Derive [`Data`] to get this; bindings implement it themselves.
pub trait Decode {
    /// Replaces the value, and reuses its memory. After an error, parts of it may have been replaced.
    fn decode<S: Source>(&mut self, source: &mut S, plan: &Plan) -> Result<()>;
}

/// A Rust type that tables, topics and parameters can hold.
#[diagnostic::on_unimplemented(
    message = "hivesync cannot store `{Self}`",
    label = "this is not one of hivesync's types",
    note = "use bool, an integer of 8 to 64 bits, f32, f64, String, an array or a Vec",
    note = "for a struct or enum of your own, add `#[derive(hivesync::Data)]` to it"
)]
pub trait Data: Encode + Decode + Sized {
    /// How many greatest lengths the type takes: one for a `String`, two for a `Vec<String>`.
    const LENGTHS: usize = 0;

    /// The description of the type.
    fn data_type() -> DataType;

    /// A value to read into: zero, empty, or an enum's first variant.
    fn empty() -> Self;

    /// Writes an array or a list of this type. Numbers do it faster than one by one.
    #[inline(always)]
    fn encode_all<S: Sink>(items: &[Self], sink: &mut S, plan: &Plan) -> Result<()> {
        sink.elements(plan, items.len(), |sink, plan, index| items[index].encode(sink, plan))
    }

    /// Reads the elements of an array or a list whose length has been read.
    #[inline(always)]
    fn decode_all<S: Source>(items: &mut [Self], source: &mut S, plan: &Plan) -> Result<()> {
        source.elements(plan, items.len(), |source, plan, index| items[index].decode(source, plan))
    }

    /// Writes a list of this type. A list of `u8` is written as bytes.
    #[inline(always)]
    fn encode_list<S: Sink>(items: &[Self], sink: &mut S, plan: &Plan) -> Result<()> {
        Self::encode_all(items, sink, plan)
    }

    /// Reads a list of this type.
    #[inline(always)]
    fn decode_list<S: Source>(items: &mut Vec<Self>, source: &mut S, plan: &Plan) -> Result<()> {
        items.resize_with(source.length(plan)?, Self::empty);
        Self::decode_all(items, source, plan)
    }
}
