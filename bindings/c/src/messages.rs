//! Messages.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use hivesync::limits::MAX_PAYLOAD_BYTES;
use hivesync::{Inbox, SendOptions};

use crate::node::hivesync_node;
use crate::pointers::{close, given, has_flag, items, open, sized, text, timeout};
use crate::status::{guard, hivesync_status};

/// Sends up to 65,535 bytes to a node, by name or key, and waits up to the time-out for room.
/// `unread` may be null. It gets the number of earlier messages that were never read because the
/// receiver left, also when the result is HIVESYNC_OFFLINE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_send(
    node: Option<&mut hivesync_node>,
    to: *const c_char,
    payload: *const c_void,
    len: usize,
    timeout_ns: u64,
    unread: Option<&mut MaybeUninit<u64>>,
) -> hivesync_status {
    let options = hivesync_send_options {
        size: size_of::<hivesync_send_options>(),
        timeout_ns,
        ..Default::default()
    };
    // SAFETY: the header's terms.
    unsafe { hivesync_node_send_with(node, to, payload, len, &raw const options, unread) }
}

/// A flag: the message or request overtakes a link's other traffic.
pub const HIVESYNC_URGENT: u64 = 1;

/// How to send one message. Zeros are the defaults.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_send_options {
    /// sizeof(hivesync_send_options).
    pub size: usize,
    /// HIVESYNC_URGENT, or 0.
    pub flags: u64,
    /// How long to wait for room.
    pub timeout_ns: u64,
    /// Unless it is 0: the message is dropped if it has not been read this long after the call.
    pub time_to_live_ns: u64,
}

/// As hivesync_node_send(), for a message that is urgent or has a time to live. `options` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_send_with(
    node: Option<&mut hivesync_node>,
    to: *const c_char,
    payload: *const c_void,
    len: usize,
    options: *const hivesync_send_options,
    unread: Option<&mut MaybeUninit<u64>>,
) -> hivesync_status {
    guard(|| {
        let unread = unread.map(|unread| unread.write(0));
        // SAFETY: the header's terms.
        let (to, payload, given_options) =
            unsafe { (text(to)?, items(payload.cast(), len)?, sized(options)?) };
        let mut options = SendOptions::default().timeout(timeout(given_options.timeout_ns));
        options.urgent = has_flag(given_options.flags, HIVESYNC_URGENT)?;
        options.time_to_live =
            Some(given_options.time_to_live_ns).filter(|&ns| ns != 0).map(timeout);
        let outcome = given(node)?.0.send_with(to, payload, options);
        match (unread, &outcome) {
            (Some(unread), Ok(delivered)) => *unread = delivered.unread,
            (Some(unread), Err(hivesync::Error::Offline { unread: count, .. })) => *unread = *count,
            _ => {}
        }
        outcome.map(drop)
    })
}

/// Gives up to 64,000 bytes to the outbox of `hivesync serve --outbox DIR`, and returns once they are
/// on disk. The outbox delivers them when the receiver can be reached. With a time to live of 0, the
/// outbox's own applies. `id` may be null; it gets the message's id.
///
/// The result is HIVESYNC_OFFLINE if no outbox has come in time, and HIVESYNC_REJECTED if it is full.
/// After HIVESYNC_TIMED_OUT the message may have been stored all the same.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_send_durable(
    node: Option<&mut hivesync_node>,
    to: *const c_char,
    payload: *const c_void,
    len: usize,
    time_to_live_ns: u64,
    timeout_ns: u64,
    id: Option<&mut MaybeUninit<hivesync_message_id>>,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let (to, payload) = unsafe { (text(to)?, items(payload.cast(), len)?) };
        let time_to_live = Some(time_to_live_ns).filter(|&ns| ns != 0).map(timeout);
        let sent = given(node)?.0.send_durable(to, payload, time_to_live, timeout(timeout_ns))?;
        if let Some(id) = id {
            id.write(hivesync_message_id { bytes: *sent.as_bytes() });
        }
        Ok(())
    })
}

/// Identifies a durable message.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct hivesync_message_id {
    pub bytes: [u8; 16],
}

/// Waits until every message that had to cross a link is in its receiver's queue.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_node_flush(
    node: Option<&mut hivesync_node>,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| given(node)?.0.flush(timeout(timeout_ns)))
}

/// A message. Its pointers stay valid until the inbox is read again or closed.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_message {
    /// It is followed by a NUL that `len` does not count.
    pub payload: *const u8,
    pub len: usize,
    pub sender_name: *const c_char,
    /// The sender's public key.
    pub sender: [u8; 32],
}

/// Receives a node's messages.
#[derive(Debug)]
pub struct hivesync_inbox {
    pub(crate) inbox: Inbox,
    /// A copy, since the sender has the lane's bytes back as soon as a Rust message is dropped.
    last: Vec<u8>,
    last_id: Option<hivesync_message_id>,
}

/// A node has one inbox open at a time.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_open(
    node: Option<&hivesync_node>,
    inbox: Option<&mut MaybeUninit<*mut hivesync_inbox>>,
) -> hivesync_status {
    let last = || Vec::with_capacity(MAX_PAYLOAD_BYTES + 1024);
    guard(|| {
        open(inbox, || {
            Ok(hivesync_inbox { inbox: given(node)?.0.inbox()?, last: last(), last_id: None })
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_recv(
    inbox: Option<&mut hivesync_inbox>,
    timeout_ns: u64,
    message: Option<&mut MaybeUninit<hivesync_message>>,
) -> hivesync_status {
    guard(|| {
        let hivesync_inbox { inbox, last, last_id } = given(inbox)?;
        let message = given(message)?;
        let got = inbox.recv(timeout(timeout_ns))?;
        *last_id = got.id().map(|id| hivesync_message_id { bytes: *id.as_bytes() });
        last.clear();
        for part in [got.payload(), got.sender_name().as_bytes()] {
            last.extend_from_slice(part);
            last.push(0);
        }
        message.write(hivesync_message {
            payload: last.as_ptr(),
            len: got.len(),
            sender_name: last[got.len() + 1..].as_ptr().cast(),
            sender: *got.sender().as_bytes(),
        });
        Ok(())
    })
}

/// The id of the message that was last read, or null unless that was a durable one. It stays valid
/// until the inbox is read again or closed.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_message_id(
    inbox: Option<&hivesync_inbox>,
) -> Option<&hivesync_message_id> {
    inbox?.last_id.as_ref()
}

/// Tells its outbox that the last message has been dealt with, if that was a durable one. Reading
/// the inbox again, waiting on it and closing it do that too.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_acknowledge(
    inbox: Option<&mut hivesync_inbox>,
) -> hivesync_status {
    guard(|| given(inbox).map(|inbox| inbox.inbox.acknowledge()))
}

/// Leaves the last message in its outbox, if it was a durable one and is not acknowledged yet. It
/// comes again.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_decline(inbox: Option<&mut hivesync_inbox>) -> hivesync_status {
    guard(|| given(inbox).map(|inbox| inbox.inbox.decline()))
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_close(inbox: Option<Box<hivesync_inbox>>) {
    close(inbox);
}
