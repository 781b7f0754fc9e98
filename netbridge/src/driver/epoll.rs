//! The driver for kernels that lack or deny io_uring.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;
use std::os::fd::OwnedFd;

use hivesync::bridge_support::Wake;
use hivesync::now_ns;
use rustix::buffer::spare_capacity;
use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, Event, EventData, EventFlags};
use rustix::io::Errno;
use socket2::Socket;

use super::datagram::{self, Ends};
use super::{ACCEPT_PAUSE, Completion, Driver, MAX_QUEUED_BYTES, Role, Sleep, send_now};
use crate::SECOND;

const WAKER: u64 = u64::MAX;
/// The most datagrams or connections that one socket gives in a turn.
const BATCH: usize = 64;

struct Entry {
    socket: Socket,
    role: Role,
    queued: Vec<u8>,
    interest: EventFlags,
}

impl Entry {
    fn watch(&mut self, epoll: &OwnedFd, id: u64, interest: EventFlags) -> io::Result<()> {
        if std::mem::replace(&mut self.interest, interest) != interest {
            epoll::modify(epoll, &self.socket, EventData::new_u64(id), interest)?;
        }
        Ok(())
    }

    fn flush(&mut self, epoll: &OwnedFd, id: u64) -> io::Result<()> {
        match send_now(&self.socket, &self.queued) {
            Ok(sent) => super::consume(&mut self.queued, sent),
            Err(cause) if is_passing(&cause) => {}
            Err(cause) => return Err(cause),
        }
        match self.queued.len() {
            0 => self.watch(epoll, id, EventFlags::IN),
            1..MAX_QUEUED_BYTES => self.watch(epoll, id, EventFlags::IN | EventFlags::OUT),
            _ => Err(super::unread()),
        }
    }
}

