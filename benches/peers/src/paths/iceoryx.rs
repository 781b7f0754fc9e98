//! iceoryx2's publish-subscribe, single-threaded and written in place. To sleep, it adds an event service.

use std::fmt::Debug;
use std::time::Duration;

use anyhow::Result;
use hivesync::WaitMode;
use hivesync_perf::{Load, Setup};
use iceoryx2::port::{
    listener::Listener, notifier::Notifier, publisher::Publisher, subscriber::Subscriber,
};
use iceoryx2::prelude::*;
use iceoryx2::service::internal::ServiceInternal;
use iceoryx2_bb_elementary_traits::testing::abandonable::Abandonable;

use super::{Ends, Path, ReceivingEnd, SendingEnd, Shape, poll, several};

/// How many samples may wait, where the load lets more than one be on its way.
const BACKLOG: usize = 1024;

/// Flat out, a listener has been seen to sleep on while its subscriber's queue is full. So under that load
/// it looks again after this long. Such a wait polls the semaphore, so no other load may use it.
const LONGEST_SLEEP: Duration = Duration::from_millis(1);

/// `ipc::Service`, but for its events. They use a semaphore, which is quicker than its socket.
#[derive(Debug, Clone)]
pub struct Semaphores;

impl ServiceInternal<Self> for Semaphores {}

impl Service for Semaphores {
    type Event = iceoryx2_cal::event::SemaphoreShmCountingBitSet;

    type ArcThreadSafetyPolicy<T: Send + Debug + Abandonable> =
        <ipc::Service as Service>::ArcThreadSafetyPolicy<T>;
    type Bag = <ipc::Service as Service>::Bag;
    type BlackboardMgmt<T: Send + Sync + Debug + ZeroCopySend + 'static> =
        <ipc::Service as Service>::BlackboardMgmt<T>;
    type BlackboardPayload = <ipc::Service as Service>::BlackboardPayload;
    type ConfigSerializer = <ipc::Service as Service>::ConfigSerializer;
    type Connection = <ipc::Service as Service>::Connection;
    type DynamicStorage<T: Send + Sync + Debug + ZeroCopySend + 'static> =
        <ipc::Service as Service>::DynamicStorage<T>;
    type Monitoring = <ipc::Service as Service>::Monitoring;
    type PersistentDynamicStorage<T: Send + Sync + Debug + ZeroCopySend + 'static> =
        <ipc::Service as Service>::PersistentDynamicStorage<T>;
    type Reactor = <ipc::Service as Service>::Reactor;
    type ResizableSharedMemory = <ipc::Service as Service>::ResizableSharedMemory;
    type ServiceNameHasher = <ipc::Service as Service>::ServiceNameHasher;
    type SharedMemory = <ipc::Service as Service>::SharedMemory;
    type StaticStorage = <ipc::Service as Service>::StaticStorage;
    type UniqueId = <ipc::Service as Service>::UniqueId;
}

/// A node, and the names of this side's service and the other's.
pub fn join<S: Service>(setup: &Setup) -> Result<(Node<S>, [ServiceName; 2])> {
    set_log_level(LogLevel::Error);
    let node = NodeBuilder::new().signal_handling_mode(SignalHandlingMode::Disabled).create()?;
    let name = |name| ServiceName::new(&format!("{}/{name}", setup.hive.path().display()));
    let (own, other) = setup.names();
    Ok((node, [name(own)?, name(other)?]))
}

pub struct PublishSubscribe<S: Service> {
    _node: Node<S>,
}

impl<S: Service + 'static> Path for PublishSubscribe<S> {
    type SendingEnd = (Publisher<S, [u8], ()>, Option<Notifier<S>>);
    type ReceivingEnd = Receiving<S>;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let (node, [own, other]) = join::<S>(setup)?;
        let [out, back] = shape.seen_from(setup);
        let is_one_at_a_time = matches!(setup.load, Load::PingPong | Load::Bursts(1));
        let is_flat_out = matches!(setup.load, Load::Bursts(2..));
        let service = |name, shape: Shape| {
            (node.service_builder(name).publish_subscribe::<[u8]>())
                .max_publishers(shape.senders)
                .max_subscribers(shape.readers)
                .max_nodes(shape.readers + 1)
                .subscriber_max_buffer_size(if is_one_at_a_time { 1 } else { BACKLOG })
                .subscriber_max_borrowed_samples(1)
                .history_size(0)
                .enable_safe_overflow(false)
                .open_or_create()
        };
        let events = |name, shape: Shape| {
            let builder = (node.service_builder(name).event().event_id_max_value(0))
                .max_listeners(shape.readers)
                .max_nodes(shape.readers + 1);
            (setup.wait == WaitMode::Sleep).then(|| builder.open_or_create()).transpose()
        };
        let sender = |_| {
            let sent = service(&own, out)?;
            let rung = events(&own, out)?;
            let publisher = (sent.publisher_builder().initial_max_slice_len(shape.bytes))
                .max_loaned_samples(1)
                .backpressure_strategy(BackpressureStrategy::RetryUntilDelivered);
            Ok((publisher.create()?, rung.map(|it| it.notifier_builder().create()).transpose()?))
        };
        let receiver = |_| {
            let received = service(&other, back)?;
            let heard = events(&other, back)?;
            let listener = heard.map(|it| it.listener_builder().create()).transpose()?;
            let subscriber = received.subscriber_builder().create()?;
            Ok(Receiving { subscriber, listener, is_flat_out })
        };
        let senders = several(out.senders, sender)?;
        let receivers = several(back.readers, receiver)?;
        Ok(Ends { senders, receivers, _keep: Self { _node: node } })
    }
}

impl<S: Service> SendingEnd for (Publisher<S, [u8], ()>, Option<Notifier<S>>) {
    #[inline(always)]
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let sample = self.0.loan_slice_uninit(bytes)?;
        // SAFETY: shared memory starts as zeros, and any bytes are valid.
        let mut sample = unsafe { sample.assume_init() };
        write(sample.payload_mut());
        sample.send()?;
        self.1.as_ref().map(Notifier::notify).transpose()?;
        Ok(())
    }
}

pub struct Receiving<S: Service> {
    subscriber: Subscriber<S, [u8], ()>,
    listener: Option<Listener<S>>,
    is_flat_out: bool,
}

impl<S: Service> ReceivingEnd for Receiving<S> {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        poll(|| {
            let verdict = self.subscriber.receive()?.map(|sample| read(&sample));
            if let (None, Some(listener)) = (verdict, &self.listener) {
                if self.is_flat_out {
                    listener.timed_wait(drop, LONGEST_SLEEP)?;
                } else {
                    listener.blocking_wait(drop)?;
                }
            }
            Ok(verdict)
        })
    }
}
