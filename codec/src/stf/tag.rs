//! The byte that starts each kind of term.

pub const NIL: u8 = 0x00;
pub const TRUE: u8 = 0x01;
pub const FALSE: u8 = 0x02;
pub const SMALL_INT: u8 = 0x03;
pub const INT32: u8 = 0x04;
pub const INT64: u8 = 0x05;
pub const FLOAT32: u8 = 0x06;
pub const FLOAT64: u8 = 0x07;
pub const DUAL16: u8 = 0x0D;
pub const DUAL32: u8 = 0x0E;
pub const DUAL64: u8 = 0x0F;
pub const ATOM_SMALL: u8 = 0x10;
pub const ATOM_LARGE: u8 = 0x11;
pub const BINARY: u8 = 0x12;
pub const STRING: u8 = 0x13;
pub const LIST: u8 = 0x14;
pub const TUPLE: u8 = 0x15;
pub const MAP: u8 = 0x16;
pub const ACTOR_ADDR: u8 = 0x20;
pub const BELIEF: u8 = 0x21;
pub const GOAL: u8 = 0x22;
pub const INTENTION: u8 = 0x23;
pub const VECTOR_CLOCK: u8 = 0x24;
pub const CRDT_DELTA: u8 = 0x25;
pub const CODEBOOK_REF: u8 = 0x30;
pub const NEURAL_EMB: u8 = 0x31;
pub const PATTERN_INST: u8 = 0x32;
pub const COMPRESSED: u8 = 0xF0;
pub const EXTENSION: u8 = 0xFE;
pub const INVALID: u8 = 0xFF;

// Read, and never written.
pub const OTHER_DUAL64: u8 = 0xD0;
pub const OTHER_DUAL32: u8 = 0xD1;
pub const OTHER_DUAL16: u8 = 0xD2;

/// The EXTENSION that holds a `u64` past the range of INT64.
pub const UNSIGNED_EXTENSION: u16 = 0;
