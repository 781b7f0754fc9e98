//! The packed SYNC body: for each changed value, the gap to it and its difference on its grid.
//!
//! Each frame chooses its own code parameters and depends only on the values that the decoder
//! holds. So a reader can start from a snapshot, and one frame can lead from any state to any
//! other.

mod read;
mod write;

pub(super) use read::decode;
pub(super) use write::{Entries, encode};

use super::catalog::{Catalog, Slot};
use super::class::{FLAG, ROUNDED};
use super::grid::Grid;

const GAP_ORDER_BITS: u32 = 4;
const MAX_GAP_BITS: u32 = 33;
const BASE_BITS: u32 = 6;
const WIDTH_BITS: u32 = 3;

/// The longest difference has 129 bits.
pub(super) fn max_bits(changed: usize) -> usize {
    GAP_ORDER_BITS as usize
        + 4 * (BASE_BITS + WIDTH_BITS) as usize
        + changed * (MAX_GAP_BITS as usize + 129)
}

/// Finds a value's slot. Most tables have one grid, and get code with no look-up or match in it.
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

/// The parameters of one class's code. For rounded values, `base` is the order of an Exp-Golomb
/// code. An exact difference has at least `base` bits after its leading one, and starts with a
/// field of `width` bits that says how many more.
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
