//! Signed events.

use std::ffi::{CString, c_char, c_void};
use std::mem::MaybeUninit;
use std::time::{Duration, SystemTime};

use hivesync::Key;
use hivesync::policy::events::{Delivery, Draft, Event, Events, Filter, Subscription};

use crate::messages::HIVESYNC_URGENT;
use crate::node::hivesync_node;
use crate::pointers::{c_text, close, fill, given, has_flag, items, open, optional_text, required};
use crate::pointers::{sized, text, texts, timeout};
use crate::status::{Result, guard, hivesync_status};

/// How a node deals with events. Zeros and nulls are the defaults.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_events_options {
    /// sizeof(hivesync_events_options).
    pub size: usize,
    /// The nodes of the stores to use, the best first. The default is any.
    pub stores: *const *const c_char,
    pub store_count: usize,
    /// How many stores must keep an event. The default is 1.
    pub copies: usize,
    /// A capability token, as text.
    pub token: *const c_char,
}

/// Publishes events that are signed with its node's key, and subscribes to events.
#[derive(Debug)]
pub struct hivesync_events(Events);

/// An event to publish.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_draft {
    /// sizeof(hivesync_draft).
    pub size: usize,
    /// From 0 to 39,999. Kinds from 20,000 to 29,999 are ephemeral, and need no store.
    pub kind: u64,
    pub content: *const c_void,
    pub content_len: usize,
    /// Twice `tag_count` texts: each tag's key, and then its value.
    pub tags: *const *const c_char,
    pub tag_count: usize,
    /// HIVESYNC_URGENT, or 0.
    pub flags: u64,
}

/// Which events to get. Zeros and nulls match every event.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct hivesync_filter {
    /// sizeof(hivesync_filter).
    pub size: usize,
    pub kinds: *const u16,
    pub kind_count: usize,
    /// Public keys, as text.
    pub authors: *const *const c_char,
    pub author_count: usize,
    /// As in a draft.
    pub tags: *const *const c_char,
    pub tag_count: usize,
    /// Nanoseconds since 1970.
    pub since_ns: u64,
    pub until_ns: u64,
}

/// # Safety
/// It is null, or has twice `count` texts.
unsafe fn tags<'a>(start: *const *const c_char, count: usize) -> Result<Vec<[&'a str; 2]>> {
    // SAFETY: the caller's promise.
    Ok(unsafe { texts(start, count.saturating_mul(2)) }?.as_chunks().0.to_vec())
}

/// `options` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_events_open(
    node: Option<&hivesync_node>,
    options: *const hivesync_events_options,
    events: Option<&mut MaybeUninit<*mut hivesync_events>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let options = unsafe { sized(options) }?;
        // SAFETY: the header's terms.
        let (stores, token) =
            unsafe { (texts(options.stores, options.store_count)?, optional_text(options.token)?) };
        let mut events = given(node)?.0.events().copies(options.copies.max(1));
        if !stores.is_empty() {
            events = events.stores(stores)?;
        }
        token
            .into_iter()
            .try_fold(events, |events, token| events.token(token.parse()?))
            .map(hivesync_events)
    };
    guard(|| open(events, make))
}

/// Signs and publishes an event. Unless it is ephemeral, this waits until a store has it on disk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_events_publish(
    events: Option<&mut hivesync_events>,
    draft: *const hivesync_draft,
    timeout_ns: u64,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let draft = unsafe { required(draft) }?;
        // SAFETY: the header's terms.
        let (content, tags) = unsafe {
            (
                items(draft.content.cast::<u8>(), draft.content_len)?,
                tags(draft.tags, draft.tag_count)?,
            )
        };
        let event = Draft::new(draft.kind.try_into().unwrap_or(u16::MAX), content);
        let event = tags.into_iter().fold(event, |event, [key, value]| event.tag(key, [value]));
        let event = if has_flag(draft.flags, HIVESYNC_URGENT)? { event.urgent() } else { event };
        given(events)?.0.publish(event, timeout(timeout_ns)).map(drop)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_events_close(events: Option<Box<hivesync_events>>) {
    close(events);
}

/// What a subscription gives: an event.
pub const HIVESYNC_EVENT: u32 = 0;
/// What a subscription gives: all stored events have come, and those that follow are new.
pub const HIVESYNC_CAUGHT_UP: u32 = 1;
/// What a subscription gives: no store can be reached for now.
pub const HIVESYNC_STORE_AWAY: u32 = 2;
/// What a subscription gives: it goes on at another store, so events may come again.
pub const HIVESYNC_RESTARTED: u32 = 3;
/// What a subscription gives: events were lost, or were dropped for breaking a rule.
pub const HIVESYNC_MISSED: u32 = 4;

