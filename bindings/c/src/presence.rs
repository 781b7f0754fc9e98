//! Who is online, and what they can do.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use hivesync::Error;
use hivesync::policy::presence::{Member, Notice, Presence};

use crate::discovery::PAST_THE_END;
use crate::node::hivesync_node;
use crate::pointers::{c_text, close, fill, given, open, optional_text, timeout};
use crate::status::{guard, hivesync_status};

/// A node of this hive or of a peer. Set `size` before a call fills the rest. Its text stays valid until
/// the presence is searched or waited on again.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_node_info {
    /// sizeof(hivesync_node_info).
    pub size: usize,
    pub name: *const c_char,
    /// Its public key, as text.
    pub key: *const c_char,
    /// What it can do, with spaces between.
    pub capabilities: *const c_char,
    pub takes_requests: bool,
    /// Whether it has just left or died.
    pub has_left: bool,
}

#[derive(Debug)]
struct Kept {
    texts: [CString; 3],
    takes_requests: bool,
}

impl Kept {
    fn new(member: &Member) -> Self {
        let texts = [&member.name, &member.key.to_string(), &member.capabilities.join(" ")];
        Self { texts: texts.map(|text| c_text(text)), takes_requests: member.takes_requests }
    }

    fn to_c(&self, has_left: bool) -> hivesync_node_info {
        let [name, key, capabilities] = self.texts.each_ref().map(|text| text.as_ptr());
        let size = size_of::<hivesync_node_info>();
        hivesync_node_info {
            size,
            name,
            key,
            capabilities,
            takes_requests: self.takes_requests,
            has_left,
        }
    }
}

/// Tracks the other nodes of this hive and of its peers.
#[derive(Debug)]
pub struct hivesync_presence {
    pub(crate) presence: Presence,
    /// What the last call has given.
    nodes: Vec<Kept>,
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_presence_open(
    node: Option<&hivesync_node>,
    presence: Option<&mut MaybeUninit<*mut hivesync_presence>>,
) -> hivesync_status {
    let make = || Ok(hivesync_presence { presence: given(node)?.0.presence()?, nodes: Vec::new() });
    guard(|| open(presence, make))
}

/// Finds the nodes that have a capability, or with null all of them, and gives their number.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_presence_find(
    presence: Option<&mut hivesync_presence>,
    capability: *const c_char,
    count: Option<&mut MaybeUninit<usize>>,
) -> hivesync_status {
    guard(|| {
        let (handle, count) = (given(presence)?, given(count)?);
        // SAFETY: the header's terms.
        let members = match unsafe { optional_text(capability) }? {
            Some(capability) => handle.presence.find(capability)?,
            None => handle.presence.members()?,
        };
        handle.nodes = members.iter().map(Kept::new).collect();
        count.write(members.len());
        Ok(())
    })
}

/// Gives one of the nodes that were found.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_presence_node(
    presence: Option<&hivesync_presence>,
    index: usize,
    node: *mut hivesync_node_info,
) -> hivesync_status {
    guard(|| {
        let found = given(presence)?.nodes.get(index).ok_or(PAST_THE_END)?;
        // SAFETY: the header's terms.
        unsafe { fill(node, || found.to_c(false)) }
    })
}

/// Waits for a node to join or leave. The first calls give those that are online.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_presence_next(
    presence: Option<&mut hivesync_presence>,
    timeout_ns: u64,
    node: *mut hivesync_node_info,
) -> hivesync_status {
    guard(|| {
        let handle = given(presence)?;
        let (member, has_left) = match handle.presence.next(timeout(timeout_ns))? {
            Notice::Joined(member) => (member, false),
            Notice::Left(member) => (member, true),
            _ => return Err(Error::TimedOut),
        };
        handle.nodes = vec![Kept::new(&member)];
        // SAFETY: the header's terms.
        unsafe { fill(node, || handle.nodes[0].to_c(has_left)) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_presence_close(presence: Option<Box<hivesync_presence>>) {
    close(presence);
}
