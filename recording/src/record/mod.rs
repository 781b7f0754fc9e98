//! Recording a hive.
//!
//! A [`Recorder`] finds what its patterns match and copies what is new into *entries*. A thread
//! writes those to an *output*, so that a slow disk delays no reading.

mod collector;
mod csv_files;
mod entry;
mod finder;
mod inputs;
mod new_file;
mod numbered;
mod output;
mod queue;
mod recorder;
mod ring;
mod selection;
mod settings;
mod split;

pub use self::entry::Counts;
pub(crate) use self::entry::{Entry, Payload, Track};
pub(crate) use self::new_file::directory_of;
pub use self::output::DumpOutcome;
pub(crate) use self::output::Output;
pub use self::recorder::{Recorder, Report};
pub use self::settings::{FileFormat, Layout, Settings, SplitLimit};
