//! Recording a hive.
//!
//! A [`Recorder`] finds what its patterns match and copies what is new into *entries*. A thread
//! writes those to an *output*, so that a slow disk delays no reading.

mod collector;
mod csv_files;
mod finder;
mod inputs;
mod numbered;
mod outputs;
mod params;
mod queue;
mod recorder;
mod ring;
mod selection;
mod settings;
mod split;

pub use self::recorder::{Recorder, Report};
pub use self::settings::{FileFormat, Layout, Settings, SplitLimit};
pub use crate::entry::Counts;
pub use crate::output::DumpOutcome;
