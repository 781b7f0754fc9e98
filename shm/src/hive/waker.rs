//! Lets one thread sleep on many sources at once.
//!
//! A futex waits on one word. So a waiter sleeps on a *waker* of its own, and registers that waker
//! in each source's *wait queue*. For event loops, a waker can also write to a FIFO.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::event::epoll;
use rustix::fs::{self, FileType, Mode};
use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags};

use super::wait_queue::{OWNER, SIGNAL, notified_tags};
use super::{FileName, LockGuard, LockTarget, MAX_WAITERS, Member, WaitQueue};
use crate::clock::timespec;
use crate::ring::{PendingSet, Signal, Wake};
use crate::{Error, Result};

/// What a thread sleeps on when it waits for several sources.
#[derive(Debug)]
pub struct Waker {
    member: Arc<Member>,
    number: usize,
    signal: Signal,
    notified_tags: PendingSet,
    last_tag: usize,
    fifo: Option<(OwnedFd, LockGuard)>,
    files: Option<Files>,
}

#[derive(Debug)]
struct Files {
    timer: OwnedFd,
    /// Readable when the timer or the FIFO is.
    epoll: OwnedFd,
}

impl Waker {
    /// Takes a free waker.
    pub fn new(member: &Arc<Member>) -> Result<Self> {
        member.check()?;
        let hive = member.hive();
        let number = (0..MAX_WAITERS)
            .find(|&waker| hive.take_over(hive.wakers.get(waker).word(OWNER), member.id()));
        let number =
            number.ok_or(Error::Limit { what: "waiters in a hive", limit: MAX_WAITERS })?;
        let signal = Signal::at(&hive.wakers.get(number), SIGNAL);
        let notified_tags = notified_tags(&hive.wakers.get(number));
        Ok(Self {
            member: member.clone(),
            number,
            signal,
            notified_tags,
            last_tag: 0,
            fifo: None,
            files: None,
        })
    }

    /// Where to sleep. Arm it before [`Waker::listen`].
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    /// Registers this waker for the queue's next notification. Check the source for data
    /// afterwards.
    pub fn listen(&self, wait_queue: &WaitQueue) {
        wait_queue.register(self.number);
    }

    /// As [`Waker::listen`], and returns the queue's tag. The queue's next notification leaves that
    /// for [`Waker::take_tags`], whether or not the waker is armed.
    #[inline]
    pub fn listen_tagged(&mut self, wait_queue: &WaitQueue) -> usize {
        let tag = wait_queue.ensure_tag(|| {
            self.last_tag += 1;
            self.last_tag
        });
        self.listen(wait_queue);
        tag
    }

    /// Hands over the tag of each queue that has notified it since the last call, and perhaps others.
    /// Before a sleep, call it after arming.
    #[inline]
    pub fn take_tags(&self, each: impl FnMut(usize)) {
        if self.notified_tags.is_flagged() {
            self.notified_tags.drain(each);
        }
    }

    /// A descriptor that becomes readable when the waker is notified after
    /// [`Waker::arm_descriptor`], and also every `interval_ns`.
    pub fn descriptor(&mut self, interval_ns: u64) -> Result<BorrowedFd<'_>> {
        let files = match self.files.take() {
            Some(files) => files,
            None => self.open_files(interval_ns)?,
        };
        Ok(self.files.insert(files).epoll.as_fd())
    }

    /// A FIFO that gets a byte when the waker is notified after being armed with [`Wake::Relay`].
    pub fn fifo(&mut self) -> Result<BorrowedFd<'_>> {
        let fifo = match self.fifo.take() {
            Some(fifo) => fifo,
            None => self.open_fifo()?,
        };
        Ok(self.fifo.insert(fifo).0.as_fd())
    }

    fn open_fifo(&self) -> Result<(OwnedFd, LockGuard)> {
        let file = FileName::Waker(self.number);
        let hive = self.member.hive();
        let name = file.format(hive.id);
        let directory = &hive.directory;
        let lock = self.member.lock(LockTarget::Write(&file), || name.clone(), Default::default)?;
        hive.remove(&file)?;
        fs::mknodat(directory, &name, FileType::Fifo, Mode::RUSR | Mode::WUSR, 0)
            .map_err(|errno| directory.error("set up the waiter's FIFO", &name, errno))?;
        let fifo =
            directory.open_file(&name)?.ok_or_else(|| Error::Removed(hive.path().join(&name)))?;
        directory.share(&fifo, &name)?;
        Ok((fifo, lock))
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

    /// Arms the waker and makes the descriptor unreadable until the next notification. Returns
    /// whether the descriptor's interval has passed.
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

impl Drop for Waker {
    fn drop(&mut self) {
        if self.member.is_ours() {
            let hive = self.member.hive();
            if let Some(_locked) = self.fifo.take() {
                hive.remove_or_log(&FileName::Waker(self.number));
            }
            hive.wakers.get(self.number).store(OWNER, 0);
        }
    }
}
