//! Passing ephemeral events from store to store, so that they reach hives that are no direct peers.

use std::net::{IpAddr, Ipv6Addr};

use super::super::ephemeral::{Ear, FAR_TOPIC, parse_loss};
use super::super::{EventId, Rules, TOPIC};
use super::neighbours::{Neighbours, PASS};
use crate::key::random;
use crate::policy::presence::{Call, Exchange, Request};
use crate::survey::links::address_of;
use crate::topic::{EventClass, TwoRings};
use crate::{Error, Node, Result, Subscriber};

/// How many it passes on before the front looks at all else.
const BATCH: usize = 64;

#[derive(Debug)]
pub(super) struct Forwarder {
    node: Node,
    /// This hive's own.
    pub own: Subscriber,
    far: TwoRings,
    /// An event goes on only the first time that it is heard, so a ring of stores is no loop.
    ear: Ear,
    /// How many it has failed to pass on, and not yet told of.
    lost: u64,
}

/// Returns whether a store that is there had no room for it.
fn pass(envelope: &[u8], source: &str, neighbours: &Neighbours, exchange: &mut Exchange) -> bool {
    let told = neighbours
        .far()
        .filter(|&store| store != source)
        .map(|store| exchange.tell(Call::new(store, PASS, envelope).urgent()));
    told.filter(|told| matches!(told, Err(Error::Full { .. }))).count() > 0
}

impl Forwarder {
    pub fn open(node: &Node, rules: Rules) -> Result<Self> {
        let (own, far) = (node.subscribe(TOPIC)?, TwoRings::open(&node.core, FAR_TOPIC)?);
        Ok(Self { node: node.clone(), own, far, ear: Ear::new(rules), lost: 0 })
    }

    pub fn forward_own(
        &mut self,
        neighbours: &Neighbours,
        exchange: &mut Exchange,
        now: u64,
    ) -> Result<()> {
        for _ in 0..BATCH {
            let Some(sample) = self.own.try_recv()? else { break };
            self.lost = self.lost.saturating_add(sample.missed());
            let (is_wanted, address) =
                (|_: &[u8]| neighbours.far().next().is_some(), || Some([127, 0, 0, 1].into()));
            match self.ear.hear(&sample, is_wanted, address, now) {
                Ok(Some(_)) => self.lost += u64::from(pass(&sample, "", neighbours, exchange)),
                Ok(None) => {}
                Err(refusal) => self.ear.note_refusal(&self.node.core, &refusal, now),
            }
        }
        if self.lost > 0 && !exchange.has_queued() {
            let name = random()?;
            self.ear.remember(EventId::from_bytes(name), now);
            pass(
                &[&name[..], &std::mem::take(&mut self.lost).to_be_bytes()].concat(),
                "",
                neighbours,
                exchange,
            );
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
        let address = address_of(self.node.core.member.hive(), source);
        let is_new = match parse_loss(envelope) {
            Some((name, _)) if self.ear.has_heard(name) => Ok(false),
            Some((name, _)) => {
                self.ear.remember(name, now);
                Ok(true)
            }
            None => self.ear.hear(envelope, |_| true, || address, now).map(|event| event.is_some()),
        };
        if let Err(refusal) = &is_new {
            self.ear.note_refusal(&self.node.core, refusal, now);
        }
        // One that is refused here still goes to this hive's subscribers, which have rules of their own.
        if !matches!(is_new, Ok(false)) {
            let address = match address {
                Some(IpAddr::V4(address)) => address.to_ipv6_mapped(),
                Some(IpAddr::V6(address)) => address,
                None => Ipv6Addr::UNSPECIFIED,
            };
            let is_urgent = EventClass::of(envelope) == EventClass::Urgent;
            let ring = self.far.ring(&self.node.core, is_urgent);
            ring.publish(&[&address.octets(), envelope].concat())?;
        }
        self.lost += u64::from(is_new? && pass(envelope, source, neighbours, exchange));
        Ok(())
    }
}
