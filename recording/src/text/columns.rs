//! Finds columns by what the user calls them, and names cells in messages.

use anyhow::{Context, Result};

use super::layout::Layout;
use super::number::Example;

pub(super) fn shown(text: &str) -> String {
    format!("{:?}", text.chars().take(60).collect::<String>())
}

pub(super) fn list<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    let more =
        if names.len() > 8 { format!(" and {} more", names.len() - 8) } else { String::new() };
    names.take(8).map(|name| shown(name)).collect::<Vec<_>>().join(", ") + &more
}

pub(super) fn find_column(layout: &Layout, given: &str) -> Result<usize> {
    let numbered = || {
        given.parse::<usize>().ok()?.checked_sub(1).filter(|&column| column < layout.names.len())
    };
    let column = layout.names.iter().position(|name| name == given).or_else(numbered);
    column.with_context(|| {
        format!("it has no column {}, but {}", shown(given), list(layout.names.iter()))
    })
}

/// The start of a message about a cell.
pub(super) fn place(layout: &Layout, column: usize, example: &Example) -> String {
    let (line, cell) = example;
    format!(
        "line {line}, column {} ({}): {}",
        column + 1,
        shown(&layout.names[column]),
        shown(cell)
    )
}
