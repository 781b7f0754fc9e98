//! The gateway's membership of a DDS domain.

use std::collections::BTreeSet;
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result};
use parking_lot::{Mutex, RwLock};
use rustdds::no_key::DataWriterCdr;
use rustdds::{
    DomainParticipant, DomainParticipantBuilder, DomainParticipantStatusListener, GUID, Publisher,
    QosPolicies, RTPSEntity, StatusEvented, Subscriber, Topic, TopicKind,
};

use super::graph::{GATEWAY_MARKER, Graph};
use crate::environment::Domain;
use crate::names;

pub struct Participant {
    /// Tells this run of the gateway from every other.
    pub id: String,
    graph: RwLock<Arc<Graph>>,
    has_new_graph: AtomicBool,
    /// Held while the graph is read anew, so that an older one cannot replace a newer.
    discovery_events: Mutex<DomainParticipantStatusListener>,
    pub(super) own_endpoints: Mutex<BTreeSet<GUID>>,
    _marker: DataWriterCdr<u8>,
    pub(super) publisher: Publisher,
    pub(super) subscriber: Subscriber,
    dds: DomainParticipant,
}

impl fmt::Debug for Participant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Participant").field("id", &self.id).finish_non_exhaustive()
    }
}

impl Participant {
    pub fn join(domain: Domain) -> Result<Arc<Self>> {
        let mut builder = DomainParticipantBuilder::new(domain.id);
        if domain.is_local {
            builder = builder.with_only_networks([Ipv4Addr::LOCALHOST]);
        }
        let dds = builder.build().with_context(|| format!("cannot join {domain}"))?;
        let none = QosPolicies::qos_none();
        let publisher = dds.create_publisher(&none)?;
        let id = hex::encode(&dds.guid().to_bytes()[2..12]);
        let marker = format!("{GATEWAY_MARKER}{id}");
        let marker = dds.create_topic(marker, "octet".into(), &none, TopicKind::NoKey)?;
        let participant = Arc::new(Self {
            id,
            graph: RwLock::default(),
            has_new_graph: false.into(),
            discovery_events: Mutex::new(dds.status_listener()),
            own_endpoints: Mutex::default(),
            _marker: publisher.create_datawriter_no_key_cdr(&marker, None)?,
            subscriber: dds.create_subscriber(&none)?,
            publisher,
            dds,
        });
        participant.discover(true);
        Ok(participant)
    }

    pub(super) fn guid(&self) -> GUID {
        self.dds.guid()
    }

    pub(super) fn topic(&self, name: &str, type_name: &str, qos: &QosPolicies) -> Result<Topic> {
        let dds_type = names::to_dds_type(type_name);
        Ok(self.dds.create_topic(name.into(), dds_type, qos, TopicKind::NoKey)?)
    }

    pub fn graph(&self) -> Arc<Graph> {
        self.graph.read().clone()
    }

    /// Reads the graph anew if it has changed, or if `is_forced`.
    pub fn discover(&self, is_forced: bool) {
        let events = self.discovery_events.lock();
        let has_changed = std::iter::from_fn(|| events.try_recv_status()).count() > 0;
        if has_changed || is_forced {
            let graph = Graph::discover(&self.dds, &self.id, &self.graph());
            *self.graph.write() = graph.into();
            self.has_new_graph.store(true, Relaxed);
        }
    }

    /// Whether any thread has read the graph anew since the last call.
    pub fn take_change(&self) -> bool {
        self.has_new_graph.swap(false, Relaxed)
    }
}
