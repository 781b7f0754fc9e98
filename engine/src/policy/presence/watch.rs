//! The handle that watches who is there.

use std::collections::BTreeMap;
use std::time::Duration;

use hivesync_shm::hive::{
    self, AuditTimer, FileName, HiveChange, PeerView, Phase, WaitQueue, WaitStrategy,
};

use super::member_list::{MemberList, MembershipId};
use super::{Member, Notice};
use crate::advert::Advert;
use crate::name::is_internal_node;
use crate::policy::relay;
use crate::waiter::sealed::Sealed;
use crate::{Error, Key, Node, Result, Source};

/// What became of a broadcast.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Broadcast {
    /// How many nodes it was delivered to.
    pub delivered: usize,
    /// How many had no room for it, or had just left.
    pub missed: usize,
}

impl Broadcast {
    pub(in crate::policy) fn count<T>(&mut self, outcome: Result<T>) -> Result<()> {
        match outcome {
            Ok(_) => self.delivered += 1,
            Err(Error::Full { .. } | Error::Offline { .. }) => self.missed += 1,
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

fn member(name: String, key: [u8; 32], advert: &str) -> Member {
    let Advert { capabilities, takes_requests } = Advert::parse(advert);
    Member { name, key: Key::from_bytes(key), capabilities, takes_requests }
}

/// The list of online nodes, kept until the hive changes or a listed node dies.
#[derive(Debug)]
struct NodeCache {
    node: Node,
    changes: Option<[u64; 2]>,
    present: BTreeMap<MembershipId, Member>,
    /// Whether the list has changed since notices were last made from it.
    is_new: bool,
}

impl NodeCache {
    fn refresh(&mut self, looks_for_deaths: bool) -> Result<()> {
        let own = &self.node.core.member;
        own.check()?;
        let hive = own.hive();
        let changes =
            Some([HiveChange::Local, HiveChange::Remote].map(|kind| hive.change_count(kind)));
        if changes == self.changes
            && !(looks_for_deaths && self.present.keys().any(|(id, _)| !hive.is_alive(*id)))
        {
            return Ok(());
        }
        let others = hive.nodes().filter(|node| node.id != own.id());
        let mut present: BTreeMap<_, _> =
            others.map(|it| ((it.id, 0), member(it.name, it.key, &it.advert))).collect();
        for file in hive.files()? {
            if let FileName::Peer(peer) = file
                && let Some(view) = PeerView::open(hive, &peer)
                    .map_err(Error::from)
                    .or_else(Error::unless_corrupt)?
                && hive.is_alive(view.bridge())
            {
                let named = |it: hive::RemoteNode| {
                    member(format!("{peer}:{}", it.name), it.key, &it.advert)
                };
                present.extend(view.nodes().map(|it| ((view.bridge(), it.route), named(it))));
            }
        }
        present.retain(|_, it| !it.name.rsplit(':').next().is_some_and(is_internal_node));
        self.present = present;
        self.changes = changes;
        self.is_new = true;
        Ok(())
    }
}

/// Tracks the other nodes of this hive and of its peers. It gives a [`Notice`] for each node that
/// is online, and then one for each change. A node that comes and goes between two reads is not
/// reported.
///
/// ```
/// # use hivesync::policy::presence::Notice;
/// # let hive = hivesync_testkit::TestHive::new();
/// let arm = hive.node("arm").capabilities(["grasp"]).join()?;
/// let mut presence = hive.join("planner").presence()?;
/// assert!(matches!(presence.try_next()?, Some(Notice::Joined(member)) if member.can("grasp")));
/// assert_eq!(presence.send_to_any("grasp", b"cup")?.name, "arm");
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct Presence {
    watch: Watch,
    /// How many times a capable node has been chosen, so that they take turns.
    turn: usize,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

#[derive(Debug)]
struct Watch {
    cache: NodeCache,
    members: MemberList,
    audits: AuditTimer,
    error: Option<Error>,
}

impl Watch {
    fn look(&mut self, phase: Phase) -> bool {
        if self.members.notices.is_empty() && self.error.is_none() {
            phase.spin_until(|| false);
            self.error = self.cache.refresh(self.audits.is_due(phase)).err();
            if std::mem::take(&mut self.cache.is_new) {
                self.members.update(self.cache.present.clone());
            }
        }
        !self.members.notices.is_empty() || self.error.is_some()
    }

    fn take(&mut self) -> Result<Option<Notice>> {
        self.error.take().map_or_else(|| Ok(self.members.notices.pop_front()), Err)
    }
}

impl Node {
    /// Who else is there, here and at the peers, and notices as that changes.
    pub fn presence(&self) -> Result<Presence> {
        Presence::open(self)
    }
}

impl Presence {
    pub(crate) fn open(node: &Node) -> Result<Self> {
        node.core.member.check()?;
        let cache = NodeCache {
            node: node.clone(),
            changes: None,
            present: BTreeMap::new(),
            is_new: false,
        };
        let wait_queue = node.core.member.hive().change_queue();
        let wait_strategy = node.core.wait_strategy.clone();
        Ok(Self {
            watch: Watch {
                cache,
                members: Default::default(),
                audits: Default::default(),
                error: Default::default(),
            },
            turn: 0,
            wait_queue,
            wait_strategy,
        })
    }

    /// The next notice, if there is one.
    pub fn try_next(&mut self) -> Result<Option<Notice>> {
        self.watch.look(Phase::Audit);
        self.watch.take()
    }

    /// As a waiter would see it, without the cost of looking for deaths.
    #[cfg(feature = "store")]
    pub(crate) fn has_notice(&mut self) -> bool {
        self.watch.look(Phase::Poll)
    }

    /// Waits for the next notice. A death is noticed within the liveness interval, and all else at once.
    pub fn next(&mut self, timeout: Duration) -> Result<Notice> {
        let Self { watch, wait_queue, wait_strategy, .. } = self;
        wait_strategy.wait(wait_queue.signal(), timeout, |phase| watch.look(phase).then_some(()));
        watch.take()?.ok_or(Error::TimedOut)
    }

    /// Who is there now, by name.
    pub fn members(&mut self) -> Result<Vec<Member>> {
        self.find_where(|_| true)
    }

    /// Those of them who have a capability.
    pub fn find(&mut self, capability: &str) -> Result<Vec<Member>> {
        self.find_where(|member| member.can(capability))
    }

    pub(in crate::policy) fn find_where(
        &mut self,
        wanted: impl Fn(&Member) -> bool,
    ) -> Result<Vec<Member>> {
        self.watch.cache.refresh(true)?;
        let mut found: Vec<_> =
            self.watch.cache.present.values().filter(|it| wanted(it)).cloned().collect();
        found.sort_by(|left, right| left.name.cmp(&right.name));
        found.dedup_by(|left, right| left.name == right.name);
        Ok(found)
    }

    /// Calls `attempt` for the nodes with a capability, until one is neither full nor gone. Nodes
    /// of this hive come first, and take turns at being first.
    pub(in crate::policy) fn with_any<T>(
        &mut self,
        capability: &str,
        needs_requests: bool,
        mut attempt: impl FnMut(&Node, &Member) -> Result<T>,
    ) -> Result<(Member, T)> {
        let found =
            self.find_where(|it| it.can(capability) && (it.takes_requests || !needs_requests))?;
        let (mut near, mut far): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|it| !it.name.contains(':'));
        for group in [&mut near, &mut far] {
            let first = self.turn.checked_rem(group.len()).unwrap_or(0);
            group.rotate_left(first);
        }
        self.turn = self.turn.wrapping_add(1);
        let hive = self.watch.cache.node.core.member.hive().label().clone();
        let mut failure = Error::NobodyCan { capability: capability.into(), hive };
        for member in near.into_iter().chain(far) {
            match attempt(&self.watch.cache.node, &member) {
                Err(error @ (Error::Full { .. } | Error::Offline { .. })) => failure = error,
                outcome => return Ok((member, outcome?)),
            }
        }
        Err(failure)
    }

    /// Sends a message to one node that has a capability and room, and returns which. Those of
    /// this hive are preferred, and take turns.
    pub fn send_to_any(&mut self, capability: &str, payload: &[u8]) -> Result<Member> {
        Ok(self.with_any(capability, false, |node, member| node.send(&member.name, payload))?.0)
    }

    /// Sends a message to every other node, or to all that have a capability. It waits for none.
    /// A relay's clients are left out, since anyone can be one.
    pub fn broadcast(&mut self, capability: Option<&str>, payload: &[u8]) -> Result<Broadcast> {
        let mut broadcast = Broadcast::default();
        let is_meant = |it: &Member| {
            it.name.split_once(':').is_none_or(|(peer, _)| peer != relay::PEER)
                && capability.is_none_or(|wanted| it.can(wanted))
        };
        for member in self.find_where(is_meant)? {
            broadcast.count(self.watch.cache.node.send(&member.name, payload))?;
        }
        Ok(broadcast)
    }
}

impl Source for Presence {}

impl Sealed for Presence {
    fn member(&self) -> &hive::Member {
        &self.watch.cache.node.core.member
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.watch.look(phase)
    }
}
