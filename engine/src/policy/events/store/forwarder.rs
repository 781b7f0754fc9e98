//! Forwards ephemeral events from store to store, so that they reach hives that are not direct
//! peers.

use std::net::{IpAddr, Ipv6Addr};

use super::super::ephemeral::{EphemeralReceiver, FAR_TOPIC, parse_loss};
use super::super::{EventId, Rules, TOPIC};
use super::neighbours::{Neighbours, PASS};
use crate::key::random;
use crate::policy::requests::{Call, Exchange, Request};
use crate::survey::links::address_of;
use crate::topic::{EventClass, Publisher, TwoRings};
use crate::{Error, Node, Result, Subscriber};

/// How many events it forwards before the request server does its other work.
const BATCH: usize = 64;

#[derive(Debug)]
pub(super) struct Forwarder {
    node: Node,
    /// This hive's own.
    pub own: Subscriber,
    far: TwoRings<Publisher>,
    /// An event is forwarded only the first time that it arrives, so stores that form a ring do not
    /// loop.
    receiver: EphemeralReceiver,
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
        let own = node.subscribe(TOPIC)?;
        let far = TwoRings::open(&node.core, FAR_TOPIC, Publisher::open_untyped)?;
        Ok(Self { node: node.clone(), own, far, receiver: EphemeralReceiver::new(rules), lost: 0 })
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
            let is_wanted = |_: &[u8]| neighbours.far().next().is_some();
            let address = || Some([127, 0, 0, 1].into());
            match self.receiver.receive(&sample, is_wanted, address, now) {
                Ok(Some(_)) => self.lost += u64::from(pass(&sample, "", neighbours, exchange)),
                Ok(None) => {}
                Err(refusal) => self.receiver.note_refusal(&self.node.core, &refusal, now),
            }
        }
        if self.lost > 0 && !exchange.has_queued() {
            let name = random()?;
            self.receiver.remember(EventId::from_bytes(name), now);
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
        let envelope = request.arguments();
        let source = request.sender_name();
        let address = address_of(self.node.core.member.hive(), source);
        let is_new = match parse_loss(envelope) {
            Some((name, _)) if self.receiver.has_seen(name) => Ok(false),
            Some((name, _)) => {
                self.receiver.remember(name, now);
                Ok(true)
            }
            None => self
                .receiver
                .receive(envelope, |_| true, || address, now)
                .map(|event| event.is_some()),
        };
        if let Err(refusal) = &is_new {
            self.receiver.note_refusal(&self.node.core, refusal, now);
        }
        // One that is refused here still goes to this hive's subscribers, which have rules of their own.
        if !matches!(is_new, Ok(false)) {
            let address = match address {
                Some(IpAddr::V4(address)) => address.to_ipv6_mapped(),
                Some(IpAddr::V6(address)) => address,
                None => Ipv6Addr::UNSPECIFIED,
            };
            let is_urgent = EventClass::of(envelope) == EventClass::Urgent;
            let wake_server = self.far.ring(&self.node.core, is_urgent);
            wake_server.publish(&[&address.octets(), envelope].concat())?;
        }
        self.lost += u64::from(is_new? && pass(envelope, source, neighbours, exchange));
        Ok(())
    }
}
