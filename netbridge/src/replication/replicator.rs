//! One hive's side of the replication with all its peers.

use hivesync::Node;
use hivesync::bridge_support::{BridgeNode, NameKind, OutboundLane, PeerFile, Waker, bridge_name};
use hivesync::policy::tokens::{Token, Trust};
use hivesync_codec::link::{Item, capability};

use super::mirrors::{MirrorWork, Replicas};
use super::replica::{Parts, Replica, ShownToken};
use super::session::Session;
use super::tokens;
use super::turn::{Clocks, Shared};
use super::turn_budget::TurnBudget;
use crate::error::Violation;
use crate::event::Events;
use crate::transport::{
    Application, Ending, Introduction, Links, OnDemand, PeerId, PeerStatus, Streams,
};
use crate::{Config, Peer, Result, Url};

/// The size of the ring of each topic that comes in. A link delivers in bursts.
const TOPIC_BYTES: usize = 1 << 20;

pub(crate) struct Replicator {
    shared: Shared,
    replicas: Replicas,
    /// The ids of those that are no longer peers.
    free_ids: Vec<PeerId>,
    /// What this bridge shows to its peers.
    pub token: Option<Token>,
    /// None unless tokens are required.
    trust: Option<Trust>,
    /// A node for which links that open on demand stay open.
    kept_open_for: Option<String>,
    /// The hive's change counter when that was last looked at.
    news: Option<u64>,
    mirrors: MirrorWork,
    /// This turn's new lanes that are for no link. The next turn closes them, which tells their senders.
    unrouted: Vec<OutboundLane>,
}

impl Replicator {
    /// Joins the hive as the bridge that has this `number`.
    pub fn new(config: &Config, number: u32, clocks: Clocks) -> Result<Self> {
        let mut node = Node::builder(&bridge_name(number)).topic_bytes(TOPIC_BYTES);
        if let Some(hive) = &config.hive {
            node = node.hive(hive);
        }
        let bridge_node = BridgeNode::new(node.join()?);
        let waker = bridge_node.waker()?;
        Ok(Self {
            shared: Shared::new(bridge_node, waker, clocks),
            replicas: Replicas::default(),
            free_ids: Vec::new(),
            token: config.token.clone(),
            trust: (!config.roots.is_empty())
                .then(|| Trust::new(config.roots.clone()).ledger(config.ledger.clone())),
            kept_open_for: None,
            news: None,
            mirrors: MirrorWork::default(),
            unrouted: Vec::new(),
        })
    }

    #[inline]
    pub fn bridge_node(&self) -> &BridgeNode {
        &self.shared.bridge_node
    }

    #[inline]
    pub fn waker(&mut self) -> &mut Waker {
        &mut self.shared.alerts.waker
    }

    #[inline]
    pub fn now(&self) -> u64 {
        self.shared.now
    }

    #[inline]
    pub fn set_now(&mut self, now: u64) {
        self.shared.now = now;
    }

    pub fn set_clocks(&mut self, clocks: Clocks) {
        if clocks.suspended != self.shared.clocks.suspended {
            // This brings each link a visit, in which it tells its peer.
            self.news = None;
        }
        self.shared.clocks = clocks;
    }

    pub fn peers(&self) -> impl Iterator<Item = (PeerId, &Peer)> {
        self.replicas.by_id.iter().map(|(id, replica)| (*id, &replica.config))
    }

    pub fn peer_named(&self, name: &str) -> Option<(PeerId, &Peer)> {
        let id = *self.replicas.ids.get(name)?;
        Some((id, &self.replicas.by_id[&id].config))
    }

    pub fn is_up(&self, id: PeerId) -> bool {
        self.replicas.by_id.get(&id).is_some_and(|replica| replica.session.is_some())
    }

    pub fn add_peer(&mut self, config: Peer, file: PeerFile) -> PeerId {
        let id = self.free_ids.pop().unwrap_or(PeerId(self.replicas.by_id.len() as u64));
        self.shared.alerts.add_peer(id);
        self.replicas.ids.insert(config.name.clone(), id);
        self.replicas.by_id.insert(id, Replica::new(config, file));
        self.after_peer_change(id);
        id
    }

    pub fn change_peer(&mut self, id: PeerId, config: Peer) {
        if let Some(replica) = self.replicas.by_id.get_mut(&id) {
            replica.config = config;
        }
        self.after_peer_change(id);
    }

    fn after_peer_change(&mut self, id: PeerId) {
        self.news = None;
        if let Some(replica) = self.replicas.by_id.get_mut(&id) {
            let is_exported = |node: &String| replica.config.may_reach(NameKind::Node, node, None);
            replica.is_kept_open = self.kept_open_for.as_ref().is_some_and(is_exported);
        }
    }

    /// The peer's link must be down. Its mirrors are closed over the next turns.
    pub fn remove_peer(&mut self, id: PeerId) {
        if let Some(replica) = self.replicas.by_id.remove(&id) {
            self.free_ids.push(id);
            self.replicas.ids.remove(&replica.config.name);
            self.mirrors.retired.push((replica.config, replica.imports));
        }
    }

