//! hivesync's messages, topics and bulk topics.

use anyhow::Result;
use hivesync::{BulkPublisher, BulkSubscriber, Inbox, Node, Publisher, Sender, Subscriber};
use hivesync_perf::Setup;
use hivesync_perf::links::TIMEOUT;

use super::{Ends, Path, ReceivingEnd, SendingEnd, Shape, several};

pub fn join_as_one_of_many(setup: &Setup) -> Result<Node> {
    let name = format!("{}-{}", setup.name, std::process::id());
    Ok(Node::builder(&name).hive(&setup.hive).wait_mode(setup.wait).join()?)
}

/// Lanes of `LANE_BYTES`, or with 0 of the default size.
pub struct Messages<const LANE_BYTES: usize = 0>;

impl<const LANE_BYTES: usize> Path for Messages<LANE_BYTES> {
    type SendingEnd = Sender;
    type ReceivingEnd = Inbox;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        let [out, _] = shape.seen_from(setup);
        let sender = |index| {
            let builder = Node::builder(&format!("{own}{index}")).hive(&setup.hive);
            Ok(builder.lane_bytes(LANE_BYTES).wait_mode(setup.wait).join()?.sender(&other)?)
        };
        Ok(Ends {
            senders: several(out.senders, sender)?,
            receivers: vec![node.inbox()?],
            _keep: Self,
        })
    }
}

impl SendingEnd for Sender {
    #[inline(always)]
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut claim = self.claim_timeout(bytes, TIMEOUT)?;
        write(&mut claim);
        claim.commit()?;
        Ok(())
    }
}

impl ReceivingEnd for Inbox {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        Ok(read(&self.recv(TIMEOUT)?))
    }
}

/// With `READS_CLOCK`, each sample gets the time of its publishing, which no peer gives. Without, its
/// time comes from the caller, as a sensor's would.
pub struct Topics<const READS_CLOCK: bool = false>;

pub struct TopicSender<const READS_CLOCK: bool> {
    publisher: Publisher,
    payload: Vec<u8>,
}

impl<const READS_CLOCK: bool> Path for Topics<READS_CLOCK> {
    type SendingEnd = TopicSender<READS_CLOCK>;
    type ReceivingEnd = Subscriber;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let node = join_as_one_of_many(setup)?;
        let (own, other) = setup.names();
        let [out, back] = shape.seen_from(setup);
        Ok(Ends {
            senders: several(out.senders, |_| {
                Ok(TopicSender { publisher: node.publisher(&own)?, payload: vec![0; shape.bytes] })
            })?,
            receivers: several(back.readers, |_| Ok(node.subscribe(&other)?))?,
            _keep: Self,
        })
    }
}

impl<const READS_CLOCK: bool> SendingEnd for TopicSender<READS_CLOCK> {
    #[inline(always)]
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let payload = &mut self.payload[..bytes];
        write(payload);
        if READS_CLOCK {
            return Ok(self.publisher.publish(payload)?);
        }
        Ok(self.publisher.publish_at(payload, 0)?)
    }
}

impl ReceivingEnd for Subscriber {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        Ok(read(&self.recv(TIMEOUT)?))
    }
}

pub struct Bulk;

impl Path for Bulk {
    type SendingEnd = BulkPublisher;
    type ReceivingEnd = BulkSubscriber;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        Ok(Ends {
            senders: vec![node.bulk(&own).publisher(shape.bytes)?],
            receivers: vec![node.bulk(&other).subscribe()?],
            _keep: Self,
        })
    }
}

impl SendingEnd for BulkPublisher {
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut frame = self.loan(bytes)?;
        write(&mut frame);
        Ok(frame.publish()?)
    }
}

impl ReceivingEnd for BulkSubscriber {
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        Ok(read(&self.recv(TIMEOUT)?))
    }
}
