//! The io_uring driver. One system call submits a whole turn's sends and then sleeps, on every
//! socket and the hive's futex at once.
//!
//! Whatever an operation points to lives in [`KernelBuffers`], stays in place until the operation's last
//! completion, and is leaked if that cannot be awaited.

#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::io;
use std::mem::ManuallyDrop;
use std::net::Shutdown;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

use hivesync::bridge_support::Wake;
use hivesync::now_ns;
use io_uring::types::{CancelBuilder, Fd, RecvMsgOut, Timespec};
use io_uring::{EnterFlags, IoUring, Probe, cqueue, opcode, squeue};
use socket2::Socket;

use super::buffers::{Buffers, GROUP};
use super::datagram::{self, CONTROL_BYTES, Ends, address, empty_header, local_address};
use super::lent::{Datagram, Entry};
use super::{ACCEPT_PAUSE, Backend, Completion, Driver, MAX_QUEUED_BYTES, Role, Sleep};

const SUBMISSIONS: u32 = 256;
const COMPLETIONS: u32 = 4096;
const FUTEX2_SIZE_U32: u32 = 2;

// The low byte of an operation's tag. The rest is a socket's id, or a datagram's index.
const WATCH: u64 = 0;
const SEND: u64 = 1;
const DATAGRAM: u64 = 2;
const WAKER: u64 = 3;
const TIMER: u64 = 4;
const CANCEL: u64 = 5;

struct KernelBuffers {
    entries: BTreeMap<u64, Entry>,
    buffers: Buffers,
    #[allow(clippy::vec_box, reason = "the kernel has their addresses")]
    datagrams: Vec<Box<Datagram>>,
    /// Tells a receive how much room to leave for the two addresses.
    receive_header: Box<libc::msghdr>,
    timeout: Box<Timespec>,
}

pub(super) struct Uring {
    ring: IoUring,
    lent: ManuallyDrop<KernelBuffers>,
    /// Operations that wait for the next exchange.
    planned: Vec<squeue::Entry>,
    in_flight: usize,
    spare_datagrams: Vec<usize>,
    dirty: Vec<u64>,
    closed: Vec<u64>,
    failed: Vec<(u64, io::Error)>,
    /// Sockets to watch, and from when.
    unwatched: Vec<(u64, u64)>,
    fifo: Option<OwnedFd>,
    is_waker_watched: bool,
    /// When each timer in flight ends, the earliest last. Leaving one to run out costs less than
    /// setting the hardware's timer for every sleep.
    timers: Vec<u64>,
    /// Whether the kernel knows [`NO_IOWAIT`].
    has_no_iowait: bool,
}

/// `IORING_ENTER_NO_IOWAIT`, of Linux 6.15. Without it, a sleep counts as I/O wait, so that an idle
/// bridge looks like a busy disk.
const NO_IOWAIT: u32 = 1 << 7;

fn enter(ring: &IoUring, to_submit: u32, want: u32, flags: u32) -> io::Result<usize> {
    // SAFETY: there is no argument, and the flags ask for none. What it submits was vouched for
    // when that was pushed.
    unsafe { ring.submitter().enter::<libc::sigset_t>(to_submit, want, flags, None) }
}

