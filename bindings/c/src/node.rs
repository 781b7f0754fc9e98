//! Joining a hive.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use hivesync::policy::relay::MessageFilter;
use hivesync::{Error, Hive, Key, Node, NodeBuilder, SecretKey, WaitMode};

use crate::pointers::{check_flags, close, open, optional_text, sized, text, texts, timeout};
use crate::status::{Result, guard, hivesync_status};

/// Polls for up to 50 us while that keeps paying off, then sleeps.
pub const HIVESYNC_SPIN_THEN_SLEEP: u32 = 0;
/// Polls. The lowest latency, for a whole core.
pub const HIVESYNC_SPIN: u32 = 1;
/// Sleeps at once.
pub const HIVESYNC_SLEEP: u32 = 2;

/// How to join. Zeros and nulls are the defaults.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_options {
    /// A name or a directory. The default is what HIVESYNC_HIVE gives.
    pub hive: *const c_char,
    /// The Unix group that shares the hive.
    pub group: *const c_char,
    /// A file from `hivesync keygen`. The default is a fresh key.
    pub key_file: *const c_char,
    /// HIVESYNC_SPIN_THEN_SLEEP, HIVESYNC_SPIN or HIVESYNC_SLEEP.
    pub wait_mode: u32,
    /// The size of each lane that it sends on.
    pub lane_bytes: usize,
    /// The size of each ring that it publishes to.
    pub topic_bytes: usize,
    /// For later versions; it must be zeros.
    pub reserved: [u64; 8],
}

/// One membership of a hive. It lasts until it and all that it has opened are closed.
#[derive(Debug)]
pub struct hivesync_node(pub Node);

/// Joins a hive under a name that no other live node has. `options` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_join(
    name: *const c_char,
    options: Option<&hivesync_options>,
    node: Option<&mut MaybeUninit<*mut hivesync_node>>,
) -> hivesync_status {
    // SAFETY: the header's terms.
    guard(|| open(node, || Ok(hivesync_node(unsafe { describe(name, options) }?.join()?))))
}

/// As hivesync_node_join(), for a node that will make or answer requests.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_join_with_requests(
    name: *const c_char,
    options: Option<&hivesync_options>,
    node: Option<&mut MaybeUninit<*mut hivesync_node>>,
) -> hivesync_status {
    // SAFETY: the header's terms.
    let join = || unsafe { describe(name, options) }?.requests().join().map(hivesync_node);
    guard(|| open(node, join))
}

/// A flag: the node will make or answer requests.
pub const HIVESYNC_REQUESTS: u64 = 64;
/// A flag: the node publishes a copy of each message and request that it reads, and of each answer that
/// it gives, on the topic hivesync/captured/NAME, where a recorder finds them.
pub const HIVESYNC_CAPTURE: u64 = 256;

/// More of how to join. Zeros and nulls are the defaults.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_node_options {
    /// sizeof(hivesync_node_options).
    pub size: usize,
    /// Any of HIVESYNC_REQUESTS and HIVESYNC_CAPTURE.
    pub flags: u64,
    /// What the node can do, so that others find it.
    pub capabilities: *const *const c_char,
    pub capability_count: usize,
    /// If there are any: the only keys whose messages and requests it accepts, as text.
    pub contacts: *const *const c_char,
    pub contact_count: usize,
    /// How often a sleeping thread wakes to look for a dead peer. The default is 50 ms.
    pub liveness_interval_ns: u64,
    /// Where its persistent parameters are kept. The default is what HIVESYNC_STATE gives.
    pub state_directory: *const c_char,
}

/// As hivesync_node_join(), with more options. Either may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_join_with(
    name: *const c_char,
    options: Option<&hivesync_options>,
    more: *const hivesync_node_options,
    node: Option<&mut MaybeUninit<*mut hivesync_node>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (builder, more) = unsafe { (describe(name, options)?, sized(more)?) };
        // SAFETY: the header's terms.
        let (capabilities, contacts, state_directory) = unsafe {
            (
                texts(more.capabilities, more.capability_count)?,
                texts(more.contacts, more.contact_count)?,
                optional_text(more.state_directory)?,
            )
        };
        let mut builder = state_directory
            .into_iter()
            .fold(builder.capabilities(capabilities), NodeBuilder::state_directory);
        check_flags(more.flags, HIVESYNC_REQUESTS | HIVESYNC_CAPTURE)?;
        if more.flags & HIVESYNC_REQUESTS != 0 {
            builder = builder.requests();
        }
        if more.flags & HIVESYNC_CAPTURE != 0 {
            builder = builder.capture();
        }
        if !contacts.is_empty() {
            let keys = contacts.into_iter().map(str::parse).collect::<Result<Vec<Key>>>()?;
            builder = builder.message_filter(MessageFilter::default().contacts(keys));
        }
        if more.liveness_interval_ns != 0 {
            builder = builder.liveness_interval(timeout(more.liveness_interval_ns));
        }
        builder.join().map(hivesync_node)
    };
    guard(|| open(node, make))
}

/// # Safety
/// The header's terms hold for `name` and the options' text.
unsafe fn describe(name: *const c_char, options: Option<&hivesync_options>) -> Result<NodeBuilder> {
    let options = options.copied().unwrap_or_default();
    // SAFETY: the caller's promise.
    let (name, [hive, group, key_file]) = unsafe {
        (text(name)?, [options.hive, options.group, options.key_file].map(|it| optional_text(it)))
    };
    let wait_mode = match options.wait_mode {
        _ if options.reserved != [0; 8] => {
            return Err(Error::Misuse("fill the options with zeros first"));
        }
        HIVESYNC_SPIN_THEN_SLEEP => WaitMode::SpinThenSleep,
        HIVESYNC_SPIN => WaitMode::Spin,
        HIVESYNC_SLEEP => WaitMode::Sleep,
        _ => return Err(Error::Misuse("the wait mode is none of the header's")),
    };
    let hive =
        group?.into_iter().fold(hive?.map_or_else(Hive::from_env, Hive::new)?, Hive::with_group);
    let mut builder = Node::builder(name).hive(&hive).wait_mode(wait_mode);
    if let Some(path) = key_file? {
        builder = builder.key(SecretKey::load(path)?);
    }
    if options.lane_bytes > 0 {
        builder = builder.lane_bytes(options.lane_bytes);
    }
    if options.topic_bytes > 0 {
        builder = builder.topic_bytes(options.topic_bytes);
    }
    Ok(builder)
}

/// Like every function that closes, it takes null too.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_node_close(node: Option<Box<hivesync_node>>) {
    close(node);
}

/// The host's monotonic clock. hivesync_node_now() is the same, unless the hive's clock is simulated.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_now_ns() -> u64 {
    hivesync::now_ns()
}
