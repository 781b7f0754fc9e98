//! Topics.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use hivesync::limits::MAX_PAYLOAD_BYTES;
use hivesync::{Publisher, Subscriber};

use crate::node::hivesync_node;
use crate::pointers::{close, fill, given, items, open, text, timeout};
use crate::schema::{hivesync_schema, read_schema};
use crate::stamp::{KeptStamp, hivesync_stamp};
use crate::status::{guard, hivesync_status};

/// Publishes to a topic. It never waits for a subscriber.
#[derive(Debug)]
pub struct hivesync_publisher(Publisher);

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_publisher_open(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    publisher: Option<&mut MaybeUninit<*mut hivesync_publisher>>,
) -> hivesync_status {
    // SAFETY: the header's terms.
    let make = || given(node)?.0.publisher(unsafe { text(topic) }?).map(hivesync_publisher);
    guard(|| open(publisher, make))
}

/// The same for samples that the program encodes itself, such as with Protocol Buffers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_publisher_open_with_schema(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    schema: *const hivesync_schema,
    publisher: Option<&mut MaybeUninit<*mut hivesync_publisher>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (topic, schema) = unsafe { (text(topic)?, read_schema(schema)?) };
        given(node)?.0.publisher_with_schema(topic, schema).map(hivesync_publisher)
    };
    guard(|| open(publisher, make))
}

/// Publishes up to 65,535 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_publisher_publish(
    publisher: Option<&mut hivesync_publisher>,
    payload: *const c_void,
    len: usize,
) -> hivesync_status {
    // SAFETY: the header's terms.
    guard(|| given(publisher)?.0.publish(unsafe { items(payload.cast(), len) }?))
}

/// The same, with a source time on any clock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_publisher_publish_at(
    publisher: Option<&mut hivesync_publisher>,
    payload: *const c_void,
    len: usize,
    time_ns: i64,
) -> hivesync_status {
    // SAFETY: the header's terms.
    guard(|| given(publisher)?.0.publish_at(unsafe { items(payload.cast(), len) }?, time_ns))
}

/// How many subscribers there are. It is 0 if `publisher` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_publisher_subscribers(publisher: Option<&hivesync_publisher>) -> usize {
    publisher.map_or(0, |it| it.0.subscribers())
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_publisher_close(publisher: Option<Box<hivesync_publisher>>) {
    close(publisher);
}

/// A topic's sample. Its pointer stays valid until the subscriber is read again or closed.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_sample {
    /// It is followed by a NUL that `len` does not count.
    pub payload: *const u8,
    pub len: usize,
    /// How many of its publisher's were lost before it.
    pub missed: u64,
}

/// Receives what is published after it was opened.
#[derive(Debug)]
pub struct hivesync_subscriber {
    pub(crate) subscriber: Subscriber,
    /// A copy, which a waiter's look at the subscriber leaves alone.
    last: Vec<u8>,
    last_stamp: KeptStamp,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_subscriber_open(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    subscriber: Option<&mut MaybeUninit<*mut hivesync_subscriber>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let subscriber = given(node)?.0.subscribe(unsafe { text(topic) }?)?;
        Ok(hivesync_subscriber {
            subscriber,
            last: Vec::with_capacity(MAX_PAYLOAD_BYTES + 1),
            last_stamp: KeptStamp::default(),
        })
    };
    guard(|| open(subscriber, make))
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_subscriber_recv(
    subscriber: Option<&mut hivesync_subscriber>,
    timeout_ns: u64,
    sample: Option<&mut MaybeUninit<hivesync_sample>>,
) -> hivesync_status {
    guard(|| {
        let hivesync_subscriber { subscriber, last, last_stamp } = given(subscriber)?;
        let sample = given(sample)?;
        let got = subscriber.recv(timeout(timeout_ns))?;
        last.clear();
        last.extend_from_slice(&got);
        last.push(0);
        last_stamp.keep_sample(&got);
        sample.write(hivesync_sample {
            payload: last.as_ptr(),
            len: got.len(),
            missed: got.missed(),
        });
        Ok(())
    })
}

/// Gives the last sample's source time, sequence number and publisher.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_subscriber_stamp(
    subscriber: Option<&hivesync_subscriber>,
    stamp: *mut hivesync_stamp,
) -> hivesync_status {
    guard(|| {
        let last = &given(subscriber)?.last_stamp;
        // SAFETY: the header's terms.
        unsafe { fill(stamp, || last.stamp) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_subscriber_close(subscriber: Option<Box<hivesync_subscriber>>) {
    close(subscriber);
}
