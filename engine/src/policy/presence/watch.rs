//! The handle that watches who is there.

use std::collections::BTreeMap;
use std::time::Duration;

use hivesync_shm::hive::{self, AuditTimer, Channel, FileName, News, Patience, PeerView, Phase};

use super::roll::{Roll, Stay};
use super::{Member, Notice};
use crate::advert::Advert;
use crate::gateway::is_bridge;
use crate::name::{HELPER, is_numbered};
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
    pub(super) fn count<T>(&mut self, outcome: Result<T>) -> Result<()> {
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

/// Who is there, kept until the hive has news or a node that it lists has died.
#[derive(Debug)]
struct Census {
    node: Node,
    news: Option<[u64; 2]>,
    present: BTreeMap<Stay, Member>,
    /// Whether the roll has yet to hear of the last count.
    is_new: bool,
}

impl Census {
    fn refresh(&mut self, looks_for_deaths: bool) -> Result<()> {
        let own = &self.node.core.member;
        own.check()?;
        let hive = own.hive();
        let news = Some([News::Local, News::Remote].map(|kind| hive.news(kind)));
        if news == self.news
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
        present.retain(|_, member| {
            !member
                .name
                .rsplit(':')
                .next()
                .is_some_and(|name| is_bridge(name) || is_numbered(name, HELPER))
        });
        (self.present, self.news, self.is_new) = (present, news, true);
        Ok(())
    }
}

/// The other nodes of this hive and of its peers. It gives a [`Notice`] for each that is there, and
/// then for each change. One that comes and goes between two looks is not noticed.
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
    channel: Channel,
    patience: Patience,
}

#[derive(Debug)]
struct Watch {
    census: Census,
    roll: Roll,
    audits: AuditTimer,
    error: Option<Error>,
}

impl Watch {
    fn look(&mut self, phase: Phase) -> bool {
        if self.roll.notices.is_empty() && self.error.is_none() {
            phase.linger(|| false);
            self.error = self.census.refresh(self.audits.is_due(phase)).err();
            if std::mem::take(&mut self.census.is_new) {
                self.roll.update(self.census.present.clone());
            }
        }
        !self.roll.notices.is_empty() || self.error.is_some()
    }

    fn take(&mut self) -> Result<Option<Notice>> {
        self.error.take().map_or_else(|| Ok(self.roll.notices.pop_front()), Err)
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
        let census =
            Census { node: node.clone(), news: None, present: BTreeMap::new(), is_new: false };
        let (roll, audits, error) = Default::default();
        let (channel, patience) =
            (node.core.member.hive().news_channel(), node.core.patience.clone());
        Ok(Self { watch: Watch { census, roll, audits, error }, turn: 0, channel, patience })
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
        let Self { watch, channel, patience, .. } = self;
        patience.wait(channel.signal(), timeout, |phase| watch.look(phase).then_some(()));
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

    pub(super) fn find_where(&mut self, wanted: impl Fn(&Member) -> bool) -> Result<Vec<Member>> {
        self.watch.census.refresh(true)?;
        let mut found: Vec<_> =
            self.watch.census.present.values().filter(|it| wanted(it)).cloned().collect();
        found.sort_by(|left, right| left.name.cmp(&right.name));
        found.dedup_by(|left, right| left.name == right.name);
        Ok(found)
    }

    /// Gives `attempt` one after another of those with a capability, until one is neither full nor
    /// gone. Those of this hive come first, and each time another of them.
    pub(super) fn with_any<T>(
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
        let hive = self.watch.census.node.core.member.hive().label().clone();
        let mut failure = Error::NobodyCan { capability: capability.into(), hive };
        for member in near.into_iter().chain(far) {
            match attempt(&self.watch.census.node, &member) {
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
            broadcast.count(self.watch.census.node.send(&member.name, payload))?;
        }
        Ok(broadcast)
    }
}

impl Source for Presence {}

impl Sealed for Presence {
    fn channel(&self) -> (&hive::Member, &Channel) {
        (&self.watch.census.node.core.member, &self.channel)
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.watch.look(phase)
    }
}
