//! Streams: what a client has asked to be kept told of.

mod events;
mod history;
mod images;
mod overview;
mod params;
mod stream;
mod table;
mod topic;

pub use self::events::EventStream;
pub use self::images::open_images;
pub use self::overview::OverviewStream;
pub use self::params::ParamStream;
pub use self::stream::Stream;
pub use self::table::TableStream;
pub use self::topic::open_topic;
