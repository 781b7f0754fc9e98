//! Live views on a terminal. They sample what they show, and so never make a writer wait or wake anyone.

mod history;
pub mod hive;
mod screen;
pub mod table;

pub use self::screen::is_possible;
