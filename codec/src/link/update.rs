//! The item that carries a table's frames.

use super::{signed, with_length, write_numbers, write_signed};
use crate::Result;
use crate::cursor::{Cursor, write_number};

/// The item's type, plus these flags.
pub(super) const UPDATE: u8 = 0x20;
const WRITER_ALIVE: u8 = 1;
const HAS_SOURCE: u8 = 2;
const CHAINED: u8 = 4;
const KEEP: u8 = 8;

/// A tick's number, its times, and its position in the origin's log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stamp {
    /// The tick's number.
    pub tick: i64,
    /// Its source time.
    pub time_ns: i64,
    /// The time from the source time until the commit, on the origin's clock.
    pub lag_us: i64,
    /// The position in the origin's log after this tick.
    pub position: i64,
}

impl Stamp {
    fn combine(self, other: Self, with: impl Fn(i64, i64) -> i64) -> Self {
        Self {
            tick: with(self.tick, other.tick),
            time_ns: with(self.time_ns, other.time_ns),
            lag_us: with(self.lag_us, other.lag_us),
            position: with(self.position, other.position),
        }
    }

    /// The step from `base` to this.
    #[must_use]
    pub fn since(self, base: Self) -> Self {
        self.combine(base, i64::wrapping_sub)
    }

    /// The stamp that this step leads to from `base`.
    #[must_use]
    pub fn after(self, base: Self) -> Self {
        self.combine(base, i64::wrapping_add)
    }
}

/// An update's place among the others, where they may be lost or reordered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Chain {
    /// It rises with each update of a subscription.
    pub sequence: u64,
    /// How many updates earlier the one that it builds on is; 0 if it builds on none.
    pub back: u64,
    /// Whether later ones may build on this one.
    pub keep: bool,
}

/// Brings a mirror to a tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Update<'a> {
    /// The subscription.
    pub id: u64,
    /// Whether the origin's writer lives.
    pub writer_alive: bool,
    /// Identifies the origin's log. If it is given, `step` counts from zero.
    pub source: Option<u64>,
    /// None on an ordered carrier, where each update builds on the last.
    pub chain: Option<Chain>,
    /// The step from the stamp of the update that it builds on.
    pub step: Stamp,
    /// Table frames, as [`add_table_frame`] writes them.
    pub frames: &'a [u8],
}

/// Appends the table frame that `write` makes to an update's frames.
#[inline]
pub fn add_table_frame(frames: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    with_length(frames, write);
}

impl<'a> Update<'a> {
    /// Each of its table frames. Nothing follows an error.
    pub fn table_frames(&self) -> impl Iterator<Item = Result<&'a [u8]>> + use<'a> {
        let mut rest = Cursor::new(self.frames, "UPDATE item");
        std::iter::from_fn(move || {
            (!rest.rest().is_empty()).then(|| rest.bytes().inspect_err(|_| _ = rest.take_rest()))
        })
    }

    /// Reads the one item that fills `bytes`, which must be an update.
    pub fn parse_item(bytes: &'a [u8]) -> Result<Self> {
        let body = &mut Cursor::new(bytes, "UPDATE item");
        match body.u8()? {
            tag @ UPDATE..0x30 => Self::parse(tag, body),
            _ => Err(body.malformed("it is another item")),
        }
    }

    #[inline]
    pub(super) fn parse(tag: u8, body: &mut Cursor<'a>) -> Result<Self> {
        let has = |flag: u8| tag & flag != 0;
        if has(KEEP) && !has(CHAINED) {
            return Err(body.malformed("an update is kept and not chained"));
        }
        let id = body.number()?;
        let source = has(HAS_SOURCE).then(|| body.u64()).transpose()?;
        let chain = if has(CHAINED) {
            Some(Chain { sequence: body.number()?, back: body.number()?, keep: has(KEEP) })
        } else {
            None
        };
        let step = Stamp {
            tick: signed(body)?,
            time_ns: signed(body)?,
            lag_us: signed(body)?,
            position: signed(body)?,
        };
        Ok(Self {
            id,
            writer_alive: has(WRITER_ALIVE),
            source,
            chain,
            step,
            frames: body.take_rest(),
        })
    }

    #[inline]
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let flag = |flag: u8, set: bool| if set { flag } else { 0 };
        let flags = flag(WRITER_ALIVE, self.writer_alive)
            | flag(HAS_SOURCE, self.source.is_some())
            | self.chain.map_or(0, |chain| CHAINED | flag(KEEP, chain.keep));
        write_numbers(UPDATE | flags, &[self.id], out);
        out.extend(self.source.iter().flat_map(|source| source.to_be_bytes()));
        if let Some(Chain { sequence, back, .. }) = self.chain {
            write_number(sequence, out);
            write_number(back, out);
        }
        let Stamp { tick, time_ns, lag_us, position } = self.step;
        for step in [tick, time_ns, lag_us, position] {
            write_signed(step, out);
        }
        out.extend_from_slice(self.frames);
    }
}
