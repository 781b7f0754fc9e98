//! The gateway's membership of a DDS domain.

use std::collections::BTreeSet;
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, anyhow};
use hivesync::limits::MAX_FRAME_BYTES;
use parking_lot::{Mutex, RwLock};
use zerodds_dcps::DdsError;
use zerodds_dcps::runtime::{DcpsRuntime, RuntimeConfig, UserWriterConfig};
use zerodds_rtps::wire_types::{GuidPrefix, VendorId};

use super::graph::{GATEWAY_MARKER, Graph};
use super::guid::Guid;
use crate::environment::Domain;

/// How long ROS nodes still see a gateway that was killed.
const LEASE: Duration = Duration::from_secs(10);
const ANNOUNCING_PERIOD: Duration = Duration::from_secs(2);
/// The kernel gives no more than `net.core.rmem_max`.
const RECEIVE_BUFFER_BYTES: usize = 16 << 20;
/// It is in the range that stays on one network.
const UNUSED_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 200);
/// Without multicast, this many ROS processes of each host are looked for. ROS's own limit is 32.
const PROCESSES_PER_HOST: u32 = 64;

pub struct Participant {
    /// Tells this run of the gateway from every other.
    pub id: String,
    graph: RwLock<Arc<Graph>>,
    has_new_graph: AtomicBool,
    /// The library's count of changes when the graph was read. It is held while that is done, so that
    /// an older graph cannot replace a newer.
    graph_generation: Mutex<Option<u64>>,
    pub(super) own_endpoints: Mutex<BTreeSet<Guid>>,
    pub(super) dds: Arc<DcpsRuntime>,
}

impl fmt::Debug for Participant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Participant").field("id", &self.id).finish_non_exhaustive()
    }
}

fn runtime_config(domain: &Domain) -> RuntimeConfig {
    let mut config = RuntimeConfig {
        participant_lease_duration: LEASE,
        spdp_period: ANNOUNCING_PERIOD,
        ..Default::default()
    };
    config.max_reassembly_sample_bytes = MAX_FRAME_BYTES;
    config.udp.recv_buffer_size = Some(RECEIVE_BUFFER_BYTES);
    let hosts = [Ipv4Addr::LOCALHOST].iter().chain(&domain.static_peers);
    config.initial_peer_specs = hosts.map(Ipv4Addr::to_string).collect();
    config.initial_peer_max_participants = PROCESSES_PER_HOST;
    // A multicast group would get each image whether its members want it or not.
    config.user_multicast = false;
    // Fast DDS announces the size of a message whose strings and sequences are empty.
    config.reader_honor_data_max_size_serialized = false;
    // The specification's defaults are 500 and 200 ms.
    config.reader_heartbeat_response_delay = Duration::ZERO;
    config.nack_response_delay = Duration::ZERO;
    if domain.is_local && domain.static_peers.is_empty() {
        // That binds the unicast sockets to loopback too.
        config.multicast_interface = Ipv4Addr::LOCALHOST;
    } else if domain.is_local {
        // The library always listens to a group, and would answer the network's nodes on DDS's own.
        config.spdp_multicast_send = false;
        config.spdp_multicast_group = UNUSED_GROUP;
    }
    config
}

impl Participant {
    pub fn join(domain: &Domain) -> Result<Arc<Self>> {
        let mut prefix = [0; 12];
        prefix[..2].copy_from_slice(&VendorId::ZERODDS.0);
        getrandom::fill(&mut prefix[2..])?;
        let dds = DcpsRuntime::start(domain.id.into(), GuidPrefix(prefix), runtime_config(domain));
        let dds = dds.map_err(|error| match error {
            DdsError::TransportError { label: "spdp multicast bind" } => anyhow!(
                "cannot join {domain}: no network takes the multicast that finds ROS nodes; bring \
                 the network up, or set ROS_LOCALHOST_ONLY=1 to find only this host's nodes"
            ),
            error => anyhow!("cannot join {domain}: {error}"),
        })?;
        let id = hex::encode(&prefix[2..]);
        let topic_name = format!("{GATEWAY_MARKER}{id}");
        let marker =
            UserWriterConfig { topic_name, type_name: "octet".into(), ..Default::default() };
        dds.register_user_writer_kind(marker, false)?;
        let participant = Arc::new(Self {
            id,
            graph: RwLock::default(),
            has_new_graph: false.into(),
            graph_generation: Mutex::default(),
            own_endpoints: Mutex::default(),
            dds,
        });
        participant.discover();
        Ok(participant)
    }

    pub(super) fn guid(&self) -> Guid {
        Guid(self.dds.writer_guid(zerodds_rtps::wire_types::EntityId::PARTICIPANT))
    }

    pub fn graph(&self) -> Arc<Graph> {
        self.graph.read().clone()
    }

    /// Reads the graph anew if it has changed.
    pub fn discover(&self) {
        let mut read_at = self.graph_generation.lock();
        let generation = Some(self.dds.discovery_generation());
        if std::mem::replace(&mut *read_at, generation) != generation {
            let graph = Graph::discover(&self.dds, &self.id, &self.graph());
            *self.graph.write() = graph.into();
            self.has_new_graph.store(true, Relaxed);
        }
    }

    /// Whether any thread has read the graph anew since the last call.
    pub fn take_change(&self) -> bool {
        self.has_new_graph.swap(false, Relaxed)
    }

    /// Tells the ROS nodes that the gateway is gone. The library's threads would keep it alive.
    pub fn leave(&self) {
        self.dds.shutdown();
    }
}