fn is_passing(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

pub(super) struct Epoll {
    epoll: OwnedFd,
    fifo: OwnedFd,
    entries: BTreeMap<u64, Entry>,
    /// Streams that have something to send.
    dirty: Vec<u64>,
    failed: Vec<(u64, io::Error)>,
    /// Listeners at rest, and until when.
    resting: Vec<(u64, u64)>,
    events: Vec<Event>,
    buffer: Vec<u8>,
}

impl Epoll {
    pub fn new(fifo: OwnedFd) -> io::Result<Self> {
        let epoll = epoll::create(CreateFlags::CLOEXEC)?;
        epoll::add(&epoll, &fifo, EventData::new_u64(WAKER), EventFlags::IN)?;
        let events = Vec::with_capacity(256);
        let buffer = vec![0; 64 << 10];
        Ok(Self {
            epoll,
            fifo,
            entries: Default::default(),
            dirty: Default::default(),
            failed: Default::default(),
            resting: Default::default(),
            events,
            buffer,
        })
    }

    fn serve(
        &mut self,
        id: u64,
        flags: EventFlags,
        each: &mut dyn FnMut(u64, Completion<'_>),
    ) -> io::Result<()> {
        let Some(entry) = self.entries.get_mut(&id) else { return Ok(()) };
        match entry.role {
            Role::Listener => {
                match entry.socket.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK) {
                    Ok((socket, _)) => each(id, Completion::Accepted(socket)),
                    Err(cause) if is_passing(&cause) => {}
                    Err(_) => {
                        self.resting.push((id, now_ns() + ACCEPT_PAUSE));
                        entry.watch(&self.epoll, id, EventFlags::empty())?;
                    }
                }
            }
            Role::Connecting => {
                entry.role = Role::Stream;
                entry.watch(&self.epoll, id, EventFlags::IN)?;
                each(id, super::connected(&entry.socket));
            }
            Role::Stream => {
                self.dirty.extend(flags.contains(EventFlags::OUT).then_some(id));
                match (&entry.socket).read(&mut self.buffer) {
                    Ok(0) => return Err(super::ended()),
                    Ok(len) => each(id, Completion::Received(&self.buffer[..len])),
                    Err(cause) if is_passing(&cause) => {}
                    Err(cause) => return Err(cause),
                }
            }
            Role::Datagrams => {
                for _ in 0..BATCH {
                    let Ok((len, ends)) = datagram::receive(&entry.socket, &mut self.buffer) else {
                        break;
                    };
                    if let Some(ends) = ends {
                        each(id, Completion::Datagram(ends, &self.buffer[..len]));
                    }
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn flush_all(&mut self) {
        for id in self.dirty.drain(..) {
            let flushed = self.entries.get_mut(&id).map(|entry| entry.flush(&self.epoll, id));
            self.failed.extend(flushed.and_then(Result::err).map(|cause| (id, cause)));
        }
    }
}

impl Driver for Epoll {
    fn wake(&self) -> Wake {
        Wake::Relay
    }

    fn add(&mut self, id: u64, socket: Socket, role: Role) -> io::Result<()> {
        let interest = if role == Role::Connecting { EventFlags::OUT } else { EventFlags::IN };
        epoll::add(&self.epoll, &socket, EventData::new_u64(id), interest)?;
        self.entries.insert(id, Entry { socket, role, queued: Vec::new(), interest });
        Ok(())
    }

    fn send(&mut self, id: u64, bytes: &[u8]) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.queued.extend_from_slice(bytes);
            self.dirty.extend((self.dirty.last() != Some(&id)).then_some(id));
        }
    }

    #[cfg(feature = "relay")]
    fn queued(&self, id: u64) -> usize {
        self.entries.get(&id).map_or(0, |entry| entry.queued.len())
    }

    #[cfg(feature = "relay")]
    fn flush(&mut self, id: u64) {
        let flushed = self.entries.get_mut(&id).map(|entry| entry.flush(&self.epoll, id));
        self.failed.extend(flushed.and_then(Result::err).map(|cause| (id, cause)));
    }

    #[inline]
    fn flush_if_lone(&mut self) {
        if self.dirty.len() == 1 {
            self.flush_all();
        }
    }

    fn send_to(&mut self, id: u64, ends: Ends, bytes: &[u8]) {
        if let Some(entry) = self.entries.get(&id) {
            datagram::send(&entry.socket, ends, bytes);
        }
    }

    fn send_unfragmented(&mut self, id: u64, ends: Ends, bytes: &[u8]) {
        if let Some(entry) = self.entries.get(&id) {
            datagram::send_unfragmented(&entry.socket, ends, bytes);
        }
    }

    fn close(&mut self, id: u64) {
        let Some(Entry { socket, role, queued, .. }) = self.entries.remove(&id) else { return };
        // A child that is being spawned may have the socket too, so closing it would not be enough.
        let _ = epoll::delete(&self.epoll, &socket);
        if role == Role::Stream {
            let _ = send_now(&socket, &queued);
        }
        let _ = socket.shutdown(Shutdown::Both);
    }

    fn exchange(&mut self, sleep: Option<Sleep>) -> io::Result<()> {
        self.flush_all();
        for (id, _) in self.resting.extract_if(.., |(_, until)| now_ns() >= *until) {
            self.entries
                .get_mut(&id)
                .map_or(Ok(()), |it| it.watch(&self.epoll, id, EventFlags::IN))?;
        }
        let ns = sleep.filter(|_| self.failed.is_empty()).map_or(0, |it| it.until - it.now);
        let timeout = Timespec { tv_sec: (ns / SECOND) as i64, tv_nsec: (ns % SECOND) as i64 };
        self.events.clear();
        match epoll::wait(&self.epoll, spare_capacity(&mut self.events), Some(&timeout)) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }

    fn complete(&mut self, each: &mut dyn FnMut(u64, Completion<'_>)) {
        while let Some(Event { flags, data, .. }) = self.events.pop() {
            match data.u64() {
                WAKER => super::drain(&self.fifo),
                id => self
                    .serve(id, flags, each)
                    .unwrap_or_else(|cause| self.failed.push((id, cause))),
            }
        }
        if !self.failed.is_empty() {
            self.failed.drain(..).for_each(|(id, cause)| each(id, Completion::Failed(cause)));
        }
    }
}