impl Uring {
    pub fn new(backend: Backend) -> io::Result<Self> {
        let mut builder = IoUring::builder();
        builder.setup_cqsize(COMPLETIONS).setup_submit_all().setup_taskrun_flag().dontfork();
        match backend {
            Backend::IoUring60 => builder.setup_coop_taskrun(),
            _ => builder.setup_single_issuer().setup_defer_taskrun(),
        };
        let ring = builder.build(SUBMISSIONS)?;
        let mut probe = Probe::new();
        ring.submitter().register_probe(&mut probe)?;
        // Multishot receive cannot be probed, but came in the same release as zero-copy send.
        let newest = if backend == Backend::IoUring {
            opcode::FutexWait::CODE
        } else {
            opcode::SendZc::CODE
        };
        if !probe.is_supported(newest) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let mut receive_header = Box::new(empty_header());
        receive_header.msg_namelen = size_of::<libc::sockaddr_in6>() as u32;
        receive_header.msg_controllen = CONTROL_BYTES as _;
        // SAFETY: `drop` frees the buffers only once no operation is in flight.
        let buffers = unsafe { Buffers::register(&ring.submitter())? };
        let lent = ManuallyDrop::new(KernelBuffers {
            entries: Default::default(),
            buffers,
            datagrams: Default::default(),
            receive_header,
            timeout: Default::default(),
        });
        Ok(Self {
            has_no_iowait: enter(&ring, 0, 0, NO_IOWAIT).is_ok(),
            ring,
            lent,
            planned: Default::default(),
            in_flight: 0,
            spare_datagrams: Default::default(),
            dirty: Default::default(),
            closed: Default::default(),
            failed: Default::default(),
            unwatched: Default::default(),
            fifo: None,
            is_waker_watched: false,
            timers: Default::default(),
        })
    }

    pub fn wake_through(&mut self, fifo: OwnedFd) {
        self.fifo = Some(fifo);
    }

    fn plan(&mut self, operation: squeue::Entry, kind: u64, id: u64) {
        self.planned.push(operation.user_data(id << 8 | kind));
    }

    fn watch(&mut self, id: u64) {
        let KernelBuffers { entries, receive_header, .. } = &mut *self.lent;
        let Some(entry) = entries.get_mut(&id).filter(|entry| !entry.is_closed) else { return };
        let fd = Fd(entry.socket.as_raw_fd());
        let operation = match entry.role {
            Role::Listener => opcode::AcceptMulti::new(fd).flags(libc::SOCK_CLOEXEC).build(),
            Role::Connecting => opcode::PollAdd::new(fd, libc::POLLOUT as u32).build(),
            Role::Stream => opcode::RecvMulti::new(fd, GROUP).build(),
            Role::Datagrams => {
                opcode::RecvMsgMulti::new(fd, &raw const **receive_header, GROUP).build()
            }
        };
        entry.is_watched = true;
        self.plan(operation, WATCH, id);
    }

    /// A lone send is quicker as a plain call, and has no completion to cut the next sleep short.
    /// What is left, or has failed, goes through the ring.
    #[inline]
    fn send_directly(&mut self, id: u64) {
        let entry = self.lent.entries.get_mut(&id);
        if let Some(entry) = entry.filter(|entry| !entry.is_closed && !entry.queued.is_empty()) {
            entry.send_now();
        }
    }

    /// Sends a datagram with a plain call, if it is the only planned operation.
    #[inline]
    fn send_planned_datagram(&mut self) {
        let [operation] = &self.planned[..] else { return };
        let tag = operation.get_user_data();
        // It must not overtake what the kernel has yet to take from the ring.
        if tag & 0xFF != DATAGRAM || !self.ring.submission().is_empty() {
            return;
        }
        self.planned.clear();
        let index = (tag >> 8) as usize;
        let Datagram { socket, ends, bytes, .. } = &*self.lent.datagrams[index];
        if let Some(entry) = self.lent.entries.get(socket) {
            datagram::send(&entry.socket, *ends, bytes);
        }
        self.spare_datagrams.push(index);
    }

    fn start_send(&mut self, id: u64) {
        let Some(entry) = self.lent.entries.get_mut(&id) else { return };
        if entry.is_sending || entry.is_closed {
            return;
        }
        if entry.sending.is_empty() {
            std::mem::swap(&mut entry.sending, &mut entry.queued);
        }
        let rest = &entry.sending[entry.sent..];
        entry.is_sending = !rest.is_empty();
        if entry.is_sending {
            let send =
                opcode::Send::new(Fd(entry.socket.as_raw_fd()), rest.as_ptr(), rest.len() as u32);
            self.plan(send.flags(libc::MSG_NOSIGNAL).build(), SEND, id);
        }
    }

