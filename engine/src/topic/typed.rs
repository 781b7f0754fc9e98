//! Topics whose samples are structs. They travel as CDR, with their schema beside them.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::data::cdr::CdrWriter;
use hivesync_codec::data::{Data, DataType, Decode, Encode, Plan, Schema};
use hivesync_shm::hive::{Member, Phase, WaitQueue};

use super::decoder::SampleDecoder;
use super::publisher::Publisher;
use super::publisher_info::PublisherInfo;
use super::sample::Sample;
use super::subscriber::Subscriber;
use crate::limits::MAX_PAYLOAD_BYTES;
use crate::membership::Core;
use crate::waiter::sealed::Sealed;
use crate::{Error, Result, Source};

/// Publishes values of the struct `T`. [`Node::typed_publisher`](crate::Node::typed_publisher) makes
/// one. Publishing allocates nothing, and never waits for a subscriber.
#[derive(Debug)]
pub struct TypedPublisher<T> {
    publisher: Publisher,
    topic: Arc<str>,
    plan: Plan,
    buffer: Box<[u8]>,
    of: PhantomData<fn(&T)>,
}

impl<T> TypedPublisher<T> {
    pub(crate) fn open(core: &Core, topic: &str, data_type: &DataType) -> Result<Self> {
        Ok(Self {
            publisher: Publisher::open(core, topic, Some(Schema::of(data_type)?))?,
            topic: topic.into(),
            plan: Plan::between("", data_type, data_type)?,
            buffer: vec![0; MAX_PAYLOAD_BYTES].into(),
            of: PhantomData,
        })
    }

    /// How many subscribers there are. Each gets what is published after this call.
    pub fn subscribers(&self) -> usize {
        self.publisher.subscribers()
    }

    /// For language bindings: publishes any value that follows the topic's type, with a source time if
    /// one is given.
    #[inline]
    pub fn publish_any(&mut self, value: &impl Encode, time_ns: Option<i64>) -> Result<()> {
        let written = CdrWriter::new(&mut self.buffer).write(value, &self.plan);
        let len = written.map_err(|cause| Error::about(&self.topic, cause))?;
        Error::check_size("the sample, which needs a bulk topic,", len, MAX_PAYLOAD_BYTES)?;
        match time_ns {
            Some(time_ns) => self.publisher.publish_at(&self.buffer[..len], time_ns),
            None => self.publisher.publish(&self.buffer[..len]),
        }
    }
}

impl<T: Encode> TypedPublisher<T> {
    /// Sends the value to every subscriber. Its source time is the [hive's clock](crate::Node::now).
    #[inline]
    pub fn publish(&mut self, value: &T) -> Result<()> {
        self.publish_any(value, None)
    }

    /// As [`TypedPublisher::publish`], with a source time on any clock, such as a sensor's.
    #[inline]
    pub fn publish_at(&mut self, value: &T, time_ns: i64) -> Result<()> {
        self.publish_any(value, Some(time_ns))
    }
}

/// A sample of a typed topic. It derefs to its value.
#[derive(Debug, Clone)]
pub struct TypedSample<T> {
    /// The value.
    pub value: T,
    time_ns: i64,
    sequence: u64,
    missed: u64,
    publisher: PublisherInfo,
}

impl<T> TypedSample<T> {
    /// Its [source time](Sample::time_ns).
    pub fn time_ns(&self) -> i64 {
        self.time_ns
    }

    /// Its [sequence number](Sample::sequence).
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// How many samples were [missed](Sample::missed) just before it.
    pub fn missed(&self) -> u64 {
        self.missed
    }

    /// Who published it.
    pub fn publisher(&self) -> &PublisherInfo {
        &self.publisher
    }
}

impl<T> Deref for TypedSample<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// Receives a topic's samples as the struct `T`.
/// [`Node::typed_subscriber`](crate::Node::typed_subscriber) makes one.
///
/// Fields match by name, so `T` may have fewer than a publisher's type. A sample of a type that does
/// not match is an [`Error::Mismatch`], and the next call goes on with the next sample.
#[derive(Debug)]
pub struct TypedSubscriber<T> {
    subscriber: Subscriber,
    decoder: SampleDecoder,
    of: PhantomData<fn() -> T>,
}

fn decode_new<T: Data>(decoder: &mut SampleDecoder, sample: Sample<'_>) -> Result<TypedSample<T>> {
    let mut value = T::empty();
    decoder.decode(sample.publisher(), &sample, &mut value)?;
    Ok(TypedSample {
        value,
        time_ns: sample.time_ns(),
        sequence: sample.sequence(),
        missed: sample.missed(),
        publisher: sample.publisher().expect("its schema has decoded the sample").clone(),
    })
}

impl<T> TypedSubscriber<T> {
    pub(crate) fn open(core: &Core, topic: &str, declared: &DataType) -> Result<Self> {
        let decoder = SampleDecoder::with_type(topic, declared)?;
        let subscriber = Subscriber::open(core, topic)?;
        decoder.check(&subscriber.publishers())?;
        Ok(Self { subscriber, decoder, of: PhantomData })
    }

    /// For language bindings: waits for the next sample, and reads it into any value that follows the
    /// declared type.
    #[inline]
    pub fn recv_any(&mut self, value: &mut impl Decode, timeout: Duration) -> Result<Sample<'_>> {
        let sample = self.subscriber.recv(timeout)?;
        self.decoder.decode(sample.publisher(), &sample, value).map(|()| sample)
    }
}

impl<T: Decode> TypedSubscriber<T> {
    /// As [`TypedSubscriber::recv`], but reuses the memory of `value`'s text and lists.
    #[inline]
    pub fn recv_into(&mut self, value: &mut T, timeout: Duration) -> Result<Sample<'_>> {
        self.recv_any(value, timeout)
    }
}

impl<T: Data> TypedSubscriber<T> {
    /// Waits for the next sample.
    pub fn recv(&mut self, timeout: Duration) -> Result<TypedSample<T>> {
        decode_new(&mut self.decoder, self.subscriber.recv(timeout)?)
    }

    /// The next sample, if one is waiting.
    pub fn try_recv(&mut self) -> Result<Option<TypedSample<T>>> {
        let sample = self.subscriber.try_recv()?;
        sample.map(|sample| decode_new(&mut self.decoder, sample)).transpose()
    }
}

impl<T> Source for TypedSubscriber<T> {}

impl<T> Sealed for TypedSubscriber<T> {
    fn member(&self) -> &Member {
        self.subscriber.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        self.subscriber.wait_queue()
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.subscriber.is_ready(phase)
    }
}
