//! The manual's Rust examples, so that one that no longer compiles fails the build. Nothing calls them.

#![allow(unused, unreachable_code, non_snake_case, clippy::never_loop)]

use std::fs::File;
use std::io;
use std::time::Duration;

use hivesync::policy::events::crdt::GCounter;
use hivesync::policy::events::{Delivery, Draft, Events, Filter};
use hivesync::policy::hello::{DEFAULT_DELAY, TableReplicator};
use hivesync::policy::presence::Notice;
use hivesync::policy::requests::{Call, Exchange, Incoming};
use hivesync::{FieldSpec, Inbox, Key, Node, SecretKey, TableReader, Tracker};
use hivesync_netbridge::{Bridge, Config, Peer};

fn given<T>() -> T {
    unreachable!("examples are only compiled")
}

fn answer(request: &[u8]) -> Vec<u8> {
    request.into()
}

include!(concat!(env!("OUT_DIR"), "/examples.rs"));

// `cargo doc` fails if one of these links leads nowhere.
#[doc = include_str!("../../../compat/releases/eef37ef/api.md")]
pub mod released_api {}
