//! The reading end of a service.

use std::ops::Deref;
use std::sync::Arc;

use iceoryx2::port::ReceiveError;
use iceoryx2::port::subscriber::{Subscriber, SubscriberCreateError};
use iceoryx2::prelude::PortFactory as _;
use iceoryx2::sample::Sample;

use super::service::Ipc;
use super::{Ours, Service};
use crate::{Error, Result};

/// A subscriber's frames. When `depth` of one publisher wait, the oldest gives way.
#[derive(Debug)]
pub struct Queue {
    port: Ours<Subscriber<Ipc, [u8], ()>>,
    /// The service.
    pub service: Service,
    /// Each frame that is held has a clone.
    held: Arc<()>,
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
        Ok(Self { port: Ours::new(port, &service.member), service, held: Arc::default() })
    }

    /// The most frames that can be waiting now.
    pub fn capacity(&self) -> usize {
        self.port.buffer_size() * self.service.ports()[0].max(1)
    }

    /// Whether [`Queue::receive`] has a frame or an error to give.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.port.has_samples().unwrap_or(true)
    }

    /// The oldest frame that waits.
    #[inline]
    pub fn receive(&self) -> Result<Option<Received>> {
        let limit = self.service.factory.static_config().subscriber_max_borrowed_samples();
        let too_many = || Error::limit("frames that one subscriber holds", limit);
        // iceoryx2 counts for each pool, and so anew when a publisher's has grown.
        let held = Arc::strong_count(&self.held) - 1;
        if held >= limit && held >= limit * self.service.ports()[0] && self.is_ready() {
            return Err(too_many());
        }
        match self.port.receive() {
            Ok(sample) => Ok(sample.map(|sample| Received {
                sample: Ours::new(sample, &self.service.member),
                _held: self.held.clone(),
            })),
            Err(ReceiveError::ExceedsMaxBorrows) => Err(too_many()),
            Err(cause) => Err(self.service.error(cause)),
        }
    }
}

/// A frame. Its publisher does not write there again until this is dropped.
#[derive(Debug)]
pub struct Received {
    sample: Ours<Sample<Ipc, [u8], ()>>,
    _held: Arc<()>,
}

impl Deref for Received {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.sample.payload()
    }
}
