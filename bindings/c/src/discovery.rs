//! Listing a hive or a peer, and describing what it has.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use hivesync::dynamic::{Description, Directory, DirectoryChange, Entry, EntryKind};
use hivesync::{Error, FieldSpec};

use crate::node::hivesync_node;
use crate::pointers::{c_text, close, fill, given, open, optional_text, text, timeout};
use crate::schema::{KeptSchema, hivesync_schema};
use crate::status::{guard, hivesync_status};

/// A kind of entry: a live node.
pub const HIVESYNC_NODE: u32 = 0;
/// A kind of entry: a table that has a tick.
pub const HIVESYNC_TABLE: u32 = 1;
/// A kind of entry: a topic that has a live publisher.
pub const HIVESYNC_TOPIC: u32 = 2;
/// A kind of entry: a bulk topic that has a live publisher.
pub const HIVESYNC_BULK_TOPIC: u32 = 3;
/// A kind of entry: a parameter, whose name is NODE/NAME.
pub const HIVESYNC_PARAM: u32 = 4;

const KINDS: [(u32, EntryKind); 5] = [
    (HIVESYNC_NODE, EntryKind::Node),
    (HIVESYNC_TABLE, EntryKind::Table),
    (HIVESYNC_TOPIC, EntryKind::Topic),
    (HIVESYNC_BULK_TOPIC, EntryKind::BulkTopic),
    (HIVESYNC_PARAM, EntryKind::Param),
];

pub const PAST_THE_END: Error = Error::Misuse("the index is past the end of the list");

/// Something that a hive has. Set `size` before a call fills the rest. Its name stays valid until the
/// directory is listed or waited on again.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_entry {
    /// sizeof(hivesync_entry).
    pub size: usize,
    pub name: *const c_char,
    /// HIVESYNC_TABLE or one of its kin.
    pub kind: u32,
    /// Whether it has just gone.
    pub is_removed: bool,
}

/// A live list of the nodes, tables, topics and parameters of a hive, or of those that a peer exports.
#[derive(Debug)]
pub struct hivesync_directory {
    pub(crate) directory: Directory,
    /// What the last call has given.
    entries: Vec<(u32, CString)>,
}

fn kept(entry: &Entry) -> (u32, CString) {
    (
        KINDS.iter().find(|kind| kind.1 == entry.kind).map_or(u32::MAX, |kind| kind.0),
        c_text(&entry.name),
    )
}

fn to_c((kind, name): &(u32, CString), is_removed: bool) -> hivesync_entry {
    hivesync_entry {
        size: size_of::<hivesync_entry>(),
        name: name.as_ptr(),
        kind: *kind,
        is_removed,
    }
}

/// `peer` is null for this hive.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_directory_open(
    node: Option<&hivesync_node>,
    peer: *const c_char,
    directory: Option<&mut MaybeUninit<*mut hivesync_directory>>,
) -> hivesync_status {
    let make = || {
        let node = &given(node)?.0;
        // SAFETY: the header's terms.
        let peer = unsafe { optional_text(peer) }?;
        let directory = peer.map_or_else(|| node.directory(), |peer| node.peer_directory(peer))?;
        Ok(hivesync_directory { directory, entries: Vec::new() })
    };
    guard(|| open(directory, make))
}

/// Takes the list as it is now, and gives its length. The time-out is for a peer.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_directory_list(
    directory: Option<&mut hivesync_directory>,
    timeout_ns: u64,
    count: Option<&mut MaybeUninit<usize>>,
) -> hivesync_status {
    guard(|| {
        let (handle, count) = (given(directory)?, given(count)?);
        handle.entries = handle.directory.list(timeout(timeout_ns))?.iter().map(kept).collect();
        count.write(handle.entries.len());
        Ok(())
    })
}

/// Gives one entry of that list.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_directory_entry(
    directory: Option<&hivesync_directory>,
    index: usize,
    entry: *mut hivesync_entry,
) -> hivesync_status {
    guard(|| {
        let found = given(directory)?.entries.get(index).ok_or(PAST_THE_END)?;
        // SAFETY: the header's terms.
        unsafe { fill(entry, || to_c(found, false)) }
    })
}

