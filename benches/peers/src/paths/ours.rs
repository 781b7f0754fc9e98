//! hivesync's messages, topics and bulk topics.

use anyhow::Result;
use hivesync::{BulkPublisher, BulkSubscriber, Inbox, Node, Publisher, Sender, Subscriber};
use hivesync_perf::Setup;
use hivesync_perf::links::TIMEOUT;

use super::{Ends, LaneWriter, OutboundLanes, Path, Shape, several};

pub fn join_as_one_of_many(setup: &Setup) -> Result<Node> {
    let name = format!("{}-{}", setup.name, std::process::id());
    Ok(Node::builder(&name).hive(&setup.hive).wait_mode(setup.wait).join()?)
}

pub struct Messages;

impl Path for Messages {
    type LaneWriter = Sender;
    type OutboundLanes = Inbox;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        let [out, _] = shape.seen_from(setup);
        let sender = |index| {
            let builder = Node::builder(&format!("{own}{index}")).hive(&setup.hive);
            Ok(builder.wait_mode(setup.wait).join()?.sender(&other)?)
        };
        Ok(Ends {
            lane_writers: several(out.senders, sender)?,
            outbound_lanes: vec![node.inbox()?],
            _keep: Self,
        })
    }
}

impl LaneWriter for Sender {
    #[inline(always)]
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut claim = self.claim_timeout(bytes, TIMEOUT)?;
        write(&mut claim);
        claim.commit()?;
        Ok(())
    }
}

impl OutboundLanes for Inbox {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        Ok(read(&self.recv(TIMEOUT)?))
    }
}

pub struct Topics;

impl Path for Topics {
    type LaneWriter = (Publisher, Vec<u8>);
    type OutboundLanes = Subscriber;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let node = join_as_one_of_many(setup)?;
        let (own, other) = setup.names();
        let [out, back] = shape.seen_from(setup);
        Ok(Ends {
            lane_writers: several(out.senders, |_| {
                Ok((node.publisher(&own)?, vec![0; shape.bytes]))
            })?,
            outbound_lanes: several(back.readers, |_| Ok(node.subscribe(&other)?))?,
            _keep: Self,
        })
    }
}

impl LaneWriter for (Publisher, Vec<u8>) {
    #[inline(always)]
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        write(&mut self.1[..bytes]);
        Ok(self.0.publish(&self.1[..bytes])?)
    }
}

impl OutboundLanes for Subscriber {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        Ok(read(&self.recv(TIMEOUT)?))
    }
}

pub struct Bulk;

impl Path for Bulk {
    type LaneWriter = BulkPublisher;
    type OutboundLanes = BulkSubscriber;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        Ok(Ends {
            lane_writers: vec![node.bulk(&own).publisher(shape.bytes)?],
            outbound_lanes: vec![node.bulk(&other).subscribe()?],
            _keep: Self,
        })
    }
}

impl LaneWriter for BulkPublisher {
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut frame = self.loan(bytes)?;
        write(&mut frame);
        Ok(frame.publish()?)
    }
}

impl OutboundLanes for BulkSubscriber {
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        Ok(read(&self.recv(TIMEOUT)?))
    }
}