    pub fn keep_links_for(&mut self, node: &str) {
        self.kept_open_for = Some(node.into());
        for id in Vec::from_iter(self.replicas.by_id.keys().copied()) {
            self.after_peer_change(id);
        }
    }

    pub fn peers_reaching(&self, node: &str) -> Vec<String> {
        let linked = self.replicas.by_id.values().filter(|it| it.session.is_some());
        let reaching = linked.filter(|it| it.config.may_reach(NameKind::Node, node, it.token()));
        reaching.map(|it| it.config.name.clone()).collect()
    }

    pub fn show_on_demand(&mut self, id: PeerId, on_demand: OnDemand) {
        if let Some(replica) = self.replicas.by_id.get_mut(&id) {
            replica.show_on_demand(on_demand);
        }
    }

    /// The new lanes that lead to no peer. They may be for a client of the relay.
    #[cfg(feature = "relay")]
    pub fn take_unrouted(&mut self) -> Vec<OutboundLane> {
        std::mem::take(&mut self.unrouted)
    }

    /// An *audit* is a turn that also looks for what wakes nobody, such as deaths and damage.
    #[inline]
    pub fn begin_turn(&mut self, is_audit: bool, will_sleep: bool, now: u64) -> Result<()> {
        let shared = &mut self.shared;
        shared.bridge_node.check()?;
        shared.now = now;
        shared.is_audit = is_audit;
        shared.due_at = u64::MAX;
        shared.budget = TurnBudget::default();
        shared.alerts.will_sleep = will_sleep;
        if will_sleep {
            let waker = &shared.alerts.waker;
            waker.listen(shared.bridge_node.change_queue());
            waker.listen(shared.bridge_node.outbound_lanes.wait_queue());
        }
        Ok(())
    }

    /// Looks for dead nodes, and has each link visited that has a source or a lane to check.
    pub fn audit(&mut self, links: &mut impl Links) {
        let Shared { announced, bridge_node, now, .. } = &mut self.shared;
        self.mirrors.begin_review(*now);
        let count = announced.len();
        announced.retain(|&node| bridge_node.is_alive(node));
        if announced.len() < count {
            self.news = None;
        }
        for (&id, replica) in &self.replicas.by_id {
            if replica.session.as_ref().is_some_and(Session::is_in_use) {
                links.visit(id);
            }
        }
    }

    /// The peers whose tokens have expired or been revoked since their links came up.
    pub fn expired_tokens(&self) -> Vec<(PeerId, Ending)> {
        let Some(trust) = &self.trust else { return Vec::new() };
        let now = self.shared.wall_time();
        let expired = self.replicas.by_id.iter().filter_map(|(id, replica)| {
            let checked = tokens::check_again(trust, &replica.config, replica.shown.as_ref()?, now);
            Some((*id, checked.err()?))
        });
        expired.collect()
    }

    /// Follows the hive's new nodes, readers and lanes. Returns whether a link may now be wanted
    /// that was not before.
    #[inline]
    pub fn follow_hive(&mut self, links: &mut impl Links) -> bool {
        let has_data = self.news != Some(self.shared.bridge_node.change_count());
        if has_data {
            self.announce_nodes(links);
        }
        self.shared.close_some();
        self.mirrors.advance(&mut self.replicas, &mut self.shared, links);
        self.adopt_lanes(links);
        self.shared.alerts.ask_for_visits(links, self.shared.now);
        std::mem::take(&mut self.mirrors.has_new_reader) || has_data
    }

    #[cold]
    fn announce_nodes(&mut self, links: &mut impl Links) {
        self.news = Some(self.shared.bridge_node.change_count());
        self.mirrors.needs_scan = true;
        let nodes = self.shared.bridge_node.nodes();
        for (&id, replica) in &mut self.replicas.by_id {
            if let Some(streams) = links.streams(id)
                && let Parts { session: Some(session), mut turn, .. } =
                    replica.parts(&mut self.shared, streams)
            {
                session.announce(&nodes, &mut turn);
            }
        }
    }

    /// Gives each new lane to the session that it is for.
    #[inline]
    fn adopt_lanes(&mut self, links: &mut impl Links) {
        self.unrouted.clear();
        let Shared { bridge_node, alerts, is_audit, .. } = &mut self.shared;
        for lane in bridge_node.outbound_lanes.collect(*is_audit, |it| alerts.on_lane_flagged(it)) {
            let Some(route) = lane.header().remote_receiver.as_ref().map(|it| it.route) else {
                continue;
            };
            let found = self.replicas.by_id.iter_mut().find(|(_, replica)| {
                replica.session.as_ref().is_some_and(|session| session.leads_to(route))
            });
            if let Some((&id, replica)) = found
                && let Some(streams) = links.streams(id)
                && let Parts { session: Some(session), mut turn, .. } =
                    replica.parts(&mut self.shared, streams)
            {
                turn.shared.alerts.add_lane(&lane, id);
                session.adopt(lane, &mut turn);
            } else {
                self.unrouted.push(lane);
                self.shared.wake_at(self.shared.now);
            }
        }
    }

