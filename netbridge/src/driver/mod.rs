//! Moves bytes through sockets, and sleeps until a socket or the hive has something new.

mod buffers;
mod datagram;
mod epoll;
mod lent;
mod uring;

use std::os::fd::OwnedFd;
use std::str::FromStr;
use std::{fmt, io};

use hivesync::bridge_support::{Wake, Waker};
use socket2::Socket;

pub(crate) use datagram::{Ends, report_local_address};

use crate::error::quoted;
use crate::{Error, MILLISECOND, Result};

/// A socket whose other end lets this much pile up is closed. The window keeps far below it.
const MAX_QUEUED_BYTES: usize = 16 << 20;
/// What an empty queue keeps of its buffer. There may be thousands.
const KEPT_BYTES: usize = 4 << 10;
/// How long a listener pauses when the process is out of descriptors.
const ACCEPT_PAUSE: u64 = 100 * MILLISECOND;

/// How a bridge waits for its sockets, from the best to the plainest. Each falls back on the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// io_uring as of Linux 6.7, which also waits on the hive's futex.
    IoUring,
    /// io_uring as of Linux 6.1. The hive wakes it through a FIFO.
    IoUring61,
    /// io_uring as of Linux 6.0, which also cannot defer its work until the bridge asks.
    IoUring60,
    /// epoll, which every kernel has.
    Epoll,
}

impl Backend {
    /// Each, the best first.
    pub const ALL: &[Self] = &[Self::IoUring, Self::IoUring61, Self::IoUring60, Self::Epoll];
}

impl fmt::Display for Backend {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::IoUring => "io_uring",
            Self::IoUring61 => "io_uring-6.1",
            Self::IoUring60 => "io_uring-6.0",
            Self::Epoll => "epoll",
        })
    }
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::ALL.iter().find(|it| it.to_string().eq_ignore_ascii_case(text));
        found.copied().ok_or_else(|| {
            let choices = "io_uring, io_uring-6.1, io_uring-6.0 or epoll";
            Error::BadSetting(format!("there is no back end {}; give {choices}", quoted(text)))
        })
    }
}

/// What a socket is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Listener,
    /// A stream whose `connect` is under way.
    Connecting,
    Stream,
    Datagrams,
}

/// What has happened on a socket.
#[derive(Debug)]
pub(crate) enum Completion<'a> {
    Accepted(Socket),
    Connected,
    Received(&'a [u8]),
    Datagram(Ends, &'a [u8]),
    /// It is of no more use, and waits to be closed.
    Failed(io::Error),
}

/// How long to sleep, and the waker that ends it early.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sleep {
    pub now: u64,
    pub until: u64,
    /// The waker's futex, and the value that it has until the waker is notified.
    pub futex: (*const u32, u32),
}

pub(crate) trait Driver {
    /// How the waker must be armed.
    fn wake(&self) -> Wake;
    /// Takes a socket that does not block. Its `id` is below 2^56, and never used again.
    fn add(&mut self, id: u64, socket: Socket, role: Role) -> io::Result<()>;
    fn send(&mut self, id: u64, bytes: &[u8]);
    /// How many bytes of a stream the kernel is not known to have taken.
    #[cfg(feature = "relay")]
    fn queued(&self, id: u64) -> usize;
    /// Sends what can go at once, without waiting for the exchange.
    #[cfg(feature = "relay")]
    fn flush(&mut self, id: u64);
    /// Sends what is queued if it is all for one socket, or is one datagram. That is the case in which
    /// latency shows, and a plain call is then quicker than waiting for the exchange.
    fn flush_if_lone(&mut self);
    /// A datagram that cannot go at once is dropped.
    fn send_to(&mut self, id: u64, ends: Ends, bytes: &[u8]);
    /// Sends a datagram at once. If it is too long for the path, it is lost.
    fn send_unfragmented(&mut self, id: u64, ends: Ends, bytes: &[u8]);
    /// Sends what can go at once, and closes.
    fn close(&mut self, id: u64);
    /// Sends, and sleeps if asked.
    fn exchange(&mut self, sleep: Option<Sleep>) -> io::Result<()>;
    /// Hands over what the last exchange found.
    fn complete(&mut self, each: &mut dyn FnMut(u64, Completion<'_>));
}

/// The best driver that the kernel allows, its back end, and why that is not `wanted`.
pub(crate) fn open(
    wanted: Backend,
    waker: &mut Waker,
) -> Result<(Box<dyn Driver>, Backend, Option<String>)> {
    let mut fifo = || -> Result<OwnedFd> {
        Ok(waker.fifo().map_err(hivesync::Error::from)?.try_clone_to_owned()?)
    };
    let mut reason = None;
    let from_wanted = Backend::ALL.iter().copied().skip_while(|&it| it != wanted);
    for backend in from_wanted.filter(|&it| it != Backend::Epoll) {
        match uring::Uring::new(backend) {
            Ok(mut driver) => {
                if backend != Backend::IoUring {
                    driver.wake_through(fifo()?);
                }
                return Ok((Box::new(driver), backend, reason));
            }
            Err(cause) => reason = Some(explain(backend, &cause)),
        }
    }
    Ok((Box::new(epoll::Epoll::new(fifo()?)?), Backend::Epoll, reason))
}

fn explain(backend: Backend, cause: &io::Error) -> String {
    match cause.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => format!(
            "io_uring is denied ({cause}), as it is by Docker's default seccomp profile and by \
             kernel.io_uring_disabled"
        ),
        Some(libc::EINVAL) | None => format!("this kernel is too old for {backend}"),
        _ => format!("{backend} cannot be set up: {cause}"),
    }
}

fn ended() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "it has closed the connection")
}

fn unread() -> io::Error {
    io::Error::other("it does not read what is sent to it")
}

/// What became of a `connect`, once its socket can be written.
fn connected(socket: &Socket) -> Completion<'static> {
    match socket.take_error() {
        Ok(None) => Completion::Connected,
        Ok(Some(cause)) | Err(cause) => Completion::Failed(cause),
    }
}

/// Empties the waker's FIFO. If it has more than one read takes, the rest wakes the bridge again.
fn drain(fifo: &OwnedFd) {
    let _ = rustix::io::read(fifo, &mut [0; 256]);
}

/// Drops the first `len` bytes of a queue.
#[inline]
fn consume(queue: &mut Vec<u8>, len: usize) {
    queue.drain(..len);
    if queue.is_empty() {
        queue.shrink_to(KEPT_BYTES);
    }
}

fn send_now(socket: &Socket, bytes: &[u8]) -> io::Result<usize> {
    socket.send_with_flags(bytes, libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT)
}
