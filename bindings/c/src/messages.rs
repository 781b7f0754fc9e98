//! Messages.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use hivesync::Inbox;
use hivesync::limits::MAX_PAYLOAD_BYTES;

use crate::node::hivesync_node;
use crate::pointers::{close, given, items, open, text, timeout};
use crate::status::{guard, hivesync_status};

/// Sends up to 65,535 bytes to a name or a key, and waits that long for room. `unread`, which may be null,
/// gets how many earlier messages were never read because the receiver left; also with HIVESYNC_OFFLINE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_node_send(
    node: Option<&mut hivesync_node>,
    to: *const c_char,
    payload: *const c_void,
    len: usize,
    timeout_ns: u64,
    unread: Option<&mut MaybeUninit<u64>>,
) -> hivesync_status {
    guard(|| {
        let unread = unread.map(|unread| unread.write(0));
        // SAFETY: the header's terms.
        let (to, payload) = unsafe { (text(to)?, items(payload.cast(), len)?) };
        let outcome = given(node)?.0.send_timeout(to, payload, timeout(timeout_ns));
        match (unread, &outcome) {
            (Some(unread), Ok(delivered)) => *unread = delivered.unread,
            (Some(unread), Err(hivesync::Error::Offline { unread: count, .. })) => *unread = *count,
            _ => {}
        }
        outcome.map(drop)
    })
}

/// Waits until every message that had a link to cross is in its receiver's lane.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_node_flush(
    node: Option<&mut hivesync_node>,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| given(node)?.0.flush(timeout(timeout_ns)))
}

/// A message. What it points to lasts until its inbox is next read or is closed.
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
}

/// A node has one inbox open at a time.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_open(
    node: Option<&hivesync_node>,
    inbox: Option<&mut MaybeUninit<*mut hivesync_inbox>>,
) -> hivesync_status {
    let last = || Vec::with_capacity(MAX_PAYLOAD_BYTES + 1024);
    guard(|| open(inbox, || Ok(hivesync_inbox { inbox: given(node)?.0.inbox()?, last: last() })))
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_recv(
    inbox: Option<&mut hivesync_inbox>,
    timeout_ns: u64,
    message: Option<&mut MaybeUninit<hivesync_message>>,
) -> hivesync_status {
    guard(|| {
        let (hivesync_inbox { inbox, last }, message) = (given(inbox)?, given(message)?);
        let got = inbox.recv(timeout(timeout_ns))?;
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

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_inbox_close(inbox: Option<Box<hivesync_inbox>>) {
    close(inbox);
}
