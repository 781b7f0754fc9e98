//! The methods that replicators call on each other.

pub(super) use hivesync_codec::hello::{EPOCH, PULL, SUBSCRIBE};

pub(super) const UNSUBSCRIBE: &str = "hello/unsubscribe";
pub(super) const HEAD: &str = "hello/head";
pub(super) const DATA: &str = "hello/data";