/// An event, or news of the subscription. Set `size` before a call fills the rest. Its pointers stay
/// valid until the subscription is read again.
#[repr(C)]
#[derive(Debug, Default)]
pub struct hivesync_delivery {
    /// sizeof(hivesync_delivery).
    pub size: usize,
    /// HIVESYNC_EVENT or one of its kin. Only an event has the members after `missed`.
    pub what: u32,
    pub missed: u64,
    pub kind: u16,
    /// Nanoseconds since 1970.
    pub created_at_ns: u64,
    /// Its author's public key, as text.
    pub author: *const c_char,
    pub content: *const u8,
    pub content_len: usize,
}

/// The stored events that match a filter, and then new ones as they come.
#[derive(Debug)]
pub struct hivesync_subscription {
    pub(crate) subscription: Subscription,
    last: Option<Event>,
    author: CString,
    tag: CString,
}

impl hivesync_subscription {
    fn keep(&mut self, delivery: Delivery) -> hivesync_delivery {
        let news = |what, missed| hivesync_delivery { what, missed, ..Default::default() };
        self.last = None;
        match delivery {
            Delivery::Event(event) => {
                self.author = c_text(&event.author().to_string());
                let event = self.last.insert(event);
                hivesync_delivery {
                    kind: event.kind(),
                    created_at_ns: event.created_at_ns(),
                    author: self.author.as_ptr(),
                    content: event.content().as_ptr(),
                    content_len: event.content().len(),
                    ..news(HIVESYNC_EVENT, 0)
                }
            }
            Delivery::CaughtUp => news(HIVESYNC_CAUGHT_UP, 0),
            Delivery::StoreAway => news(HIVESYNC_STORE_AWAY, 0),
            Delivery::Restarted => news(HIVESYNC_RESTARTED, 0),
            Delivery::Missed(count) => news(HIVESYNC_MISSED, count),
            _ => news(HIVESYNC_MISSED, 1),
        }
    }
}

/// `filter` may be null, for every event.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_events_subscribe(
    events: Option<&hivesync_events>,
    filter: *const hivesync_filter,
    subscription: Option<&mut MaybeUninit<*mut hivesync_subscription>>,
) -> hivesync_status {
    let make = || {
        // SAFETY: the header's terms.
        let wanted = unsafe { sized(filter) }?;
        // SAFETY: the header's terms.
        let (kinds, authors, tags) = unsafe {
            (
                items(wanted.kinds, wanted.kind_count)?,
                texts(wanted.authors, wanted.author_count)?,
                tags(wanted.tags, wanted.tag_count)?,
            )
        };
        let authors = authors.into_iter().map(str::parse).collect::<Result<Vec<Key>>>()?;
        let time = |ns| (ns != 0).then(|| SystemTime::UNIX_EPOCH + Duration::from_nanos(ns));
        let mut filter = kinds.iter().copied().fold(Filter::new(), Filter::kind);
        filter = authors.into_iter().fold(filter, Filter::author);
        filter = tags.into_iter().fold(filter, |filter, [key, value]| filter.tag(key, value));
        filter = time(wanted.since_ns).into_iter().fold(filter, Filter::since);
        filter = time(wanted.until_ns).into_iter().fold(filter, Filter::until);
        let subscription = given(events)?.0.subscribe([filter])?;
        Ok(hivesync_subscription {
            subscription,
            last: None,
            author: CString::default(),
            tag: CString::default(),
        })
    };
    guard(|| open(subscription, make))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_subscription_next(
    subscription: Option<&mut hivesync_subscription>,
    timeout_ns: u64,
    delivery: *mut hivesync_delivery,
) -> hivesync_status {
    guard(|| {
        let handle = given(subscription)?;
        let next = handle.subscription.next(timeout(timeout_ns))?;
        let next = handle.keep(next);
        // SAFETY: the header's terms.
        unsafe { fill(delivery, || next) }
    })
}

/// The first value of the last event's tag that has this key, or null. It stays valid until the next
/// such call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_subscription_tag(
    subscription: Option<&mut hivesync_subscription>,
    key: *const c_char,
) -> *const c_char {
    // SAFETY: the header's terms.
    let (Some(handle), Ok(key)) = (subscription, unsafe { text(key) }) else {
        return std::ptr::null();
    };
    let Some(value) = handle.last.as_ref().and_then(|event| event.tag(key)) else {
        return std::ptr::null();
    };
    handle.tag = c_text(value);
    handle.tag.as_ptr()
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_subscription_close(subscription: Option<Box<hivesync_subscription>>) {
    close(subscription);
}
