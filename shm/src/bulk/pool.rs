//! The writing end of a service.
//!
//! An iceoryx2 publisher has a fixed number of frames, and a subscriber that calls `mlockall` makes
//! the kernel allocate all of them. So a pool starts small. When it runs out of frames, a larger
//! publisher replaces it. Subscribers still receive the old publisher's frames first.

#![allow(unsafe_code)]

use std::fs::File;
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use iceoryx2::port::LoanError;
use iceoryx2::port::publisher::{Publisher, PublisherCreateError};
use iceoryx2::prelude::{AllocationStrategy, BackpressureStrategy, PortFactory as _};
use iceoryx2::sample_mut::SampleMut;
use rustix::io::Errno;

use super::room::{check_room, frames_that_fit, free_bytes, no_room, unpromised_bytes};
use super::service::{Ipc, failure};
use super::{ForkGuard, MAX_HELD, Service};
use crate::{Error, Result};

/// How many frames a pool starts with: one that is being filled, two that wait for a subscriber, two
/// that it holds, and one to spare.
pub const DEFAULT_FRAMES: usize = 6;

type Sample = ForkGuard<SampleMut<Ipc, [u8], ()>>;

#[derive(Debug)]
struct Frames {
    /// None after a failure to grow, which the next loan tries again.
    port: Option<ForkGuard<Publisher<Ipc, [u8], ()>>>,
    /// How many frames the port has. Each new port has more, so this also identifies the port.
    count: usize,
    max_bytes: usize,
    /// Each frame's address, and how many of its bytes have pages.
    reserved: Vec<(usize, usize)>,
    zeros: File,
    service: Service,
}

impl Frames {
    /// The pool size at which a frame is always free, however many the subscribers hold.
    fn most(&self) -> usize {
        let limits = self.service.factory.static_config();
        let held = limits.subscriber_max_buffer_size() + limits.subscriber_max_borrowed_samples();
        limits.max_subscribers() * held + limits.history_size() + MAX_HELD
    }

    /// Replaces the port by one with up to `wanted` frames, as far as there is room.
    #[cold]
    fn grow(&mut self, wanted: usize) -> Result<()> {
        if self.count >= self.most() {
            return Err(Error::limit("frames of one publisher that are lent or held", self.most()));
        }
        let free = unpromised_bytes();
        let count = wanted.min(self.most()).min(frames_that_fit(self.max_bytes, free));
        if count <= self.count {
            let each = self.max_bytes + rustix::param::page_size();
            return Err(no_room((self.count + 1) * each, free));
        }
        // Close the old port first, so that subscribers take its frames before the new port's.
        self.port = None;
        let port = (self.service.factory.publisher_builder())
            .initial_max_slice_len(self.max_bytes.max(1))
            .allocation_strategy(AllocationStrategy::Static)
            .backpressure_strategy(BackpressureStrategy::DiscardData)
            .max_loaned_samples(count)
            .override_sample_preallocation(move |_| count)
            .create();
        let port = port.map_err(|cause| match cause {
            PublisherCreateError::ExceedsMaxSupportedPublishers => {
                let limit = self.service.factory.static_config().max_publishers();
                Error::limit("publishers of one bulk topic", limit)
            }
            _ => self.service.error(cause),
        })?;
        // Lending a frame writes its header. Lending every frame now allocates the headers' pages
        // while there is still room.
        let all: Vec<_> = (0..count).map_while(|_| port.loan_slice_uninit(0).ok()).collect();
        all.into_iter().rev().for_each(drop);
        self.port = Some(ForkGuard::new(port, &self.service.member));
        self.count = count;
        self.reserved = Vec::with_capacity(count);
        Ok(())
    }

    #[inline]
    fn lend(&mut self, len: usize) -> Result<Sample> {
        let mut sample = loop {
            match self.port.as_ref().map(|port| port.loan_slice_uninit(len)) {
                Some(Ok(sample)) => break sample,
                None | Some(Err(LoanError::OutOfMemory | LoanError::ExceedsMaxLoans)) => {
                    self.grow(2 * self.count)?;
                }
                Some(Err(cause)) => return Err(self.service.error(cause)),
            }
        };
        let frame = sample.payload_mut();
        let address = frame.as_ptr().addr();
        if !self.reserved.iter().any(|&(start, reserved)| start == address && reserved >= len) {
            self.reserve(frame)?;
        }
        // SAFETY: `reserve` has written each of these bytes, now or for an earlier loan of this frame, and any
        // bytes are a `[u8]`.
        Ok(ForkGuard::new(unsafe { sample.assume_init() }, &self.service.member))
    }

