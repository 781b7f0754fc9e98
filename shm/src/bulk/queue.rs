//! The reading end of a service.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use iceoryx2::port::ReceiveError;
use iceoryx2::port::subscriber::{Subscriber, SubscriberCreateError};
use iceoryx2::prelude::{CallbackProgression, PortFactory as _};
use iceoryx2::sample::Sample;

use super::service::Ipc;
use super::{ForkGuard, MAX_DEPTH, Service};
use crate::{Error, Result};

type HeldSample = ForkGuard<Sample<Ipc, [u8], ()>>;

/// A subscriber's frames. When `depth` frames of one publisher are waiting, the oldest is dropped.
#[derive(Debug)]
pub struct Queue {
    port: ForkGuard<Subscriber<Ipc, [u8], ()>>,
    /// The service.
    pub service: Service,
    /// Counts the frames that the user holds: each has a clone.
    held: Arc<()>,
    /// Frames that have been taken from the port, and not yet handed out.
    taken: Mutex<VecDeque<HeldSample>>,
}

impl Queue {
    /// Subscribes.
    pub fn open(service: Service, depth: usize) -> Result<Self> {
        let limits = service.factory.static_config();
        let port = service
            .factory
            .subscriber_builder()
            .buffer_size(depth.clamp(1, limits.subscriber_max_buffer_size()))
            .create();
        let port = port.map_err(|cause| match cause {
            SubscriberCreateError::ExceedsMaxSupportedSubscribers => {
                Error::limit("subscribers of one bulk topic", limits.max_subscribers())
            }
            _ => service.error(cause),
        })?;
        Ok(Self {
            port: ForkGuard::new(port, &service.member),
            service,
            held: Arc::default(),
            taken: Mutex::new(VecDeque::with_capacity(MAX_DEPTH + 1)),
        })
    }

    /// The most frames that can be waiting now.
    pub fn capacity(&self) -> usize {
        self.port.buffer_size() * self.service.ports()[0].max(1)
    }

    /// Whether [`Queue::receive`] has a frame or an error to give.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.port.has_samples().unwrap_or(true) || !self.taken().is_empty()
    }

    fn taken(&self) -> MutexGuard<'_, VecDeque<HeldSample>> {
        self.taken.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn most_held(&self) -> usize {
        self.service.factory.static_config().subscriber_max_borrowed_samples()
    }

    fn holds_too_many(&self) -> Error {
        Error::limit("frames that one subscriber holds", self.most_held())
    }

    #[inline]
    fn take(&self) -> Result<Option<HeldSample>> {
        match self.port.receive() {
            Ok(sample) => Ok(sample.map(|sample| ForkGuard::new(sample, &self.service.member))),
            Err(ReceiveError::ExceedsMaxBorrows) => Err(self.holds_too_many()),
            Err(cause) => Err(self.service.error(cause)),
        }
    }

    /// Whether a frame is of a pool that has been closed, or replaced by a larger one.
    fn is_of_old_pool(&self, frame: &HeldSample) -> bool {
        let mut is_old = true;
        self.service.factory.dynamic_config().list_publishers(|publisher| {
            is_old &= publisher.publisher_id != frame.origin();
            CallbackProgression::Continue
        });
        is_old
    }

    /// Drops an old pool's frames in favour of newer ones, as a full queue does within one pool.
    #[cold]
    fn skip_old_pools(&self, taken: &mut VecDeque<HeldSample>) {
        let capacity = self.capacity();
        while taken.front().is_some_and(|oldest| self.is_of_old_pool(oldest))
            && let Ok(Some(newer)) = self.take()
        {
            taken.push_back(newer);
            if taken.len() > capacity {
                taken.pop_front();
            }
        }
    }

    /// The oldest waiting frame. `unread` is an upper bound on the frames sent and not yet
    /// received.
    #[inline]
    pub fn receive(&self, unread: u64) -> Result<Option<Received>> {
        // iceoryx2 applies its limit to each pool, so its count restarts when a pool is replaced.
        let held = Arc::strong_count(&self.held) - 1;
        let limit = self.most_held();
        if held >= limit && held >= limit * self.service.ports()[0] && self.is_ready() {
            return Err(self.holds_too_many());
        }
        let mut taken = self.taken();
        if taken.is_empty() {
            taken.extend(self.take()?);
        }
        if unread > self.port.buffer_size() as u64 {
            self.skip_old_pools(&mut taken);
        }
        Ok(taken.pop_front().map(|sample| Received { sample, _held: self.held.clone() }))
    }
}

/// A frame. Its publisher does not write there again until this is dropped.
#[derive(Debug)]
pub struct Received {
    sample: HeldSample,
    _held: Arc<()>,
}

impl Deref for Received {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.sample.payload()
    }
}
