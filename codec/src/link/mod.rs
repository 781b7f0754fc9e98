//! What two bridges say to each other, in three layers:
//!
//! - A [`Packet`] is what the carrier moves: a step of the handshake, or sealed bytes.
//! - Sealed in it are [`LinkFrame`]s: acknowledgements, clock readings, and pieces of the streams.
//! - The [`Stream`]s carry [`Item`]s: subscriptions, a table's ticks, samples and messages.

pub mod capability;
mod frame;
mod item;
mod packet;
mod ticks;
mod update;

pub use frame::{Ack, CloseReason, LinkFrame, MAX_STREAMS, Stream};
pub use item::{Greeting, Identity, Item, Known, SampleStamp, Subject};
pub use packet::{Credentials, LINK_ID_BYTES, OPENING_BYTES, Packet, SEALED_HEADER_BYTES, VERSION};
pub use ticks::{TickReader, TickWriter};
pub use update::{Chain, Stamp, Update, add_table_frame};

use crate::Result;
use crate::cursor::{Cursor, write_number};

fn write_numbers(tag: u8, numbers: &[u64], out: &mut Vec<u8>) {
    out.push(tag);
    numbers.iter().for_each(|&number| write_number(number, out));
}

#[inline]
fn signed(body: &mut Cursor<'_>) -> Result<i64> {
    body.number().map(|zigzag| (zigzag >> 1) as i64 ^ -(zigzag as i64 & 1))
}

#[inline]
fn write_signed(number: i64, out: &mut Vec<u8>) {
    write_number((number << 1 ^ number >> 63) as u64, out);
}

fn flag(body: &mut Cursor<'_>) -> Result<bool> {
    match body.u8()? {
        byte @ (0 | 1) => Ok(byte == 1),
        _ => Err(body.malformed("a flag is neither 0 nor 1")),
    }
}

/// Puts the length of what `write` appends before it.
fn with_length(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.push(0);
    write(out);
    let len = out.len() - start - 1;
    if len < 0x80 {
        out[start] = len as u8;
    } else {
        let end = out.len();
        write_number(len as u64, out);
        out[start] = out.remove(end);
        let longer = out.len() - end;
        out[start + 1..].rotate_right(longer);
    }
}
