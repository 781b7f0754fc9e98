//! Bulk topics, whose frames are never copied.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::ops::Range;

use hivesync::data::Datum;
use hivesync::{BulkPublisher, BulkSubscriber, BulkTopic, Frame, Loan, Source};
use hivesync::{TypedBulkPublisher, TypedBulkSubscriber};

use crate::layout::{Layout, Place};
use crate::node::hivesync_node;
use crate::pointers::{close, fill, given, open, optional_text, sized, text, timeout};
use crate::schema::{hivesync_schema, read_schema};
use crate::stamp::{KeptStamp, hivesync_stamp};
use crate::status::{Result, guard, hivesync_status};
use crate::types::{Described, hivesync_type};

/// How to open either end of a bulk topic. Zeros and nulls are the defaults.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_bulk_options {
    /// sizeof(hivesync_bulk_options).
    pub size: usize,
    /// The struct that each frame is, such as an image. By default frames are plain bytes.
    pub of: *const hivesync_type,
    /// The name of an iceoryx2 service to use, such as another program's.
    pub service: *const c_char,
    /// How many frames may wait for a subscriber, from 1 to 4. The default is 2.
    pub depth: usize,
    /// How many frames a publisher's pool starts with. The default is 6.
    pub frames: usize,
    /// For a publisher that encodes its frames itself: what they are.
    pub schema: *const hivesync_schema,
}

/// # Safety
/// The header's terms.
unsafe fn describe(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    options: *const hivesync_bulk_options,
) -> Result<(BulkTopic, Option<Described>)> {
    // SAFETY: the caller's promise.
    let (name, options) = unsafe { (text(topic)?, sized(options)?) };
    // SAFETY: the caller's promise.
    let (service, of) =
        unsafe { (optional_text(options.service)?, Described::read_optional(options.of)?) };
    let topic = service.into_iter().fold(given(node)?.0.bulk(name), BulkTopic::service);
    let topic = if options.schema.is_null() {
        topic
    } else {
        // SAFETY: the caller's promise.
        topic.schema(unsafe { read_schema(options.schema) }?)
    };
    let topic = if options.depth == 0 { topic } else { topic.depth(options.depth) };
    Ok((if options.frames == 0 { topic } else { topic.frames(options.frames) }, of))
}

#[derive(Debug)]
enum Publishing {
    Bytes(BulkPublisher),
    Typed(TypedBulkPublisher<Datum>, Layout),
}

/// Lends frames to be filled and published. It never waits for a subscriber.
#[derive(Debug)]
pub struct hivesync_bulk_publisher(Publishing);

/// A frame to fill. Publishing it, or closing it, frees it.
#[derive(Debug)]
pub struct hivesync_loan(Loan);

/// Opens a bulk topic for frames whose data has up to `max_bytes`. `options` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_bulk_publisher_open(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    max_bytes: usize,
    options: *const hivesync_bulk_options,
    publisher: Option<&mut MaybeUninit<*mut hivesync_bulk_publisher>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (topic, of) = unsafe { describe(node, topic, options) }?;
        Ok(hivesync_bulk_publisher(match of {
            Some(of) => {
                Publishing::Typed(topic.dynamic_publisher(&of.data_type, max_bytes)?, of.layout)
            }
            None => Publishing::Bytes(topic.publisher(max_bytes)?),
        }))
    };
    guard(|| open(publisher, make))
}

/// Lends `len` bytes to fill. For a typed topic they become the member `data`, and `value` has the
/// other members. Otherwise `value` is not used.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_bulk_publisher_loan(
    publisher: Option<&mut hivesync_bulk_publisher>,
    value: *const c_void,
    len: usize,
    loan: Option<&mut MaybeUninit<*mut hivesync_loan>>,
) -> hivesync_status {
    let make = || {
        let loan = match &mut given(publisher)?.0 {
            Publishing::Bytes(publisher) => publisher.loan(len),
            Publishing::Typed(publisher, layout) => {
                // SAFETY: the header's terms.
                publisher.loan_any(&unsafe { Place::of(layout, value) }?, Some(len))
            }
        };
        loan.map(hivesync_loan)
    };
    guard(|| open(loan, make))
}

/// Publishes a copy of a typed topic's whole value. `time_ns` is its source time, or null for now.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_bulk_publisher_publish(
    publisher: Option<&mut hivesync_bulk_publisher>,
    value: *const c_void,
    time_ns: Option<&i64>,
) -> hivesync_status {
    guard(|| {
        let Publishing::Typed(publisher, layout) = &mut given(publisher)?.0 else {
            return Err(hivesync::Error::Misuse("this bulk topic has no type; fill a loan"));
        };
        // SAFETY: the header's terms.
        publish(publisher.loan_any(&unsafe { Place::of(layout, value) }?, None)?, time_ns)
    })
}

