//! Topics whose samples are structs.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use hivesync::data::Datum;
use hivesync::{TypedPublisher, TypedSubscriber};

use crate::layout::{Layout, Place};
use crate::node::hivesync_node;
use crate::pointers::{close, fill, given, open, text, timeout};
use crate::stamp::{KeptStamp, hivesync_stamp};
use crate::status::{guard, hivesync_status};
use crate::types::{Described, hivesync_type};

/// Publishes the values of a struct. It never waits for a subscriber.
#[derive(Debug)]
pub struct hivesync_typed_publisher {
    publisher: TypedPublisher<Datum>,
    layout: Layout,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_publisher_open(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    of: *const hivesync_type,
    publisher: Option<&mut MaybeUninit<*mut hivesync_typed_publisher>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (topic, of) = unsafe { (text(topic)?, Described::read(of)?) };
        let publisher = given(node)?.0.dynamic_publisher(topic, &of.data_type)?;
        Ok(hivesync_typed_publisher { publisher, layout: of.layout })
    };
    guard(|| open(publisher, make))
}

/// `time_ns` is its source time, or null for now.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_publisher_publish(
    publisher: Option<&mut hivesync_typed_publisher>,
    value: *const c_void,
    time_ns: Option<&i64>,
) -> hivesync_status {
    guard(|| {
        let hivesync_typed_publisher { publisher, layout } = given(publisher)?;
        // SAFETY: the header's terms.
        publisher.publish_any(&unsafe { Place::of(layout, value) }?, time_ns.copied())
    })
}

/// How many subscribers there are. It is 0 if `publisher` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_publisher_subscribers(
    publisher: Option<&hivesync_typed_publisher>,
) -> usize {
    publisher.map_or(0, |it| it.publisher.subscribers())
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_publisher_close(publisher: Option<Box<hivesync_typed_publisher>>) {
    close(publisher);
}

/// Receives a topic's samples as a struct. Members match its fields by name.
#[derive(Debug)]
pub struct hivesync_typed_subscriber {
    pub(crate) subscriber: TypedSubscriber<Datum>,
    layout: Layout,
    last: KeptStamp,
}

/// If a publisher in this hive does not match `of`, this gives HIVESYNC_WRONG_TYPE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_subscriber_open(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    of: *const hivesync_type,
    subscriber: Option<&mut MaybeUninit<*mut hivesync_typed_subscriber>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (topic, of) = unsafe { (text(topic)?, Described::read(of)?) };
        let subscriber = given(node)?.0.dynamic_subscriber(topic, &of.data_type)?;
        Ok(hivesync_typed_subscriber { subscriber, layout: of.layout, last: KeptStamp::default() })
    };
    guard(|| open(subscriber, make))
}

/// `stamp` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_typed_subscriber_recv(
    subscriber: Option<&mut hivesync_typed_subscriber>,
    timeout_ns: u64,
    value: *mut c_void,
    stamp: *mut hivesync_stamp,
) -> hivesync_status {
    guard(|| {
        let hivesync_typed_subscriber { subscriber, layout, last } = given(subscriber)?;
        // SAFETY: the header's terms.
        unsafe {
            last.keep_sample(
                &subscriber.recv_any(&mut Place::of_mut(layout, value)?, timeout(timeout_ns))?,
            );
            fill(stamp, || last.stamp)
        }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_typed_subscriber_close(
    subscriber: Option<Box<hivesync_typed_subscriber>>,
) {
    close(subscriber);
}