    /// Takes from the hive what a peer's link has room for. Returns when the link needs another
    /// visit, even if nothing alerts it.
    #[inline]
    pub fn produce(&mut self, id: PeerId, streams: Streams<'_>) -> u64 {
        let Some(replica) = self.replicas.by_id.get_mut(&id) else { return u64::MAX };
        let turn_due_at = std::mem::replace(&mut self.shared.due_at, u64::MAX);
        self.shared.alerts.begin_visit(id, self.shared.now);
        if let Parts { session: Some(session), imports, mut turn } =
            replica.parts(&mut self.shared, streams)
        {
            session.pump(imports, &mut turn);
        }
        self.shared.alerts.end_visit();
        std::mem::replace(&mut self.shared.due_at, turn_due_at)
    }

    /// Returns when there will be work, even if nothing comes.
    #[inline]
    pub fn end_turn(&mut self) -> u64 {
        self.shared.is_audit = false;
        if self.shared.closing.is_empty() { self.shared.due_at } else { self.shared.now }
    }

    /// Closes at once what was left for later turns.
    pub fn finish_closing(&mut self) {
        self.shared.closing.clear();
        self.mirrors.end_all_retired(&self.shared);
    }
}

impl Application for Replicator {
    type Permit = Option<ShownToken>;

    fn introduce(&self, challenge: &[u8]) -> Introduction {
        let hive_key = &self.shared.bridge_node.hive_key;
        Introduction {
            key: hive_key.public(),
            proof: hive_key.sign(challenge),
            token: self.token.as_ref().map_or(&[][..], Token::as_bytes).into(),
            capabilities: capability::DEADLINES
                | capability::FAILURES
                | capability::TYPES
                | capability::SOURCE_CLOCK
                | capability::COMPACT,
        }
    }

    fn admit(
        &mut self,
        id: PeerId,
        theirs: &Introduction,
        address: &Url,
    ) -> Result<Self::Permit, Ending> {
        let Some(trust) = &mut self.trust else { return Ok(None) };
        let peer = &self.replicas.by_id[&id].config;
        tokens::admit(trust, peer, &theirs.token, address.ip(), self.shared.wall_time()).map(Some)
    }

    fn link_up(
        &mut self,
        id: PeerId,
        theirs: &Introduction,
        permit: Self::Permit,
        streams: Streams<'_>,
    ) {
        let Some(replica) = self.replicas.by_id.get_mut(&id) else { return };
        replica.shown = permit;
        replica.capabilities = theirs.capabilities;
        let Parts { session, imports, mut turn } = replica.parts(&mut self.shared, streams);
        *session = Some(Session::begin(theirs.key, imports, &mut turn));
    }

    fn link_moved(&mut self, id: PeerId, address: &Url) -> Result<(), Ending> {
        let Some(Replica { config, shown: Some(shown), .. }) = self.replicas.by_id.get_mut(&id)
        else {
            return Ok(());
        };
        shown.address = address.ip();
        let now = self.shared.wall_time();
        self.trust.iter().try_for_each(|trust| tokens::check_again(trust, config, shown, now))
    }

    #[inline]
    fn receive(
        &mut self,
        id: PeerId,
        item: Item<'_>,
        streams: Streams<'_>,
    ) -> Result<(), Violation> {
        let Some(replica) = self.replicas.by_id.get_mut(&id) else { return Ok(()) };
        let Parts { session, imports, mut turn } = replica.parts(&mut self.shared, streams);
        session.as_mut().map_or(Ok(()), |session| session.receive(item, imports, &mut turn))
    }

    fn link_down(&mut self, id: PeerId, reopens: bool, streams: Streams<'_>) {
        let Some(replica) = self.replicas.by_id.get_mut(&id) else { return };
        // Before the peer's nodes go, so that a sender asks for the link and does not find them offline.
        if reopens {
            replica.file.set_opening(true);
        }
        let Parts { session, imports, mut turn } = replica.parts(&mut self.shared, streams);
        if let Some(session) = session.take() {
            session.end(imports, &mut turn);
        }
        replica.shown = None;
    }

    fn wants_link(&self, id: PeerId) -> bool {
        self.replicas.by_id.get(&id).is_some_and(Replica::wants_link)
    }

    fn is_using_link(&self, id: PeerId) -> bool {
        let session = self.replicas.by_id.get(&id).and_then(|replica| replica.session.as_ref());
        session.is_some_and(Session::is_in_use)
    }

    fn show_status(&mut self, id: PeerId, status: &PeerStatus) {
        if let Some(replica) = self.replicas.by_id.get_mut(&id) {
            replica.show_status(status, self.shared.clocks);
        }
    }

    fn events(&mut self) -> &mut Events {
        &mut self.shared.events
    }
}
