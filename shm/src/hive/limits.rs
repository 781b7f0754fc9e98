//! The sizes that the layout of a hive fixes.

/// The most nodes in a hive at once.
pub const MAX_NODES: usize = 1024;
/// The most lanes into one node at once.
pub const MAX_LANES: usize = 1024;
/// The most waiters in a hive at once.
pub const MAX_WAITERS: usize = 1024;
/// The longest name of a node.
pub const MAX_NAME_BYTES: usize = 64;

/// The longest text with which a node says what it offers.
pub const MAX_ADVERT_BYTES: usize = 512;
