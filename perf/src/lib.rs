//! Measures hivesync between real processes.
//!
//! Two pinned processes play ping-pong over each [`Case`] in turn, in short interleaved rounds. The
//! first case is always the floor, so that a ratio to it holds even while the machine's speed drifts.
//! Between the turns, one bare cache line shows whether the cores are near or far.
//! [`codec`] measures frames alone, in one process, and [`radio`] measures links on bad paths.
//!
//! This crate serves `hivesync bench` and the benchmarks beside other engines. It is no library to build on.

#![forbid(unsafe_code)]

mod case;
mod child;
pub mod codec;
mod costs;
#[cfg(feature = "zenoh")]
pub mod fleet;
mod harness;
mod hosts;
mod link;
#[allow(missing_docs, missing_debug_implementations)]
pub mod links;
mod machine;
mod partner;
mod player;
pub mod radio;
mod replay;
pub mod robot;
mod row;
mod samples;
pub mod store;
mod suite;

pub use case::Case;
pub use child::Child;
pub use costs::{Cost, bridge_costs};
pub use harness::{Plan, echo, measure};
pub use hosts::other_hives;
pub use link::{Link, Load, Setup, Side};
pub use machine::Machine;
pub use row::{Row, Times};
pub use samples::Distance;
pub use suite::Suite;

/// The middle value; NaN if there is none.
pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
