//! Links on an emulated radio.

pub mod path;
