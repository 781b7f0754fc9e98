//! Every limit of the gateway. `docs/web-gateway.md` lists them for users.

use std::time::Duration;

/// The most clients that have logged in.
pub const MAX_CLIENTS: usize = 128;
/// The most other connections, such as those that fetch the dashboard.
pub const MAX_ANONYMOUS_CONNECTIONS: usize = 512;
/// The most of those from one address.
pub const MAX_ANONYMOUS_PER_ADDRESS: usize = 128;
/// How long a connection may stay without logging in.
pub const LOGIN_TIMEOUT: Duration = Duration::from_secs(20);
/// The most bytes of an HTTP request's head.
pub const MAX_HEAD_BYTES: usize = 32 << 10;
/// The most bytes that a client may send before it has logged in.
pub const MAX_LOGIN_BYTES: usize = 64 << 10;
/// The longest message from a client.
pub const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// How many messages of a client are read each second. Further ones wait.
pub const MAX_MESSAGES_PER_SECOND: u64 = 5000;
/// The same in bytes.
pub const MAX_BYTES_PER_SECOND: u64 = 16 << 20;
/// The most bytes that may wait for a client, which is then disconnected.
pub const MAX_UNSENT_BYTES: usize = 128 << 20;
/// How long a client may leave a batch unacknowledged.
pub const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);

/// The most streams, writers and publishers of one client.
pub const MAX_HANDLES: usize = 1024;
/// The most subscriptions to events among those, since each is a node of the hive.
pub const MAX_EVENT_SUBSCRIPTIONS: usize = 16;
/// The most of those of all clients together.
pub const MAX_EVENT_SUBSCRIPTIONS_IN_ALL: usize = 192;
/// The most calls of one client that wait for a reply, and the most requests that it has to answer.
pub const MAX_PENDING: usize = 1024;
/// The most of its requests of one kind that wait for a parameter's owner, a store or a peer.
pub const MAX_QUEUED_REQUESTS: usize = 256;
/// The longest that one of those waits.
pub const MAX_WAIT: Duration = Duration::from_secs(30);
/// The longest time-out of a request.
pub const MAX_TIMEOUT: Duration = Duration::from_secs(600);
/// The least and the greatest rate of a stream's updates. One update may have many ticks.
pub const HZ: std::ops::RangeInclusive<f64> = 0.01..=250.0;
/// How long a table's history may hold up its live ticks. What the link cannot carry by then is left out.
pub const HISTORY_TIME: Duration = Duration::from_secs(3);
/// The longest frame of a bulk topic that is read.
pub const MAX_FRAME_BYTES: usize = 64 << 20;
/// The most events in the answer to a query.
pub const MAX_QUERIED_EVENTS: usize = 10_000;
/// The most bytes of those.
pub const MAX_QUERIED_BYTES: usize = 32 << 20;
/// The most fields in the answer to a search.
pub const MAX_SEARCH_RESULTS: usize = 200;
