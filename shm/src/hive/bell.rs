//! One sleep that covers many sources.
//!
//! A futex waits on one word, so a waiter sleeps on a *bell* of its own and leaves the bell's
//! number with each source's *channel*. A bell can also ring through a FIFO, for event loops.

use std::io::Write;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::event::epoll;
use rustix::fs::{self, FileType, Mode, OFlags};
use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags};

use super::{Claim, FileName, Hive, MAX_WAITERS, Member, Subject};
use crate::clock::timespec;
use crate::ordering::Relaxed;
use crate::region::APART;
use crate::ring::{Signal, Wake, set_bits};
use crate::{Error, Region, Result};

const OWNER: usize = 0;
const SIGNAL: usize = 1;

/// Where the readers of one source sleep.
///
/// ```text
/// word 0       a signal
/// word 16...   a bit for each bell that has listened here
/// ```
///
/// Bits are never cleared: a stale one costs at most a needless wake-up.
#[derive(Debug, Clone)]
pub struct Channel {
    signal: Signal,
    bells: Region,
}

impl Channel {
    pub(super) const WORDS: usize = APART + MAX_WAITERS / 64;

    pub(super) fn new(region: Region) -> Self {
        Self { signal: Signal::at(&region, 0), bells: region.rest(APART) }
    }

    /// Where to sleep for this source alone.
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    /// Wakes whoever sleeps here. With nobody, it makes no system call.
    #[inline(always)]
    pub fn notify(&self, hive: &Hive) {
        self.signal.notify(|| self.ring_bells(hive));
    }

    #[inline(always)]
    pub(super) fn notify_fenced(&self, hive: &Hive) {
        self.signal.notify_fenced(|| self.ring_bells(hive));
    }

    fn ring_bells(&self, hive: &Hive) {
        for index in 0..self.bells.word_count() {
            for bell in set_bits(index, self.bells.load(index)) {
                Signal::at(&hive.bell(bell), SIGNAL).notify(|| write_fifo(hive, bell));
            }
        }
    }
}

/// If this fails, the owner is gone, already has a byte to read, or is woken by its timer.
fn write_fifo(hive: &Hive, bell: usize) {
    // `FileName::format` would allocate.
    let mut buffer = [0; 32];
    let mut rest = buffer.as_mut_slice();
    let _ = write!(rest, "{:08x}.bell.{bell}", hive.id);
    let len = 32 - rest.len();
    // Opened for reading too, so that the write cannot raise SIGPIPE.
    let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOFOLLOW;
    if let Ok(fifo) = fs::openat(&hive.directory, &buffer[..len], flags, Mode::empty()) {
        let _ = rustix::io::write(fifo, &[1]);
    }
}

/// A waiter's own place to sleep.
#[derive(Debug)]
pub struct Bell {
    member: Arc<Member>,
    number: usize,
    signal: Signal,
    fifo: Option<(OwnedFd, Claim)>,
    files: Option<Files>,
}

#[derive(Debug)]
struct Files {
    timer: OwnedFd,
    /// Readable when the timer or the FIFO is.
    epoll: OwnedFd,
}

impl Bell {
    /// Takes a free bell.
    pub fn new(member: &Arc<Member>) -> Result<Self> {
        member.check()?;
        let hive = member.hive();
        let number =
            (0..MAX_WAITERS).find(|&bell| hive.take_over(hive.bell(bell).word(OWNER), member.id()));
        let number =
            number.ok_or(Error::Limit { what: "waiters in a hive", limit: MAX_WAITERS })?;
        let signal = Signal::at(&hive.bell(number), SIGNAL);
        Ok(Self { member: member.clone(), number, signal, fifo: None, files: None })
    }

    /// Where to sleep. Arm it before [`Bell::listen`].
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    /// Has the channel's next notification ring this bell. Look at its source after this.
    pub fn listen(&self, channel: &Channel) {
        let (word, bit) = (channel.bells.word(self.number / 64), 1 << (self.number % 64));
        if word.load(Relaxed) & bit == 0 {
            word.fetch_or(bit, Relaxed);
        }
        channel.signal.arm(Wake::Relay);
    }

    /// A descriptor that turns readable when the bell rings after [`Bell::arm_descriptor`], and
    /// every `interval_ns` besides.
    pub fn descriptor(&mut self, interval_ns: u64) -> Result<BorrowedFd<'_>> {
        let files = match self.files.take() {
            Some(files) => files,
            None => self.open_files(interval_ns)?,
        };
        Ok(self.files.insert(files).epoll.as_fd())
    }

    /// A FIFO that gets a byte when the bell rings after being armed with [`Wake::Relay`].
    pub fn fifo(&mut self) -> Result<BorrowedFd<'_>> {
        let fifo = match self.fifo.take() {
            Some(fifo) => fifo,
            None => self.open_fifo()?,
        };
        Ok(self.fifo.insert(fifo).0.as_fd())
    }

    fn open_fifo(&self) -> Result<(OwnedFd, Claim)> {
        let (file, hive) = (FileName::Bell(self.number), self.member.hive());
        let (name, directory) = (file.format(hive.id), &hive.directory);
        let claim = self.member.claim(Subject::Write(&file), || name.clone(), Default::default)?;
        hive.remove(&file)?;
        fs::mknodat(directory, &name, FileType::Fifo, Mode::RUSR | Mode::WUSR, 0)
            .map_err(|errno| directory.error("set up the waiter's FIFO", &name, errno))?;
        let fifo =
            directory.open_file(&name)?.ok_or_else(|| Error::Removed(hive.path().join(&name)))?;
        directory.share(&fifo, &name)?;
        Ok((fifo, claim))
    }

    fn open_files(&mut self, interval_ns: u64) -> Result<Files> {
        let directory = self.member.hive().directory.clone();
        let failed = |errno| directory.error("set up a waiter's descriptor for", "", errno);
        let fifo = self.fifo()?;
        let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
        let timer =
            rustix::time::timerfd_create(TimerfdClockId::Monotonic, flags).map_err(failed)?;
        let period =
            Itimerspec { it_interval: timespec(interval_ns), it_value: timespec(interval_ns) };
        rustix::time::timerfd_settime(&timer, TimerfdTimerFlags::empty(), &period)
            .map_err(failed)?;
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC).map_err(failed)?;
        for source in [fifo, timer.as_fd()] {
            epoll::add(&epoll, source, epoll::EventData::new_u64(0), epoll::EventFlags::IN)
                .map_err(failed)?;
        }
        Ok(Files { timer, epoll })
    }

    /// Makes the descriptor unreadable until the next ring, in place of arming the signal.
    /// Returns whether its interval has passed.
    pub fn arm_descriptor(&self) -> bool {
        let (Some((fifo, _)), Some(Files { timer, .. })) = (&self.fifo, &self.files) else {
            return false;
        };
        let mut buffer = [0; 256];
        let _ = rustix::io::read(fifo, &mut buffer);
        let interval_passed = rustix::io::read(timer, &mut buffer).is_ok();
        self.signal.arm(Wake::Relay);
        interval_passed
    }
}

impl Drop for Bell {
    fn drop(&mut self) {
        if self.member.is_ours() {
            let hive = self.member.hive();
            if let Some(_locked) = self.fifo.take() {
                let _ = hive.remove(&FileName::Bell(self.number));
            }
            hive.bell(self.number).store(OWNER, 0);
        }
    }
}
