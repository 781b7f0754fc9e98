//! The classes of grid. Differences within one class have similar sizes, so a packed frame has code
//! parameters for each class.

use super::grid::Grid;

pub(super) const ROUNDED: usize = 0;
pub(super) const EXACT_F32: usize = 1;
pub(super) const EXACT_F64: usize = 2;
pub(super) const EXACT_INTEGER: usize = 3;
pub(super) const FLAG: usize = 4;
pub(super) const CLASSES: usize = 5;

#[inline(always)]
pub(super) fn class(grid: Grid) -> usize {
    match grid {
        Grid::ExactF32 => EXACT_F32,
        Grid::ExactF64 => EXACT_F64,
        Grid::ExactInteger | Grid::ExactWord => EXACT_INTEGER,
        Grid::Flag => FLAG,
        Grid::F32 { .. } | Grid::F64 { .. } | Grid::I64 { .. } | Grid::U64 { .. } => ROUNDED,
    }
}

pub(super) fn class_bit(grid: Grid) -> u8 {
    1 << class(grid)
}
