//! CDR, the encoding of ROS 2's messages, in which typed samples travel.
//!
//! A sample is four bytes that name the encoding, and then its members in order. Each number is
//! aligned to its size, counted from the end of those four bytes. Text and lists start with their
//! length as a `u32`, and text ends with a zero byte. This crate writes little-endian CDR, and reads
//! either byte order.

mod reader;
mod writer;

#[doc(hidden)]
pub use reader::{CdrReader, Scratch};
#[doc(hidden)]
pub use writer::CdrWriter;

use super::{Decode, Encode, Plan};
use crate::Result;

/// Encodes a value.
pub fn to_vec(value: &impl Encode, plan: &Plan) -> Result<Vec<u8>> {
    let mut bytes = vec![0; CdrWriter::new(&mut []).write(value, plan)?];
    CdrWriter::new(&mut bytes).write(value, plan)?;
    Ok(bytes)
}

/// Decodes a value into `value`.
pub fn from_bytes(bytes: &[u8], value: &mut impl Decode, plan: &Plan) -> Result<()> {
    value.decode(&mut CdrReader::new(bytes, &mut Scratch::default())?, plan)
}
