//! Passing ephemeral events from store to store, so that they reach hives that are no direct peers.

use super::super::ephemeral::{Ear, FAR_TOPIC};
use super::super::{Rules, TOPIC};
use super::neighbours::{Neighbours, PASS};
use crate::policy::presence::{Call, Exchange, Request};
use crate::survey::links::address_of;
use crate::{Node, Publisher, Result, Subscriber};

/// How many it passes on before the front looks at all else.
const BATCH: usize = 64;

#[derive(Debug)]
pub(super) struct Forwarder {
    node: Node,
    /// This hive's own.
    pub own: Subscriber,
    far: Publisher,
    /// An event goes on only the first time that it is heard, so a ring of stores is no loop.
    ear: Ear,
}

fn pass(envelope: &[u8], source: &str, neighbours: &Neighbours, exchange: &mut Exchange) {
    for store in neighbours.far().filter(|&store| store != source) {
        let _ = exchange.tell(Call::new(store, PASS, envelope).urgent());
    }
}

impl Forwarder {
    pub fn open(node: &Node, rules: Rules) -> Result<Self> {
        Ok(Self {
            node: node.clone(),
            own: node.subscribe(TOPIC)?,
            far: node.publisher(FAR_TOPIC)?,
            ear: Ear::new(rules),
        })
    }

    pub fn forward_own(
        &mut self,
        neighbours: &Neighbours,
        exchange: &mut Exchange,
        now: u64,
    ) -> Result<()> {
        for _ in 0..BATCH {
            let Some(sample) = self.own.try_recv()? else { break };
            let (is_wanted, address) =
                (|_: &[u8]| neighbours.far().next().is_some(), || Some([127, 0, 0, 1].into()));
            // This hive's subscribers judge it for themselves, and tell of a refusal.
            if let Ok(Some(_)) = self.ear.hear(&sample, is_wanted, address, now) {
                pass(&sample, "", neighbours, exchange);
            }
        }
        Ok(())
    }

    pub fn forward_far(
        &mut self,
        request: &Request,
        neighbours: &Neighbours,
        exchange: &mut Exchange,
        now: u64,
    ) -> Result<()> {
        let (envelope, source) = (request.arguments(), request.sender_name());
        let heard = self.ear.hear(
            envelope,
            |_| true,
            || address_of(self.node.core.member.hive(), source),
            now,
        );
        // One that is refused here still goes to this hive's subscribers, which have rules of their own.
        if !matches!(heard, Ok(None)) {
            self.far.publish(envelope)?;
        }
        heard?.into_iter().for_each(|_| pass(envelope, source, neighbours, exchange));
        Ok(())
    }
}
