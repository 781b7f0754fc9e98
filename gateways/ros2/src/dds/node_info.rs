//! Tells ROS tools which endpoints belong to the gateway's node.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
use hivesync::Data;

use super::endpoints::Writer;
use super::graph::Topic;
use super::guid::Guid;
use super::participant::Participant;
use super::qos::Qos;

const TOPIC: &str = "ros_discovery_info";
const TYPE: &str = "rmw_dds_common/msg/ParticipantEntitiesInfo";
const CURRENT_HASH: &str =
    "RIHS01_91a0593bacdcc50ea9bdcf849a938b128412cc1ea821245c663bcd26f83c295e";

/// An endpoint's id has 24 bytes up to Humble, and 16 since.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum IdSize {
    Humble,
    Current,
}

macro_rules! encoder {
    ($name:ident, $id_bytes:literal) => {
        fn $name(own: Guid, node_name: &str, endpoints: &BTreeSet<Guid>) -> Result<Vec<u8>> {
            #[derive(Data)]
            struct NodeInfo {
                namespace: String,
                name: String,
                readers: Vec<[u8; $id_bytes]>,
                writers: Vec<[u8; $id_bytes]>,
            }
            #[derive(Data)]
            struct ParticipantInfo {
                id: [u8; $id_bytes],
                nodes: Vec<NodeInfo>,
            }
            let ids = |are_readers: bool| {
                let is_wanted = |it: &&Guid| it.is_reader() == are_readers;
                endpoints.iter().filter(is_wanted).map(padded).collect()
            };
            let (namespace, name) = node_name.rsplit_once('/').unwrap_or(("", node_name));
            let namespace = format!("/{namespace}");
            let node =
                NodeInfo { namespace, name: name.into(), readers: ids(true), writers: ids(false) };
            super::encode(&ParticipantInfo { id: padded(&own), nodes: vec![node] })
        }
    };
}

encoder!(encode_for_humble, 24);
encoder!(encode_current, 16);

fn padded<const BYTES: usize>(guid: &Guid) -> [u8; BYTES] {
    let mut id = [0; BYTES];
    id[..16].copy_from_slice(&guid.0);
    id
}

pub struct NodeAnnouncer {
    participant: Arc<Participant>,
    node_name: String,
    writer: Option<(IdSize, Writer)>,
    announced: BTreeSet<Guid>,
}

impl NodeAnnouncer {
    /// `node_name` may have a namespace in front, as in `rover/hivesync`.
    pub fn new(participant: &Arc<Participant>, node_name: &str) -> Self {
        let participant = participant.clone();
        Self { participant, node_name: node_name.into(), writer: None, announced: BTreeSet::new() }
    }

    /// Announces the node's endpoints if they have changed.
    pub fn update(&mut self) -> Result<()> {
        // A Humble node runs out of memory on the current form, and later nodes find no node in
        // Humble's. So nothing is sent until it is known who listens.
        let graph = self.participant.graph();
        let id_size = match graph.readers(TOPIC) {
            [] => None,
            readers if readers.iter().all(|reader| reader.hash.is_some()) => Some(IdSize::Current),
            _ => Some(IdSize::Humble),
        };
        self.writer.take_if(|(size, _)| Some(*size) != id_size);
        let Some(id_size) = id_size else { return Ok(()) };
        let writer = match &self.writer {
            Some((_, writer)) => writer,
            None => {
                self.announced.clear();
                let hash = (id_size == IdSize::Current).then_some(CURRENT_HASH);
                let topic = Topic { name: TOPIC, type_name: TYPE, hash };
                let writer = Writer::open(&self.participant, topic, Qos::LATCHED, 1)?;
                &self.writer.insert((id_size, writer)).1
            }
        };
        let mut endpoints = self.participant.own_endpoints.lock().clone();
        endpoints.remove(&writer.guid());
        if endpoints == self.announced {
            return Ok(());
        }
        let encode = if id_size == IdSize::Humble { encode_for_humble } else { encode_current };
        writer.write(&encode(self.participant.guid(), &self.node_name, &endpoints)?)?;
        self.announced = endpoints;
        Ok(())
    }
}
