//! Bulk topics whose frames are structs, such as images. The struct's member `data` is never copied.

use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::data::cdr::CdrWriter;
use hivesync_codec::data::{Data, DataType, Decode, Encode, Plan, Schema};
use hivesync_shm::hive::{Member, Phase, WaitQueue};

use super::BulkTopic;
use super::publisher::{BulkPublisher, Loan};
use super::subscriber::{BulkSubscriber, Frame};
use crate::topic::SampleDecoder;
use crate::waiter::sealed::Sealed;
use crate::{Error, Result, Source};

/// Room for the members besides `data`, so that users need count only their pixels.
const HEADER_ROOM_BYTES: usize = 4096;

/// Publishes values of the struct `T` on a bulk topic. [`BulkTopic::typed_publisher`] makes one.
#[derive(Debug)]
pub struct TypedBulkPublisher<T> {
    publisher: BulkPublisher,
    topic: Arc<str>,
    plan: Plan,
    of: PhantomData<fn(&T)>,
}

impl<T> TypedBulkPublisher<T> {
    pub(super) fn open(topic: BulkTopic, data_type: &DataType, max_bytes: usize) -> Result<Self> {
        let name = topic.topic.as_str().into();
        let topic = topic.schema(Schema::of(data_type)?);
        Ok(Self {
            publisher: topic.publisher(max_bytes.saturating_add(HEADER_ROOM_BYTES))?,
            topic: name,
            plan: Plan::between("", data_type, data_type)?,
            of: PhantomData,
        })
    }

    /// How many [subscribers](BulkPublisher::subscribers) there are.
    pub fn subscribers(&self) -> usize {
        self.publisher.subscribers()
    }

    /// For language bindings: writes any value that follows the topic's type into a frame. With a
    /// `data_len`, the loan is that many bytes of `data` to fill. Without, it is ready to publish.
    pub fn loan_any(&mut self, value: &impl Encode, data_len: Option<usize>) -> Result<Loan> {
        if data_len.is_some() && !self.plan.has_bulk_data() {
            return Err(Error::Misuse(
                "only a type with bytes named `data` can be lent; publish it",
            ));
        }
        let write = |out: &mut [u8]| {
            let mut writer = match data_len {
                Some(len) => CdrWriter::new(out).leaving_gap(len),
                None => CdrWriter::new(out),
            };
            let written = writer.write(value, &self.plan);
            written.map(|len| (len, writer.gap())).map_err(|it| Error::about(&self.topic, it))
        };
        let (len, _) = write(&mut [])?;
        let mut loan = self.publisher.loan(len)?;
        match write(&mut loan)? {
            (written, gap) if written == len => Ok(loan.narrow(gap)),
            _ => Err(Error::Misuse("the value has changed while it was being published")),
        }
    }
}

impl<T: Encode> TypedBulkPublisher<T> {
    /// Lends `data_len` bytes, which become the member `data` of a frame whose other members are
    /// those of `value`. Fill them where the subscribers will read them, and then publish the loan.
    pub fn loan(&mut self, value: &T, data_len: usize) -> Result<Loan> {
        self.loan_any(value, Some(data_len))
    }

    /// Publishes a copy of the whole value.
    pub fn publish(&mut self, value: &T) -> Result<()> {
        self.loan_any(value, None)?.publish()
    }

    /// As [`TypedBulkPublisher::publish`], with a source time on any clock.
    pub fn publish_at(&mut self, value: &T, time_ns: i64) -> Result<()> {
        self.loan_any(value, None)?.publish_at(time_ns)
    }
}

/// A frame of a typed bulk topic. It derefs to its value, whose member `data` is empty: those bytes
/// stay where the publisher wrote them, and [`TypedFrame::data`] lends them.
#[derive(Debug)]
pub struct TypedFrame<T> {
    /// Every member but `data`.
    pub value: T,
    data: Range<usize>,
    frame: Frame,
}

impl<T> TypedFrame<T> {
    /// The bytes of the member `data`, such as an image's pixels.
    pub fn data(&self) -> &[u8] {
        &self.frame[self.data.clone()]
    }

    /// The whole frame, with its source time, its sequence number and its publisher.
    pub fn frame(&self) -> &Frame {
        &self.frame
    }
}

impl<T> Deref for TypedFrame<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// Receives a bulk topic's frames as the struct `T`. [`BulkTopic::typed_subscriber`] makes one.
#[derive(Debug)]
pub struct TypedBulkSubscriber<T> {
    subscriber: BulkSubscriber,
    decoder: SampleDecoder,
    of: PhantomData<fn() -> T>,
}

impl<T> TypedBulkSubscriber<T> {
    pub(super) fn open(topic: BulkTopic, declared: &DataType) -> Result<Self> {
        let decoder = SampleDecoder::with_type(&topic.topic, declared)?;
        let subscriber = topic.subscribe()?;
        decoder.check(&subscriber.publishers())?;
        Ok(Self { subscriber, decoder, of: PhantomData })
    }

    /// For language bindings: waits for the next frame, and reads it into any value that follows the
    /// declared type. Returns the frame, and where its `data` lies in it.
    pub fn recv_any(
        &mut self,
        value: &mut impl Decode,
        timeout: Duration,
    ) -> Result<(Frame, Range<usize>)> {
        let frame = self.subscriber.recv(timeout)?;
        let data = self.decoder.decode_without_data(frame.publisher(), &frame, value)?;
        Ok((frame, data))
    }
}

impl<T: Data> TypedBulkSubscriber<T> {
    /// Waits for the next frame. It fails while the subscriber holds four.
    pub fn recv(&mut self, timeout: Duration) -> Result<TypedFrame<T>> {
        let mut value = T::empty();
        let (frame, data) = self.recv_any(&mut value, timeout)?;
        Ok(TypedFrame { value, data, frame })
    }

    /// The next frame, if one is waiting.
    pub fn try_recv(&mut self) -> Result<Option<TypedFrame<T>>> {
        let Some(frame) = self.subscriber.try_recv()? else { return Ok(None) };
        let mut value = T::empty();
        let data = self.decoder.decode_without_data(frame.publisher(), &frame, &mut value)?;
        Ok(Some(TypedFrame { value, data, frame }))
    }
}

impl<T> Source for TypedBulkSubscriber<T> {}

impl<T> Sealed for TypedBulkSubscriber<T> {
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
