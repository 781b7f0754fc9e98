//! Requests and their replies.

use std::ffi::{CString, c_char, c_void};
use std::mem::MaybeUninit;
use std::time::{Duration, Instant};

use hivesync::policy::requests::{Call, Exchange, Incoming, Request};
use hivesync::{Error, Fault};

use crate::messages::HIVESYNC_URGENT;
use crate::node::hivesync_node;
use crate::pointers::{HIVESYNC_FOREVER, close, given, has_flag, items, open, text, timeout};
use crate::status::{Result, guard, hivesync_status};

/// Makes and answers a node's requests.
#[derive(Debug)]
pub struct hivesync_exchange(pub(crate) Exchange);

/// A request that has yet to be answered. Answering it, or closing it, frees it.
#[derive(Debug)]
pub struct hivesync_request {
    request: Request,
    method: CString,
}

/// The node must have joined with hivesync_node_join_with_requests(). It has one exchange open at a time.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_exchange_open(
    node: Option<&hivesync_node>,
    exchange: Option<&mut MaybeUninit<*mut hivesync_exchange>>,
) -> hivesync_status {
    guard(|| open(exchange, || given(node)?.0.exchange().map(hivesync_exchange)))
}

/// Takes requests for a method from now on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_exchange_offer(
    exchange: Option<&mut hivesync_exchange>,
    method: *const c_char,
    description: *const c_char,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let (method, description) = unsafe { (text(method)?, text(description)?) };
        given(exchange)?.0.offer(method, description)
    })
}

fn next_request(exchange: &mut Exchange, timeout: Duration) -> Result<hivesync_request> {
    let started = Instant::now();
    loop {
        match exchange.next(timeout.saturating_sub(started.elapsed()))? {
            Incoming::Request(request) => {
                let method = CString::new(request.method()).unwrap_or_default();
                return Ok(hivesync_request { request, method });
            }
            Incoming::Stream(stream, _) => {
                exchange
                    .cancel(stream, &Fault::new(Fault::BAD_REQUEST, "this node takes no streams"));
            }
            _ => {}
        }
    }
}

/// Waits for a request. One whose caller has timed out is dropped and counted.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_exchange_next(
    exchange: Option<&mut hivesync_exchange>,
    timeout_ns: u64,
    request: Option<&mut MaybeUninit<*mut hivesync_request>>,
) -> hivesync_status {
    guard(|| open(request, || next_request(&mut given(exchange)?.0, timeout(timeout_ns))))
}

/// The request's method, which stays valid as long as the request. It is empty if `request` is
/// null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_request_method(request: Option<&hivesync_request>) -> *const c_char {
    request.map_or(c"", |request| &request.method).as_ptr()
}

/// The request's arguments, which stay valid as long as the request. `len` gets their length.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_request_arguments(
    request: Option<&hivesync_request>,
    len: Option<&mut MaybeUninit<usize>>,
) -> *const u8 {
    let arguments = request.map_or(&[][..], |it| it.request.arguments());
    if let Some(len) = len {
        len.write(arguments.len());
    }
    arguments.as_ptr()
}

/// How much longer the caller will wait. It is HIVESYNC_FOREVER if the caller has no time-out, and
/// 0 if `request` is null.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_request_time_left_ns(request: Option<&hivesync_request>) -> u64 {
    let Some(hivesync_request { request, .. }) = request else { return 0 };
    request.time_left().map_or(HIVESYNC_FOREVER, |left| left.as_nanos() as u64)
}

/// Answers a request with up to 65,000 bytes, and frees it whatever the outcome. A reply to a caller
/// that has left or given up is counted, and is no error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_exchange_reply(
    exchange: Option<&mut hivesync_exchange>,
    request: Option<Box<hivesync_request>>,
    payload: *const c_void,
    len: usize,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let payload = unsafe { items(payload.cast(), len) }?;
        given(exchange)?.0.reply(given(request)?.request, payload)
    })
}

/// Answers a request with a fault, and frees it whatever the outcome. Codes from 100 up are the program's own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_exchange_fail(
    exchange: Option<&mut hivesync_exchange>,
    request: Option<Box<hivesync_request>>,
    code: u16,
    message: *const c_char,
) -> hivesync_status {
    guard(|| {
        // SAFETY: the header's terms.
        let fault = Fault::new(code, unsafe { text(message) }?);
        given(exchange)?.0.fail(given(request)?.request, &fault)
    })
}

/// Frees a request without an answer.
#[unsafe(no_mangle)]
pub extern "C" fn hivesync_request_close(request: Option<Box<hivesync_request>>) {
    close(request);
}

/// A call to be made, and then its outcome.
#[repr(C)]
#[derive(Debug)]
pub struct hivesync_call {
    /// sizeof(hivesync_call).
    pub size: usize,
    /// A node's name or key.
    pub to: *const c_char,
    pub method: *const c_char,
    pub arguments: *const c_void,
    pub arguments_len: usize,
    /// HIVESYNC_URGENT, or 0.
    pub flags: u64,
    /// How long to wait. After that, the request is no longer handed to its server.
    pub timeout_ns: u64,
    /// Gets the reply, which stays valid until the exchange is used again.
    pub reply: *const u8,
    pub reply_len: usize,
    /// Gets the code of a HIVESYNC_FAULT, and otherwise 0.
    pub fault: u64,
}

/// Makes a call, and waits for its reply.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hivesync_exchange_call(
    exchange: Option<&mut hivesync_exchange>,
    call: Option<&mut hivesync_call>,
) -> hivesync_status {
    guard(|| {
        let call = given(call)?;
        if call.size != size_of::<hivesync_call>() {
            return Err(Error::Misuse("set the call's size to its sizeof"));
        }
        call.reply = std::ptr::null();
        call.reply_len = 0;
        call.fault = 0;
        // SAFETY: the header's terms.
        let mut request = unsafe {
            let arguments = items(call.arguments.cast(), call.arguments_len)?;
            Call::new(text(call.to)?, text(call.method)?, arguments)
        };
        if has_flag(call.flags, HIVESYNC_URGENT)? {
            request = request.urgent();
        }
        let outcome = given(exchange)?.0.call(request, timeout(call.timeout_ns));
        match &outcome {
            Ok(reply) => (call.reply, call.reply_len) = (reply.as_ptr(), reply.len()),
            Err(Error::Fault(fault)) => call.fault = fault.code.into(),
            Err(_) => {}
        }
        outcome.map(drop)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hivesync_exchange_close(exchange: Option<Box<hivesync_exchange>>) {
    close(exchange);
}