    fn plan_sleep(&mut self, Sleep { now, until, futex: (word, value) }: Sleep) {
        if !std::mem::replace(&mut self.is_waker_watched, true) {
            let operation = match &self.fifo {
                Some(fifo) => {
                    opcode::PollAdd::new(Fd(fifo.as_raw_fd()), libc::POLLIN as u32).build()
                }
                None => {
                    opcode::FutexWait::new(word, value.into(), u32::MAX.into(), FUTEX2_SIZE_U32)
                        .build()
                }
            };
            self.plan(operation, WAKER, 0);
        }
        if self.timers.last().is_none_or(|&earliest| until < earliest) {
            self.timers.push(until);
            *self.lent.timeout = Duration::from_nanos(until - now).into();
            let timer = opcode::Timeout::new(&raw const *self.lent.timeout).build();
            self.plan(timer, TIMER, 0);
        }
    }

    fn enter(&mut self, want: usize) -> io::Result<()> {
        let entered = if want > 0 && self.has_no_iowait {
            let to_submit = self.ring.submission().len() as u32;
            enter(&self.ring, to_submit, want as u32, EnterFlags::GETEVENTS.bits() | NO_IOWAIT)
        } else {
            self.ring.submit_and_wait(want)
        };
        match entered.map_err(|cause| (cause.raw_os_error(), cause)) {
            Ok(_) | Err((Some(libc::EINTR | libc::EBUSY | libc::EAGAIN), _)) => Ok(()),
            Err((_, cause)) => Err(cause),
        }
    }

    /// Moves planned operations into the ring, for as long as the kernel makes room.
    fn push_planned(&mut self) -> io::Result<()> {
        loop {
            let mut queue = self.ring.submission();
            let count = self.planned.len().min(queue.capacity() - queue.len());
            // SAFETY: all that they point to is in `lent`, and stays until they complete. The futex
            // is only read, and a descriptor is closed only once nothing is left to submit.
            let pushed = unsafe { queue.push_multiple(&self.planned[..count]) };
            drop(queue);
            pushed.map_err(io::Error::other)?;
            self.in_flight += self.planned.drain(..count).len();
            if self.planned.is_empty() || count == 0 {
                return Ok(());
            }
            self.enter(0)?;
        }
    }

    fn watched(
        &mut self,
        id: u64,
        done: &cqueue::Entry,
        each: &mut dyn FnMut(u64, Completion<'_>),
    ) {
        let KernelBuffers { entries, buffers, receive_header, .. } = &mut *self.lent;
        let result = done.result();
        let Some(entry) = entries.get_mut(&id) else { return };
        let mut each = |completion: Completion<'_>| {
            if !entry.is_closed {
                each(id, completion);
            }
        };
        if let Some(buffer) = cqueue::buffer_select(done.flags()) {
            let read = |bytes: &[u8]| match (entry.role, RecvMsgOut::parse(bytes, receive_header)) {
                (Role::Stream, _) => each(Completion::Received(bytes)),
                (_, Ok(message)) if !message.is_payload_truncated() => {
                    if let Some(remote) = address(message.name_data()) {
                        let ends = Ends { remote, local: local_address(message.control_data()) };
                        each(Completion::Datagram(ends, message.payload_data()));
                    }
                }
                _ => {}
            };
            // SAFETY: this completion names the buffer, and is seen only here.
            unsafe { buffers.consume(buffer, result.max(0) as usize, read) };
        }
        let mut again = Some(0);
        match (entry.role, result) {
            (Role::Listener, 0..) => {
                // SAFETY: the result of an accept is a new descriptor that nobody else has.
                each(Completion::Accepted(unsafe { Socket::from_raw_fd(result) }));
            }
            (Role::Connecting, _) => {
                each(super::connected(&entry.socket));
                entry.role = Role::Stream;
            }
            // Running out of buffers ends a multishot receive, and is no fault.
            (_, 1..) => {}
            _ if result == -libc::ENOBUFS => {}
            (Role::Listener | Role::Datagrams, _) => again = Some(now_ns() + ACCEPT_PAUSE),
            (Role::Stream, _) => {
                let cause = if result == 0 {
                    super::ended()
                } else {
                    io::Error::from_raw_os_error(-result)
                };
                each(Completion::Failed(cause));
                again = None;
            }
        }
        if !cqueue::more(done.flags()) {
            entry.is_watched = false;
            self.unwatched.extend(again.map(|at| (id, at)));
        }
    }

