//! Sends a node the messages and requests that it captured when it was recorded.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hivesync::data::{Data, Plan, Schema, cdr};
use hivesync::policy::requests::{Call, Exchange};
use hivesync::{CapturedKind, CapturedMessage, Hive, Node};

/// How long the replay waits for a node whose lane is full.
const TIMEOUT: Duration = Duration::from_secs(2);
/// Further senders share the player's name, so that the hive keeps room for other nodes.
const MAX_SENDERS: usize = 16;
/// The longest payload that is put together from its parts.
const MAX_PAYLOAD_BYTES: u64 = 64 << 20;

#[derive(Debug)]
struct Sender {
    node: Node,
    exchange: Exchange,
}

/// Nodes that stand in for the recorded senders, under their names if those are free.
#[derive(Debug)]
pub struct Senders {
    hive: Hive,
    /// The name of the one that stands in for all others.
    common_name: String,
    /// None for a name that cannot be had.
    senders: HashMap<String, Option<Sender>>,
}

impl Senders {
    pub fn new(player: &Node, hive: &Hive) -> Self {
        let common_name = format!("play-sender-{}", &player.key().to_string()[..8]);
        Self { hive: hive.clone(), common_name, senders: HashMap::new() }
    }

    fn join(&mut self, name: &str) -> bool {
        let join = || {
            let node = Node::builder(name).hive(&self.hive).requests().join().ok()?;
            Some(Sender { exchange: node.exchange().ok()?, node })
        };
        self.senders.entry(name.into()).or_insert_with(join).is_some()
    }

    fn sender(&mut self, recorded: &str) -> Result<&mut Sender> {
        let has_room = self.senders.len() < MAX_SENDERS || self.senders.contains_key(recorded);
        let mut name = recorded.to_owned();
        if !(has_room && self.join(&name)) {
            name.clone_from(&self.common_name);
            self.join(&name);
        }
        self.senders
            .get_mut(&name)
            .and_then(Option::as_mut)
            .context("the hive has no room for a sender")
    }
}

#[derive(Debug)]
pub struct CapturedOutlet {
    receiver: String,
    plan: Plan,
    /// The parts so far of a long payload, for a message and for a request.
    parts: [Vec<u8>; 2],
}

impl CapturedOutlet {
    /// None unless it is a topic of captured messages.
    pub fn open(topic: &str, schema: Option<&Schema>) -> Option<Self> {
        let receiver = topic.strip_prefix(CapturedMessage::TOPIC_PREFIX)?.into();
        let stored = schema?.data_type().ok()?.into();
        let plan = Plan::between("", &CapturedMessage::data_type(), &stored).ok()?;
        Some(Self { receiver, plan, parts: Default::default() })
    }

    pub fn write(&mut self, senders: &mut Senders, bytes: &[u8]) -> Result<()> {
        let mut captured = CapturedMessage::default();
        cdr::from_bytes(bytes, &mut captured, &self.plan)?;
        let is_request = match captured.kind {
            CapturedKind::Message => false,
            CapturedKind::Request => true,
            // The node makes its replies itself.
            _ => return Ok(()),
        };
        let payload = &mut self.parts[usize::from(is_request)];
        if captured.offset == 0 {
            payload.clear();
        }
        ensure!(
            captured.length <= MAX_PAYLOAD_BYTES,
            "one is past the limit of {MAX_PAYLOAD_BYTES} bytes"
        );
        ensure!(captured.offset == payload.len() as u64, "part of one is missing");
        payload.extend(&captured.payload);
        if (payload.len() as u64) < captured.length {
            return Ok(());
        }
        let payload = std::mem::take(payload);
        let Sender { node, exchange } = senders.sender(&captured.other)?;
        if is_request {
            exchange.tell(Call::new(&self.receiver, &captured.method, &payload))?;
            exchange.flush(TIMEOUT)?;
        } else {
            node.send_timeout(&self.receiver, &payload, TIMEOUT)?;
        }
        Ok(())
    }
}
