//! The methods that replicators call on each other.

pub(super) const SUBSCRIBE: &str = "hello/subscribe";
pub(super) const UNSUBSCRIBE: &str = "hello/unsubscribe";
pub(super) const HEAD: &str = "hello/head";
pub(super) const EPOCH: &str = "hello/epoch";
pub(super) const PULL: &str = "hello/pull";
pub(super) const DATA: &str = "hello/data";
