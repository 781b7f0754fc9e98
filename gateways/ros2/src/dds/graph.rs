//! Who publishes, subscribes and serves in the ROS system, at one moment.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::SocketAddr;
use std::time::Instant;

use rustdds::{DomainParticipant, GUID, QosPolicies};

use super::qos::Qos;
use crate::names;

/// Each gateway's first writer is on a DDS topic that has this name and then the gateway's id. ROS
/// tools do not show it.
pub(super) const GATEWAY_MARKER: &str = "hivesync/gateway/";

/// Another process's reader or writer.
#[derive(Debug, Clone)]
pub struct Endpoint {
    pub guid: GUID,
    pub type_name: String,
    /// Humble announces none, and nor does a plain DDS program.
    pub hash: Option<String>,
    /// For a service's endpoint, the hash of the whole service, which the newest distributions add.
    pub service_hash: Option<String>,
    pub qos: Qos,
    pub seen_at: Instant,
    /// Where a reader takes datagrams.
    pub(super) addresses: Vec<SocketAddr>,
}

impl Endpoint {
    /// Whether the two are in one process.
    pub fn is_beside(&self, other: &Self) -> bool {
        self.guid.prefix == other.guid.prefix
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

struct Announcement<'a> {
    guid: GUID,
    topic: &'a str,
    dds_type: &'a str,
    policies: QosPolicies,
    user_data: &'a [u8],
    is_writer: bool,
    addresses: Vec<SocketAddr>,
}

/// ROS puts `key=value;` pairs into an endpoint's user data.
fn hash_in(user_data: &[u8], key: &str) -> Option<String> {
    let text = String::from_utf8_lossy(user_data);
    let values = text.split(';').filter_map(|pair| {
        // The library leaves the data's four bytes of length in front of the first pair.
        let (name, value) = pair.rsplit_once('=')?;
        let before = name.strip_suffix(key)?;
        (!before.ends_with(char::is_alphabetic)).then_some(value)
    });
    values.into_iter().find(|value| value.starts_with("RIHS01_")).map(Into::into)
}

impl Graph {
    pub(super) fn discover(dds: &DomainParticipant, own_id: &str, before: &Self) -> Self {
        let (writers, readers) = (dds.discovered_writers(), dds.discovered_readers());
        let writers = writers.iter().map(|it| Announcement {
            guid: it.writer_proxy.remote_writer_guid,
            topic: &it.publication_topic_data.topic_name,
            dds_type: &it.publication_topic_data.type_name,
            policies: it.publication_topic_data.qos(),
            user_data: &it.user_data,
            is_writer: true,
            addresses: Vec::new(),
        });
        let readers = readers.iter().map(|it| Announcement {
            guid: it.reader_proxy.remote_reader_guid,
            topic: it.subscription_topic_data.topic_name(),
            dds_type: it.subscription_topic_data.type_name(),
            policies: it.subscription_topic_data.qos(),
            user_data: &it.user_data,
            is_writer: false,
            addresses: (it.reader_proxy.unicast_locator_list.iter())
                .filter(|locator| locator.is_udp())
                .map(|locator| SocketAddr::from(*locator))
                .filter(SocketAddr::is_ipv4)
                .collect(),
        });
        let announcements: Vec<_> = writers.chain(readers).collect();

        let mut graph = Self { gateways: HashSet::from([own_id.into()]), ..Self::default() };
        let mut gateway_prefixes = HashSet::from([rustdds::RTPSEntity::guid(dds).prefix]);
        for announcement in &announcements {
            if let Some(id) = announcement.topic.strip_prefix(GATEWAY_MARKER) {
                graph.gateways.insert(id.into());
                gateway_prefixes.insert(announcement.guid.prefix);
            }
        }
        let known = before.writers.values().chain(before.readers.values()).flatten();
        let seen_at: HashMap<_, _> = known.map(|it| (it.guid, it.seen_at)).collect();
        for it in announcements.iter().filter(|it| !gateway_prefixes.contains(&it.guid.prefix)) {
            let side = if it.is_writer { &mut graph.writers } else { &mut graph.readers };
            side.entry(it.topic.into()).or_default().push(Endpoint {
                guid: it.guid,
                type_name: names::from_dds_type(it.dds_type),
                hash: hash_in(it.user_data, "typehash"),
                service_hash: hash_in(it.user_data, "sertypehash"),
                qos: Qos::discovered(&it.policies, it.is_writer),
                addresses: it.addresses.clone(),
                seen_at: seen_at.get(&it.guid).copied().unwrap_or_else(Instant::now),
            });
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