    /// Allocates the pages of the frame's new part by reading `/dev/zero` into it. If memory has
    /// run out, the read fails with an error, whereas a store would raise SIGBUS.
    #[cold]
    fn reserve(&mut self, frame: &mut [MaybeUninit<u8>]) -> Result<()> {
        let address = frame.as_ptr().addr();
        let index =
            self.reserved.iter().position(|(start, _)| *start == address).unwrap_or_else(|| {
                self.reserved.push((address, 0));
                self.reserved.len() - 1
            });
        let done = &mut self.reserved[index].1;
        check_room(frame.len() - *done)?;
        while *done < frame.len() {
            match rustix::io::read(&self.zeros, &mut frame[*done..]) {
                Ok((written @ [_, ..], _)) => *done += written.len(),
                Err(Errno::INTR) => {}
                _ => return Err(no_room(frame.len() - *done, free_bytes())),
            }
        }
        Ok(())
    }
}

fn lock(frames: &Mutex<Frames>) -> MutexGuard<'_, Frames> {
    frames.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A publisher's frames. A frame takes memory only once it has been lent, and the most recently
/// returned frame is lent first.
#[derive(Debug)]
pub struct Pool {
    frames: Arc<Mutex<Frames>>,
    service_name: Arc<str>,
}

impl Pool {
    /// Becomes a publisher with `count` frames of up to `max_bytes`, or with fewer if there is no room.
    pub fn open(service: Service, max_bytes: usize, count: usize) -> Result<Self> {
        let zeros = File::open("/dev/zero").map_err(|cause| service.error(cause))?;
        let service_name = service.name.as_str().into();
        let mut frames =
            Frames { port: None, count: 0, max_bytes, reserved: Vec::new(), zeros, service };
        frames.grow(count.max(1))?;
        Ok(Self { frames: Arc::new(Mutex::new(frames)), service_name })
    }

    /// How many subscribers the service has.
    pub fn subscribers(&self) -> usize {
        lock(&self.frames).service.ports()[1]
    }

    /// Lends a frame, which holds zeros or an earlier one's bytes.
    #[inline]
    pub fn lend(&mut self, len: usize) -> Result<LoanedFrame> {
        let mut frames = lock(&self.frames);
        frames.service.member.check()?;
        Ok(LoanedFrame {
            sample: frames.lend(len)?,
            count: frames.count,
            frames: Arc::downgrade(&self.frames),
            service_name: self.service_name.clone(),
        })
    }
}

/// A frame that is being filled. Dropping it gives it back.
#[derive(Debug)]
pub struct LoanedFrame {
    sample: Sample,
    /// How many frames its pool had when it was lent.
    count: usize,
    frames: Weak<Mutex<Frames>>,
    service_name: Arc<str>,
}

impl LoanedFrame {
    /// Puts the frame into each subscriber's queue, and returns the number of subscribers.
    #[inline]
    pub fn send(self) -> Result<usize> {
        let Self { mut sample, count, frames, service_name } = self;
        sample.1.check()?;
        let frames = frames.upgrade();
        let mut frames = frames.as_deref().map(lock);
        // The pool has grown since, and only a frame of the present port can be sent.
        if let Some(frames) = frames.as_mut().filter(|it| it.count != count || it.port.is_none()) {
            let mut copy = frames.lend(sample.payload().len())?;
            copy.payload_mut().copy_from_slice(sample.payload());
            sample = copy;
        }
        let sent = sample.into_inner().send();
        sent.map_err(|cause| failure(&service_name, cause, "keep a loan's publisher open"))
    }
}

impl Deref for LoanedFrame {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.sample.payload()
    }
}

impl DerefMut for LoanedFrame {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.sample.payload_mut()
    }
}