    /// If the host has lost the address that it was to go from, it goes from another.
    #[inline]
    fn sent_datagram(&mut self, index: usize, result: i32) {
        let sent = &*self.lent.datagrams[index];
        if datagram::may_have_lost_address(-result)
            && sent.ends.local.is_some()
            && let Some(entry) = self.lent.entries.get(&sent.socket)
        {
            datagram::send(&entry.socket, Ends { local: None, ..sent.ends }, &sent.bytes);
        }
        self.spare_datagrams.push(index);
    }

    fn sent(&mut self, id: u64, result: i32) {
        let Some(entry) = self.lent.entries.get_mut(&id) else { return };
        entry.is_sending = false;
        match usize::try_from(result) {
            Ok(len) => entry.sent += len,
            Err(_) => return self.failed.push((id, io::Error::from_raw_os_error(-result))),
        }
        if entry.sent == entry.sending.len() {
            super::consume(&mut entry.sending, std::mem::take(&mut entry.sent));
        }
        if !(entry.sending.is_empty() && entry.queued.is_empty()) {
            self.dirty.push(id);
        }
    }
}

impl Driver for Uring {
    fn wake(&self) -> Wake {
        if self.fifo.is_some() { Wake::Relay } else { Wake::Futex }
    }

    fn add(&mut self, id: u64, socket: Socket, role: Role) -> io::Result<()> {
        // Some kernels fail an operation on a socket that does not block, rather than wait.
        socket.set_nonblocking(false)?;
        let (queued, sending, [is_sending, is_watched, is_closed]) = Default::default();
        let entry =
            Entry { socket, role, queued, sending, sent: 0, is_sending, is_watched, is_closed };
        assert!(self.lent.entries.insert(id, entry).is_none());
        self.watch(id);
        Ok(())
    }

    #[inline]
    fn send(&mut self, id: u64, bytes: &[u8]) {
        let Some(entry) = self.lent.entries.get_mut(&id) else { return };
        if entry.queued.is_empty() {
            self.dirty.push(id);
        }
        entry.queued.extend_from_slice(bytes);
        if entry.queued.len() >= MAX_QUEUED_BYTES {
            self.failed.push((id, super::unread()));
        }
    }

    #[cfg(feature = "relay")]
    fn queued(&self, id: u64) -> usize {
        self.lent.entries.get(&id).map_or(0, |it| it.queued.len() + it.sending.len() - it.sent)
    }

    #[cfg(feature = "relay")]
    fn flush(&mut self, id: u64) {
        self.send_directly(id);
    }

    #[inline]
    fn flush_if_lone(&mut self) {
        match self.dirty[..] {
            [] => self.send_planned_datagram(),
            [id] => self.send_directly(id),
            _ => {}
        }
    }

    fn send_to(&mut self, id: u64, ends: Ends, bytes: &[u8]) {
        let KernelBuffers { entries, datagrams, .. } = &mut *self.lent;
        let Some(entry) = entries.get(&id) else { return };
        let index = self.spare_datagrams.pop().unwrap_or_else(|| {
            datagrams.push(Datagram::empty(id, ends));
            datagrams.len() - 1
        });
        let datagram = &mut *datagrams[index];
        datagram.fill(id, ends, bytes);
        let send = opcode::SendMsg::new(Fd(entry.socket.as_raw_fd()), &raw const datagram.header);
        self.plan(send.flags(libc::MSG_DONTWAIT as u32).build(), DATAGRAM, index as u64);
    }