/// Waits for an entry to come or go. The first changes add all that has not been listed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_directory_next(
    directory: Option<&mut hivesync_directory>,
    timeout_ns: u64,
    entry: *mut hivesync_entry,
) -> hivesync_status {
    guard(|| {
        let handle = given(directory)?;
        let (changed, is_removed) = match handle.directory.next(timeout(timeout_ns))? {
            DirectoryChange::Added(changed) => (changed, false),
            DirectoryChange::Removed(changed) => (changed, true),
            _ => return Err(Error::TimedOut),
        };
        handle.entries = vec![kept(&changed)];
        // SAFETY: the header's terms.
        unsafe { fill(entry, || to_c(&handle.entries[0], is_removed)) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_directory_close(directory: Option<Box<hivesync_directory>>) {
    close(directory);
}

/// One field of a description. Set `size` before a call fills the rest. Its text stays valid as long as
/// the description, and is empty where the field has none.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_field_info {
    /// sizeof(hivesync_field_info).
    pub size: usize,
    /// Nested names are dotted.
    pub name: *const c_char,
    /// Such as "f32[3]" or "text(64)".
    pub type_name: *const c_char,
    pub unit: *const c_char,
    pub description: *const c_char,
    /// 0 if it is exact.
    pub resolution: f64,
}

/// The fields of a table, a topic or a parameter, or the parameters of a node.
#[derive(Debug)]
pub struct hivesync_description {
    schema: KeptSchema,
    fields: Vec<([CString; 4], f64)>,
}

fn kept_field(field: &FieldSpec) -> ([CString; 4], f64) {
    let texts = [
        field.name(),
        &field.to_string(),
        field.unit().unwrap_or(""),
        field.description().unwrap_or(""),
    ];
    (texts.map(c_text), field.resolution().unwrap_or(0.0))
}

/// Finds the fields of an entry, and reads none of its data. The time-out is for a peer's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_describe(
    node: Option<&hivesync_node>,
    kind: u32,
    name: *const c_char,
    timeout_ns: u64,
    description: Option<&mut MaybeUninit<*mut hivesync_description>>,
) -> hivesync_status {
    let make = || {
        let kind = KINDS.iter().find(|known| known.0 == kind);
        let kind = kind.ok_or(Error::Misuse("the kind of entry is none of the header's"))?.1;
        // SAFETY: the header's terms.
        let found = given(node)?
            .0
            .describe(&Entry::new(kind, unsafe { text(name) }?), timeout(timeout_ns))?;
        let schema = match &found {
            Description::Topic(publishers) => publishers.iter().find_map(|it| it.1.as_ref()),
            _ => None,
        };
        Ok(hivesync_description {
            schema: schema.map(KeptSchema::of).unwrap_or_default(),
            fields: found.fields().iter().map(kept_field).collect(),
        })
    };
    guard(|| open(description, make))
}

/// Gives a topic's schema, which stays valid as long as the description. Its members are empty if
/// there is none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_description_schema(
    description: Option<&hivesync_description>,
    schema: *mut hivesync_schema,
) -> hivesync_status {
    guard(|| {
        let kept = &given(description)?.schema;
        // SAFETY: the header's terms.
        unsafe { fill(schema, || kept.to_c()) }
    })
}

/// It is 0 if `description` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_description_field_count(
    description: Option<&hivesync_description>,
) -> usize {
    description.map_or(0, |it| it.fields.len())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_description_field(
    description: Option<&hivesync_description>,
    index: usize,
    field: *mut hivesync_field_info,
) -> hivesync_status {
    guard(|| {
        let (texts, resolution) = given(description)?.fields.get(index).ok_or(PAST_THE_END)?;
        let [name, type_name, unit, description] = texts.each_ref().map(|text| text.as_ptr());
        let size = size_of::<hivesync_field_info>();
        let info = hivesync_field_info {
            size,
            name,
            type_name,
            unit,
            description,
            resolution: *resolution,
        };
        // SAFETY: the header's terms.
        unsafe { fill(field, || info) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_description_close(description: Option<Box<hivesync_description>>) {
    close(description);
}
