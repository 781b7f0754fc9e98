//! The writing end of a service.

#![allow(unsafe_code)]

use std::fs::File;
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};

use iceoryx2::port::LoanError;
use iceoryx2::port::publisher::{Publisher, PublisherCreateError};
use iceoryx2::prelude::{AllocationStrategy, BackpressureStrategy, PortFactory as _};
use iceoryx2::sample_mut::SampleMut;
use rustix::io::Errno;

use super::service::{Ipc, check_room, failure, no_room};
use super::{MAX_HELD, Ours, Service};
use crate::{Error, Result};

/// A publisher's frames: enough that it has one whatever its subscribers hold. A frame takes memory only
/// once it has been lent, and those that have just come back are lent first.
#[derive(Debug)]
pub struct Pool {
    port: Ours<Publisher<Ipc, [u8], ()>>,
    /// The service.
    pub service: Service,
    /// Each frame's address, and how many of its bytes have pages.
    reserved: Vec<(usize, usize)>,
    zeros: File,
}

impl Pool {
    /// Becomes a publisher of frames of up to `max_bytes`.
    pub fn open(service: Service, max_bytes: usize) -> Result<Self> {
        check_room(max_bytes)?;
        let limits = service.factory.static_config();
        let held = limits.subscriber_max_buffer_size() + limits.subscriber_max_borrowed_samples();
        let frames = limits.max_subscribers() * held + limits.history_size() + MAX_HELD;
        let port = (service.factory.publisher_builder())
            .initial_max_slice_len(max_bytes.max(1))
            .allocation_strategy(AllocationStrategy::Static)
            .backpressure_strategy(BackpressureStrategy::DiscardData)
            .max_loaned_samples(frames)
            .override_sample_preallocation(move |_| frames)
            .create();
        let port = port.map_err(|cause| match cause {
            PublisherCreateError::ExceedsMaxSupportedPublishers => {
                Error::limit("publishers of one bulk topic", limits.max_publishers())
            }
            _ => service.error(cause),
        })?;
        // Lending writes a header. Doing so for every frame now, while there is room, gives those their pages.
        let all: Vec<_> = (0..frames).map_while(|_| port.loan_slice_uninit(0).ok()).collect();
        all.into_iter().rev().for_each(drop);
        let zeros = File::open("/dev/zero").map_err(|cause| service.error(cause))?;
        Ok(Self {
            port: Ours::new(port, &service.member),
            service,
            reserved: Vec::with_capacity(frames),
            zeros,
        })
    }

    /// Lends a frame, which holds zeros or an earlier one's bytes.
    #[inline]
    pub fn lend(&mut self, len: usize) -> Result<Lent> {
        self.service.member.check()?;
        let mut sample = self.port.loan_slice_uninit(len).map_err(|cause| match cause {
            LoanError::OutOfMemory | LoanError::ExceedsMaxLoans => Error::limit(
                "frames of one publisher that are lent or held",
                self.port.max_loaned_samples(),
            ),
            _ => self.service.error(cause),
        })?;
        let frame = sample.payload_mut();
        let address = frame.as_ptr().addr();
        if !self.reserved.iter().any(|&(start, reserved)| start == address && reserved >= len) {
            self.reserve(frame)?;
        }
        // SAFETY: `reserve` has written each of these bytes, now or for an earlier loan of this frame, and any
        // bytes are a `[u8]`.
        Ok(Lent(Ours::new(unsafe { sample.assume_init() }, &self.service.member)))
    }

    /// Has the kernel write the new part. Where it has no page, that fails, while a store would be SIGBUS.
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
                _ => return Err(no_room(frame.len() - *done)),
            }
        }
        Ok(())
    }
}

/// A frame that is being filled. Dropping it gives it back.
#[derive(Debug)]
pub struct Lent(Ours<SampleMut<Ipc, [u8], ()>>);

impl Lent {
    /// Puts it into each subscriber's queue, and returns how many those are.
    #[inline]
    pub fn send(self, service: &str) -> Result<usize> {
        self.0.1.check()?;
        self.0
            .into_inner()
            .send()
            .map_err(|cause| failure(service, cause, "keep a loan's publisher open"))
    }
}

impl Deref for Lent {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.0.payload()
    }
}

impl DerefMut for Lent {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.0.payload_mut()
    }
}
