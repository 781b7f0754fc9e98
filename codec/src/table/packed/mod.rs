//! The packed SYNC body: for each changed value, the gap to it and its difference on its grid.
//!
//! Each frame chooses its own code parameters and builds on nothing but the values held. So a
//! reader can join from a snapshot, and any two states can be joined by one frame.

mod read;
mod write;

pub(super) use read::decode;
pub(super) use write::{Entries, encode};

use super::catalog::{Catalog, Slot};
use super::grid::Grid;

// Differences of one class have like sizes, so each class has its own parameters.
const ROUNDED: usize = 0;
const EXACT_F32: usize = 1;
const EXACT_F64: usize = 2;
const EXACT_INTEGER: usize = 3;
const FLAG: usize = 4;
const CLASSES: usize = 5;

const GAP_ORDER_BITS: u32 = 4;
const MAX_GAP_BITS: u32 = 33;
const BASE_BITS: u32 = 6;
const WIDTH_BITS: u32 = 3;

#[inline(always)]
fn class(grid: Grid) -> usize {
    match grid {
        Grid::ExactF32 => EXACT_F32,
        Grid::ExactF64 => EXACT_F64,
        Grid::ExactInteger => EXACT_INTEGER,
        Grid::Flag => FLAG,
        Grid::F32 { .. } | Grid::F64 { .. } | Grid::I64 { .. } | Grid::U64 { .. } => ROUNDED,
    }
}

pub(super) fn class_bit(grid: Grid) -> u8 {
    1 << class(grid)
}

/// The longest difference has 129 bits.
pub(super) fn max_bits(changed: usize) -> usize {
    GAP_ORDER_BITS as usize
        + 4 * (BASE_BITS + WIDTH_BITS) as usize
        + changed * (MAX_GAP_BITS as usize + 129)
}

/// Finds values. Tables of one grid, the common kind, get code with no look-up or match in it.
trait Layout: Copy {
    fn slot(self, position: usize) -> Slot;
    fn position(self, word: u32) -> usize;
    fn only_grid(self) -> Option<Grid>;
}

impl Layout for &Catalog {
    #[inline(always)]
    fn slot(self, position: usize) -> Slot {
        self.slots[position]
    }

    #[inline(always)]
    fn position(self, word: u32) -> usize {
        self.position_of_word[word as usize].into()
    }

    #[inline(always)]
    fn only_grid(self) -> Option<Grid> {
        None
    }
}

impl Layout for Grid {
    #[inline(always)]
    fn slot(self, position: usize) -> Slot {
        Slot { word: (position as u32) << u32::from(self.is_wide()), grid: self }
    }

    #[inline(always)]
    fn position(self, word: u32) -> usize {
        (word >> u32::from(self.is_wide())) as usize
    }

    #[inline(always)]
    fn only_grid(self) -> Option<Grid> {
        Some(self)
    }
}

macro_rules! with_layout {
    ($catalog:expr, |$layout:ident| $work:expr) => {
        match $catalog.only_grid() {
            Some($layout @ super::Grid::ExactF32) => $work,
            Some($layout @ super::Grid::ExactF64) => $work,
            Some($layout @ super::Grid::F32 { .. }) => $work,
            _ => {
                let $layout = $catalog;
                $work
            }
        }
    };
}

use with_layout;

/// For rounded values `base` is an Exp-Golomb order. For exact ones it is the fewest bits that
/// follow a difference's leading one, and each says in `width` bits how many more it has.
#[derive(Clone, Copy, Default)]
struct Code {
    base: u32,
    width: u32,
}

/// The classes that have parameters in this table's frames.
#[inline(always)]
fn coded_classes(catalog: &Catalog) -> impl Iterator<Item = usize> {
    let classes = catalog.classes;
    (ROUNDED..FLAG).filter(move |class| classes >> class & 1 != 0)
}