    fn send_unfragmented(&mut self, id: u64, ends: Ends, bytes: &[u8]) {
        if let Some(entry) = self.lent.entries.get(&id) {
            datagram::send_unfragmented(&entry.socket, ends, bytes);
        }
    }

    fn close(&mut self, id: u64) {
        let Some(entry) = self.lent.entries.get_mut(&id).filter(|entry| !entry.is_closed) else {
            return;
        };
        entry.is_closed = true;
        entry.send_now();
        // Closing alone would cancel nothing. Datagrams that are planned must still go.
        if entry.role != Role::Datagrams {
            let _ = entry.socket.shutdown(Shutdown::Both);
        }
        let all = CancelBuilder::fd(Fd(entry.socket.as_raw_fd())).all();
        self.plan(opcode::AsyncCancel2::new(all).build(), CANCEL, 0);
        self.closed.push(id);
    }

    #[inline]
    fn exchange(&mut self, sleep: Option<Sleep>) -> io::Result<()> {
        self.flush_if_lone();
        while let Some(id) = self.dirty.pop() {
            self.start_send(id);
        }
        while let Some(index) = self.unwatched.iter().position(|&(_, at)| at == 0 || now_ns() >= at)
        {
            let id = self.unwatched.swap_remove(index).0;
            self.watch(id);
        }
        let sleep = sleep.filter(|_| self.failed.is_empty());
        if let Some(sleep) = sleep {
            self.plan_sleep(sleep);
        }
        if !self.planned.is_empty() {
            self.push_planned()?;
        }
        let queue = self.ring.submission();
        let has_work = !queue.is_empty() || queue.taskrun() || queue.cq_overflow();
        drop(queue);
        if has_work || sleep.is_some() {
            self.enter((sleep.is_some() && self.planned.is_empty()).into())?;
        }
        if !self.closed.is_empty() && self.planned.is_empty() && self.ring.submission().is_empty() {
            let entries = &mut self.lent.entries;
            self.closed.retain(|id| {
                entries[id].is_watched || entries[id].is_sending || entries.remove(id).is_none()
            });
        }
        Ok(())
    }

    #[inline]
    fn complete(&mut self, each: &mut dyn FnMut(u64, Completion<'_>)) {
        // Counted first, so that a flood cannot keep the bridge from its other work.
        let count = self.ring.completion().len();
        for _ in 0..count {
            let Some(done) = self.ring.completion().next() else { break };
            self.in_flight -= usize::from(!cqueue::more(done.flags()));
            match (done.user_data() & 0xFF, done.user_data() >> 8) {
                (WATCH, id) => self.watched(id, &done, each),
                (SEND, id) => self.sent(id, done.result()),
                (DATAGRAM, index) => self.sent_datagram(index as usize, done.result()),
                (WAKER, _) => {
                    if let Some(fifo) = &self.fifo {
                        super::drain(fifo);
                    }
                    self.is_waker_watched = false;
                }
                (TIMER, _) => _ = self.timers.pop(),
                _ => {}
            }
        }
        if !self.failed.is_empty() {
            self.failed.drain(..).for_each(|(id, cause)| each(id, Completion::Failed(cause)));
        }
    }
}

impl Drop for Uring {
    fn drop(&mut self) {
        self.planned.clear();
        for _ in 0..100 {
            if self.in_flight == 0 {
                // SAFETY: it is dropped only here, and the kernel is done with all of it.
                return unsafe { ManuallyDrop::drop(&mut self.lent) };
            }
            let timeout = Duration::from_millis(10).into();
            let _ = self.ring.submit();
            let _ = self.ring.submitter().register_sync_cancel(Some(timeout), CancelBuilder::any());
            let arguments = io_uring::types::SubmitArgs::new().timespec(&timeout);
            let _ = self.ring.submitter().submit_with_args(1, &arguments);
            self.complete(&mut |_, _| {});
        }
    }
}
