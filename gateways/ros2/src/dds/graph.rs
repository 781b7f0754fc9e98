//! Who publishes, subscribes and serves in the ROS system, at one moment.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::PoisonError;
use std::time::Instant;

use zerodds_dcps::runtime::DcpsRuntime;
use zerodds_rtps::wire_types::{Locator, LocatorKind};

use super::guid::Guid;
use super::qos::Qos;
use crate::names;

/// Each gateway's first writer is on a DDS topic that has this name and then the gateway's id. ROS
/// tools do not show it.
pub(super) const GATEWAY_MARKER: &str = "hivesync/gateway/";

/// A DDS topic, and the type that an endpoint announces for it.
#[derive(Debug, Clone, Copy)]
pub struct Topic<'a> {
    pub name: &'a str,
    pub type_name: &'a str,
    pub hash: Option<&'a str>,
}

impl Topic<'_> {
    pub(super) fn user_data(&self) -> Vec<u8> {
        self.hash.map(|hash| format!("typehash={hash};")).unwrap_or_default().into()
    }
}

/// Another process's reader or writer.
#[derive(Debug, Clone)]
pub struct Endpoint {
    pub guid: Guid,
    pub type_name: String,
    /// Humble announces none, and nor does a plain DDS program.
    pub hash: Option<String>,
    pub qos: Qos,
    pub seen_at: Instant,
    /// Where its process takes datagrams.
    pub(super) addresses: Vec<SocketAddr>,
}

impl Endpoint {
    /// Whether the two are in one process.
    pub fn is_beside(&self, other: &Self) -> bool {
        self.guid.participant() == other.guid.participant()
    }

    /// The DDS topic of this name, with this endpoint's type.
    pub fn topic<'a>(&'a self, name: &'a str) -> Topic<'a> {
        Topic { name, type_name: &self.type_name, hash: self.hash.as_deref() }
    }

    pub fn has_type_of(&self, other: &Self) -> bool {
        self.type_name == other.type_name && self.hash == other.hash
    }
}

/// It leaves out the endpoints of gateways, this one included. So no gateway ever imports what another
/// has exported, and data cannot go round in a loop.
#[derive(Debug, Default)]
pub struct Graph {
    /// By DDS topic, the oldest first.
    writers: BTreeMap<String, Vec<Endpoint>>,
    readers: BTreeMap<String, Vec<Endpoint>>,
    gateways: HashSet<String>,
}

/// ROS puts `key=value;` pairs into an endpoint's user data.
fn hash_in(user_data: &[u8], key: &str) -> Option<String> {
    let text = String::from_utf8_lossy(user_data);
    let value = text.split(';').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))?;
    names::is_type_hash(value).then(|| value.into())
}

fn udp_addresses(locators: &[Locator]) -> Vec<SocketAddr> {
    let udp = locators.iter().filter(|locator| locator.kind == LocatorKind::UdpV4);
    udp.filter_map(|it| Some(SocketAddr::from((it.ipv4(), u16::try_from(it.port).ok()?)))).collect()
}

/// Every endpoint that the library has discovered, with its DDS topic.
fn announced(dds: &DcpsRuntime) -> Vec<(String, Endpoint)> {
    let participants = dds.discovered_participants();
    let usual: HashMap<_, _> = participants
        .iter()
        .map(|it| (it.sender_prefix, &it.data.default_unicast_locators))
        .collect();
    // The library has two structs with the same members.
    macro_rules! endpoint {
        () => {
            |announcement| {
                let it = &announcement.data;
                let endpoint = Endpoint {
                    guid: Guid(it.key.to_bytes()),
                    type_name: names::from_dds_type(&it.type_name),
                    hash: hash_in(&it.user_data, "typehash"),
                    qos: Qos::discovered(
                        it.reliability.kind,
                        it.durability,
                        it.deadline,
                        it.liveliness,
                    ),
                    seen_at: Instant::now(),
                    addresses: match usual.get(&it.key.prefix) {
                        Some(usual) if it.unicast_locators.is_empty() => udp_addresses(usual),
                        _ => udp_addresses(&it.unicast_locators),
                    },
                };
                (it.topic_name.clone(), endpoint)
            }
        };
    }
    let discovery = dds.sedp.lock().unwrap_or_else(PoisonError::into_inner);
    let writers = discovery.cache().publications().map(endpoint!());
    writers.chain(discovery.cache().subscriptions().map(endpoint!())).collect()
}

impl Graph {
    pub(super) fn discover(dds: &DcpsRuntime, own_id: &str, before: &Self) -> Self {
        let announced = announced(dds);
        let mut graph = Self { gateways: HashSet::from([own_id.into()]), ..Self::default() };
        let mut gateway_participants = HashSet::from([dds.guid_prefix.0]);
        for (topic, endpoint) in &announced {
            if let Some(id) = topic.strip_prefix(GATEWAY_MARKER) {
                graph.gateways.insert(id.into());
                gateway_participants.insert(endpoint.guid.participant());
            }
        }
        let known = before.writers.values().chain(before.readers.values()).flatten();
        let seen_at: HashMap<_, _> = known.map(|it| (it.guid, it.seen_at)).collect();
        for (topic, mut endpoint) in announced {
            if !gateway_participants.contains(&endpoint.guid.participant()) {
                endpoint.seen_at = seen_at.get(&endpoint.guid).copied().unwrap_or(endpoint.seen_at);
                let side =
                    if endpoint.guid.is_reader() { &mut graph.readers } else { &mut graph.writers };
                side.entry(topic).or_default().push(endpoint);
            }
        }
        for endpoints in graph.writers.values_mut().chain(graph.readers.values_mut()) {
            endpoints.sort_by_key(|endpoint| endpoint.seen_at);
        }
        graph
    }

    pub fn writers(&self, dds_topic: &str) -> &[Endpoint] {
        self.writers.get(dds_topic).map_or(&[], Vec::as_slice)
    }

    pub fn readers(&self, dds_topic: &str) -> &[Endpoint] {
        self.readers.get(dds_topic).map_or(&[], Vec::as_slice)
    }

    /// Each ROS topic that has publishers.
    pub fn topics(&self) -> impl Iterator<Item = (&str, &[Endpoint])> {
        self.writers.iter().filter_map(|(topic, writers)| {
            let name = topic.strip_prefix("rt/").filter(|name| names::is_ros_name(name))?;
            Some((name, writers.as_slice()))
        })
    }

    /// Each service, with the endpoint at which its newest server takes requests.
    pub fn services(&self) -> impl Iterator<Item = (&str, &Endpoint)> {
        self.readers.iter().filter_map(|(topic, readers)| {
            let name = topic.strip_prefix("rq/")?.strip_suffix("Request")?;
            let is_served = !self.writers(&names::reply_topic(name)).is_empty();
            let name = Some(name).filter(|name| is_served && name.len() <= 255)?;
            Some((name, readers.last()?))
        })
    }

    /// Whether the gateway of this id is in this ROS system.
    pub fn has_gateway(&self, id: &str) -> bool {
        self.gateways.contains(id)
    }
}