/// How many subscribers there are. It is 0 if `publisher` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_bulk_publisher_subscribers(
    publisher: Option<&hivesync_bulk_publisher>,
) -> usize {
    publisher.map_or(0, |it| match &it.0 {
        Publishing::Bytes(publisher) => publisher.subscribers(),
        Publishing::Typed(publisher, _) => publisher.subscribers(),
    })
}

/// Publish its loans first.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_bulk_publisher_close(publisher: Option<Box<hivesync_bulk_publisher>>) {
    close(publisher);
}

/// The bytes to fill, which stay valid as long as the loan. It is null if `loan` is.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_loan_data(loan: Option<&mut hivesync_loan>) -> *mut u8 {
    loan.map_or(std::ptr::null_mut(), |loan| loan.0.as_mut_ptr())
}

fn publish(loan: Loan, time_ns: Option<&i64>) -> Result {
    match time_ns {
        Some(&time_ns) => loan.publish_at(time_ns),
        None => loan.publish(),
    }
}

/// Publishes the frame, and frees the loan whatever the outcome. `time_ns` is a typed frame's source
/// time, or null for now.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_loan_publish(
    loan: Option<Box<hivesync_loan>>,
    time_ns: Option<&i64>,
) -> hivesync_status {
    guard(|| publish(given(loan)?.0, time_ns))
}

/// Gives a frame back unpublished.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_loan_close(loan: Option<Box<hivesync_loan>>) {
    close(loan);
}

#[derive(Debug)]
enum Subscribing {
    Bytes(BulkSubscriber),
    Typed(TypedBulkSubscriber<Datum>, Layout),
}

/// Receives a bulk topic's frames. One that falls behind loses the oldest.
#[derive(Debug)]
pub struct hivesync_bulk_subscriber(Subscribing);

impl hivesync_bulk_subscriber {
    pub(crate) fn source(&mut self) -> &mut (dyn Source + 'static) {
        match &mut self.0 {
            Subscribing::Bytes(subscriber) => subscriber,
            Subscribing::Typed(subscriber, _) => subscriber,
        }
    }
}

/// A frame where its publisher has written it. A subscriber can hold four.
#[derive(Debug)]
pub struct hivesync_frame {
    frame: Frame,
    data: Range<usize>,
    stamp: KeptStamp,
}

/// `options` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_bulk_subscriber_open(
    node: Option<&hivesync_node>,
    topic: *const c_char,
    options: *const hivesync_bulk_options,
    subscriber: Option<&mut MaybeUninit<*mut hivesync_bulk_subscriber>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let (topic, of) = unsafe { describe(node, topic, options) }?;
        Ok(hivesync_bulk_subscriber(match of {
            Some(of) => Subscribing::Typed(topic.dynamic_subscriber(&of.data_type)?, of.layout),
            None => Subscribing::Bytes(topic.subscribe()?),
        }))
    };
    guard(|| open(subscriber, make))
}

/// Waits for a frame. For a typed topic, `value` gets every member but `data`, which is left empty.
/// Otherwise `value` is not used.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_bulk_subscriber_recv(
    subscriber: Option<&mut hivesync_bulk_subscriber>,
    timeout_ns: u64,
    value: *mut c_void,
    frame: Option<&mut MaybeUninit<*mut hivesync_frame>>,
) -> hivesync_status {
    let make = || {
        let (frame, data) = match &mut given(subscriber)?.0 {
            Subscribing::Bytes(subscriber) => {
                let frame = subscriber.recv(timeout(timeout_ns))?;
                let whole = 0..frame.len();
                (frame, whole)
            }
            Subscribing::Typed(subscriber, layout) => {
                // SAFETY: the header's terms.
                let mut value = unsafe { Place::of_mut(layout, value) }?;
                subscriber.recv_any(&mut value, timeout(timeout_ns))?
            }
        };
        let mut stamp = KeptStamp::default();
        stamp.keep_frame(&frame);
        Ok(hivesync_frame { frame, data, stamp })
    };
    guard(|| open(frame, make))
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_bulk_subscriber_close(
    subscriber: Option<Box<hivesync_bulk_subscriber>>,
) {
    close(subscriber);
}

/// The frame's bytes, or those of its member `data`. They stay valid as long as the frame.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_frame_data(
    frame: Option<&hivesync_frame>,
    len: Option<&mut MaybeUninit<usize>>,
) -> *const u8 {
    let data = frame.map_or(&[][..], |it| &it.frame[it.data.clone()]);
    if let Some(len) = len {
        len.write(data.len());
    }
    data.as_ptr()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_frame_stamp(
    frame: Option<&hivesync_frame>,
    stamp: *mut hivesync_stamp,
) -> hivesync_status {
    guard(|| {
        let kept = &given(frame)?.stamp;
        // SAFETY: the header's terms.
        unsafe { fill(stamp, || kept.stamp) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_frame_close(frame: Option<Box<hivesync_frame>>) {
    close(frame);
}
