//! The ways of turning ticks into frames that are compared.

use anyhow::Result;
use hivesync::{Encoding, FieldSpec, FieldType};
use hivesync_codec::table::{Catalog, ChangeMask, Decoder, Encoder, HEADER_BYTES};
use zerocopy::IntoBytes;

use super::Trace;

/// A way of coding. The general-purpose ones are always exact.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// The whole image.
    Raw,
    /// Classic SYNC frames.
    Classic,
    /// Packed SYNC frames.
    Packed,
    /// Packed SYNC frames, with every field that has a resolution a trajectory.
    Trajectory,
    /// XOR with the last tick, then `lz4_flex` without its safe mode.
    XorLz4,
    /// XOR with the last tick, then zstd at level 1.
    XorZstd,
}

impl Method {
    /// Every method.
    pub const ALL: &[Self] =
        &[Self::Raw, Self::Classic, Self::Packed, Self::Trajectory, Self::XorLz4, Self::XorZstd];

    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Classic => "classic",
            Self::Packed => "packed",
            Self::Trajectory => "trajectory",
            Self::XorLz4 => "xor_lz4",
            Self::XorZstd => "xor_zstd",
        }
    }

    /// Whether it can carry the trace.
    pub fn suits(self, trace: &Trace) -> bool {
        match self {
            Self::Classic => {
                trace.fields().iter().all(|field| field.field_type() == FieldType::F32)
            }
            Self::Trajectory => trace.fields().iter().any(|field| field.resolution().is_some()),
            _ => true,
        }
    }
}

enum State {
    Raw,
    Sync { mask: ChangeMask, encoder: Box<Encoder>, decoder: Box<Decoder>, tick: u64 },
    Lz4,
    Zstd(zstd::bulk::Compressor<'static>, zstd::bulk::Decompressor<'static>),
}

/// Both ends of one method, starting at a trace's first tick.
pub struct Coder {
    state: State,
    held: Vec<u32>,
    difference: Vec<u32>,
    compressed: Vec<u8>,
}

impl Coder {
    /// Both ends at the first tick of `trace`.
    pub fn new(method: Method, trace: &Trace) -> Result<Self> {
        let first = trace.image(0);
        let sync = |encoding| -> Result<State> {
            let glides =
                |field: &FieldSpec| method == Method::Trajectory && field.resolution().is_some();
            let fields = trace
                .fields()
                .iter()
                .cloned()
                .map(|field| if glides(&field) { field.trajectory() } else { field });
            let catalog = Catalog::new(encoding, fields)?;
            let encoder = Encoder::new(catalog.clone(), 1, first);
            let mut decoder = Decoder::new();
            decoder.resume(&catalog, 1, first, encoder.memory())?;
            Ok(State::Sync {
                mask: ChangeMask::new(first.len()),
                encoder: encoder.into(),
                decoder: decoder.into(),
                tick: 1,
            })
        };
        let state = match method {
            Method::Raw => State::Raw,
            Method::Classic => sync(Encoding::Classic)?,
            Method::Packed | Method::Trajectory => sync(Encoding::Packed)?,
            Method::XorLz4 => State::Lz4,
            Method::XorZstd => {
                State::Zstd(zstd::bulk::Compressor::new(1)?, zstd::bulk::Decompressor::new()?)
            }
        };
        Ok(Self {
            state,
            held: first.to_vec(),
            difference: first.to_vec(),
            compressed: vec![0; 8 * first.len() + 128],
        })
    }

    /// Appends the frame that leads from `last` to `image`.
    pub fn encode(&mut self, last: &[u32], image: &[u32], out: &mut Vec<u8>) -> Result<()> {
        let Self { state, difference, compressed, .. } = self;
        let mut xor = || {
            difference
                .iter_mut()
                .zip(last.iter().zip(image))
                .for_each(|(out, (old, new))| *out = old ^ new)
        };
        let body = match state {
            State::Sync { mask, encoder, tick, .. } => {
                *tick += 1;
                mask.mark_differences(last, image);
                encoder.write_sync(*tick, image, mask.take(), out);
                return Ok(());
            }
            State::Raw => image.as_bytes(),
            State::Lz4 => {
                xor();
                let len = lz4_flex::block::compress_into(difference.as_bytes(), compressed)?;
                &compressed[..len]
            }
            State::Zstd(compressor, _) => {
                xor();
                let len = compressor
                    .compress_to_buffer(difference.as_bytes(), compressed.as_mut_slice())?;
                &compressed[..len]
            }
        };
        out.extend_from_slice(&[0; HEADER_BYTES]);
        out.extend_from_slice(body);
        Ok(())
    }

    /// Applies the next frame.
    pub fn decode(&mut self, frame: &[u8]) -> Result<()> {
        let body = &frame[HEADER_BYTES..];
        let difference = self.difference.as_mut_bytes();
        match &mut self.state {
            State::Sync { decoder, .. } => return Ok(decoder.apply(frame).map(drop)?),
            State::Raw => {
                self.held.as_mut_bytes().copy_from_slice(body);
                return Ok(());
            }
            State::Lz4 => lz4_flex::block::decompress_into(body, difference)?,
            State::Zstd(_, decompressor) => decompressor.decompress_to_buffer(body, difference)?,
        };
        self.held
            .iter_mut()
            .zip(&self.difference)
            .for_each(|(held, difference)| *held ^= difference);
        Ok(())
    }

    /// Whether the decoding end holds what it should, once `image` was the last to be encoded.
    pub fn agrees_with(&self, image: &[u32]) -> bool {
        match &self.state {
            State::Sync { encoder, decoder, .. } => decoder.held() == encoder.held(),
            _ => self.held == image,
        }
    }
}
