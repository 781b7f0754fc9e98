//! Playing a recording into a hive.
//!
//! [`Routing`] says where each stream goes, an *outlet* writes it there, and a [`Player`] decides
//! when.

mod as_table;
mod captured;
mod clock;
mod events;
mod growing_table;
mod loops;
mod outlets;
mod pace;
mod params;
mod playback;
mod player;
mod route;
mod table;
mod topic;

pub use self::growing_table::GrowingTable;
pub use self::outlets::{Outlets, Played};
pub use self::playback::{Playback, Status};
pub use self::player::Player;
pub use self::route::{Route, Routing, RoutingError};
pub use self::table::TableOptions;
pub use self::topic::TopicOutlet;
