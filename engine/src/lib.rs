//! hivesync keeps a robot's processes looking at the same state, through shared memory. There is
//! no daemon, start order does not matter, and any process may be killed at any instruction.
//!
//! ```
//! # let hive = hivesync_testkit::TestHive::new();
//! # let join = |name| hive.join(name);
//! let arm = join("arm"); // or `Node::join("arm")?`
//! let mut joints = arm.table("arm/joints").fields(["shoulder", "elbow"]).create()?;
//! let elbow = joints.field::<f64>("elbow")?;
//! joints.set(elbow, 0.25);
//! joints.commit()?;
//!
//! let planner = join("planner"); // in any process
//! let mut joints = planner.watch("arm/joints")?;
//! let elbow = joints.field::<f64>("elbow")?;
//! assert_eq!(joints.latest()?.get(elbow), 0.25);
//! planner.send("arm", b"stop")?;
//! # Ok::<(), hivesync::Error>(())
//! ```
//!
//! Everything starts at a [`Node`]:
//!
//! | To | Write with | Read with |
//! |---|---|---|
//! | Share a [struct](data) | [`TypedWriter`] | [`TypedReader`] |
//! | Share state field by field | [`TableWriter`] | [`TableReader`] |
//! | Reach one node | [`Node::send`], [`Sender`] | [`Inbox`] |
//! | Reach every subscriber | [`TypedPublisher`], [`Publisher`] | [`TypedSubscriber`], [`Subscriber`] |
//! | The same for megabytes, with the `bulk` feature | `BulkPublisher` | `BulkSubscriber` |
//! | Tune a node | [`params::Params`] | [`params::Param`] |
//!
//! The [`clock`] module has timers and simulated time. The [`policy`] module adds presence, requests, streams, relaying, replicated tables, signed events
//! and tokens. The [`dynamic`] module is for programs that handle data they do not know in advance.
//!
//! A [`Waiter`] waits on several readers at once. Time-outs are [`Duration`](std::time::Duration)s;
//! `Duration::MAX` waits for ever.

#![forbid(unsafe_code)]

// So that the code which `derive(Data)` writes works in this crate too.
extern crate self as hivesync;

mod advert;
#[cfg(feature = "tokio")]
mod async_waiter;
#[doc(hidden)]
pub mod bridge_support;
mod bucket;
#[cfg(feature = "bulk")]
mod bulk;
pub mod clock;
pub mod data;
mod disk;
mod document;
pub mod dynamic;
mod error;
mod fault;
mod hive;
mod key;
mod membership;
mod membership_proof;
mod message;
mod message_filter;
mod name;
mod network;
mod node;
pub mod params;
pub mod policy;
mod refusal;
mod stoppable_thread;
pub mod survey;
mod table;
mod time;
mod topic;
mod waiter;
mod window;

#[cfg(feature = "tokio")]
pub use async_waiter::AsyncWaiter;
pub use bucket::TokenBucket;
#[cfg(feature = "bulk")]
pub use bulk::{
    BulkPublisher, BulkSubscriber, BulkTopic, Frame, Loan, TypedBulkPublisher, TypedBulkSubscriber,
    TypedFrame,
};
pub use data::Data;
pub use disk::state_directory;
pub use error::{Error, Reason, Result};
pub use fault::Fault;
pub use hive::Hive;
pub use hivesync_codec::Error as FormatError;
#[cfg(feature = "stf")]
pub use hivesync_codec::stf;
pub use hivesync_codec::table::{Encoding, FieldSpec, FieldType, Scalar, Value};
pub use hivesync_shm::Error as HiveError;
pub use hivesync_shm::clock::{now_ns, uptime_ns};
pub use hivesync_shm::hive::{Cleaned, WaitMode};
pub use key::{Key, KeyFormat, SecretKey};
pub use message::{
    Address, CapturedKind, CapturedMessage, Claim, Delivered, Inbox, Message, MessageId,
    SendOptions, Sender,
};
pub use network::Network;
pub use node::{Node, NodeBuilder};
pub use table::{
    Array, Estimate, Field, Stamped, TableBuilder, TableReader, TableWriter, Tick, Ticks, Tracker,
    TypedReader, TypedWriter, Values, ValuesInPlace, newest_common_time,
};
pub use topic::{
    Publisher, PublisherInfo, Sample, SampleInPlace, Subscriber, TypedPublisher, TypedSample,
    TypedSubscriber,
};
pub use waiter::{Source, Waiter};

/// Every limit. Going past one is an error that names it.
pub mod limits {
    pub use hivesync_codec::arp::MAX_PAYLOAD_BYTES;
    pub use hivesync_codec::data::{
        MAX_DECODED_VALUES, MAX_DEPTH, MAX_DESCRIPTION_BYTES, MAX_MEMBERS, MAX_SCHEMA_BYTES,
        MAX_UNIT_BYTES, MAX_VARIANTS,
    };
    pub use hivesync_codec::table::{MAX_FIELD_NAME_BYTES, MAX_VALUES};
    pub use hivesync_shm::hive::{MAX_LANES, MAX_NODES, MAX_READERS, MAX_WAITERS};

    /// The longest name of a hive.
    pub const MAX_HIVE_NAME_BYTES: usize = 32;
    /// The longest name of a node.
    pub const MAX_NODE_NAME_BYTES: usize = hivesync_shm::hive::MAX_NAME_BYTES;
    /// The most bytes of a node's capabilities, with one more for each.
    pub const MAX_CAPABILITIES_BYTES: usize = 500;
    /// The longest name of a table, a topic, a capability or a method.
    pub const MAX_PATH_BYTES: usize = 200;
    /// The most bytes that describe one table's fields: their names, types, units and descriptions.
    pub const MAX_CATALOG_BYTES: usize = 8 << 20;
    /// The most parameters of one node.
    pub const MAX_PARAMS: usize = 1024;
    /// The longest name of a parameter.
    pub const MAX_PARAM_NAME_BYTES: usize = 128;
    /// The most bytes of one parameter's value. All the values of one change must fit a message.
    pub const MAX_PARAM_BYTES: usize = 32 << 10;
    /// The longest file of parameters.
    pub const MAX_PARAM_FILE_BYTES: usize = 4 << 20;
    /// The most publishers of one topic at once.
    pub const MAX_PUBLISHERS: usize = 64;
    /// The longest frame of a bulk topic.
    pub const MAX_FRAME_BYTES: usize = 1 << 30;
    /// The most bytes in one lane.
    pub const MAX_LANE_BYTES: usize = 16 << 20;
    /// The most bytes in a table's log, a table's history or a publisher's ring.
    pub const MAX_RING_BYTES: usize = 1 << 30;
}
