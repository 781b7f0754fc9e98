//! The frames that keep a copy of a table in step with its writer. They follow Nexus, a protocol
//! for synchronising state, in which a SYNC frame carries the changes of one tick.
//!
//! A table's values are an *image*: 32-bit words in field order, two for a 64-bit number and one for
//! any other. A [`Catalog`] says which word is which.
//!
//! ```
//! use hivesync_codec::table::{Catalog, ChangeMask, Decoder, Encoder, Encoding, FieldSpec};
//!
//! let catalog = Catalog::new(Encoding::Packed, [FieldSpec::f32("x"), FieldSpec::f32("y")])?;
//! let (before, after) = ([0, 0], [0, 1.5_f32.to_bits()]);
//! let mut encoder = Encoder::new(catalog.clone(), 1, &before);
//! let mut decoder = Decoder::new();
//! decoder.resume(&catalog, 1, &before, encoder.memory())?;
//!
//! let mut changes = ChangeMask::new(after.len());
//! changes.mark_differences(&before, &after);
//! let mut frame = Vec::new();
//! encoder.write_sync(2, &after, changes.take(), &mut frame);
//!
//! decoder.apply(&frame)?;
//! assert_eq!(decoder.held(), after);
//! # Ok::<(), hivesync_codec::Error>(())
//! ```

mod batch;
mod catalog;
mod change;
mod change_mask;
mod checksum;
mod class;
mod classic;
mod decoder;
pub mod deltas;
mod encoder;
mod entry;
mod grid;
mod header;
mod image;
mod journal;
mod packed;
mod rounder;
mod shared_fields;
mod state;
mod trajectory;

pub use catalog::{Catalog, Encoding, MAX_VALUES};
pub use change::Change;
pub use change_mask::ChangeMask;
pub use decoder::Decoder;
pub use encoder::{DEFAULT_CHECKSUM_TICKS, Encoder};
pub use header::{FrameType, HEADER_BYTES, Header};
pub use image::{ImageReader, ImageWriter};
pub use journal::Journal;
pub use rounder::Rounder;
pub use state::{LeapScratch, State};

pub use crate::data::{FieldSpec, FieldType, MAX_FIELD_NAME_BYTES, Scalar, Value};
