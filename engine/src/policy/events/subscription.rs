//! Stored events, a marker, and live ones.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{FileName, HiveChange, Member, Phase, WaitQueue, Waker};

use super::calls::Order;
use super::ephemeral::{EphemeralReceiver, FAR_TOPIC, parse_loss};
use super::filter::Filters;
use super::reader::{Reader, Step};
use super::revocation_watch::RevocationReader;
use super::store_client::{Settings, StoreClient};
use super::{Event, TOPIC};
use crate::membership::Core;
use crate::policy::relay;
use crate::survey::links::address_of;
use crate::waiter::sealed::Sealed;
use crate::{Error, Result, Source, Subscriber, Waiter, now_ns};

/// How many unwanted samples of one topic a look passes over.
const BATCH: usize = 256;

/// What a subscription gives.
#[derive(Debug)]
#[non_exhaustive]
pub enum Delivery {
    /// A verified event that matches.
    Event(Event),
    /// The marker: all that was stored at the start has come.
    CaughtUp,
    /// No store answers. Ephemeral events still come, and the rest go on once a store is back.
    StoreAway,
    /// Another store has taken the first one's name. Its events come from the start, and a new marker.
    Restarted,
    /// This many ephemeral events, matching or not, were lost on one of their ways here.
    Missed(u64),
    /// An event that matches was forged or damaged, or is ephemeral and breaks the [rules](super::Events::rules).
    /// This also comes when a bridge cannot carry a peer's ephemeral events at all.
    Dropped(Error),
}

/// The topics on which ephemeral events come: this hive's, its store's, and each peer's.
#[derive(Debug)]
struct Topics {
    subscribers: BTreeMap<String, Subscriber>,
    news: Option<[u64; 2]>,
    receiver: EphemeralReceiver,
    /// An event that came just after a gap. The gap is reported first.
    held: Option<Delivery>,
    /// The topic that was heard last, so that a busy one starves no other.
    turn: usize,
}

fn receive(
    receiver: &mut EphemeralReceiver,
    topic: &str,
    sample: &[u8],
    core: &Core,
    filters: &Filters,
) -> Option<Delivery> {
    let passed = sample.split_first_chunk::<16>().filter(|_| topic == FAR_TOPIC);
    let envelope = passed.map_or(sample, |(_, envelope)| envelope);
    if let Some((_, count)) = passed.and(parse_loss(envelope)) {
        return Some(Delivery::Missed(count));
    }
    let address = || match passed {
        Some((address, _)) => {
            Some(IpAddr::from(*address).to_canonical()).filter(|it| !it.is_unspecified())
        }
        None => address_of(core.member.hive(), topic),
    };
    let now = now_ns();
    match receiver.receive(envelope, |event| filters.admit(event), address, now) {
        Ok(event) => event.map(Delivery::Event),
        Err(refusal) => {
            receiver.note_refusal(core, &refusal, now);
            Some(Delivery::Dropped(refusal))
        }
    }
}

impl Topics {
    fn follow_peers(&mut self, core: &Core) -> Result<()> {
        let hive = core.member.hive();
        let news =
            Some([HiveChange::Local, HiveChange::Remote].map(|kind| hive.change_count(kind)));
        if std::mem::replace(&mut self.news, news) == news {
            return Ok(());
        }
        let peers = hive.files()?.into_iter().filter_map(|file| match file {
            FileName::Peer(peer) if peer != relay::PEER => Some(format!("{peer}:{TOPIC}")),
            _ => None,
        });
        for name in [TOPIC, FAR_TOPIC].map(String::from).into_iter().chain(peers) {
            if !self.subscribers.contains_key(&name) {
                self.subscribers.insert(name.clone(), Subscriber::open(core, &name)?);
            }
        }
        Ok(())
    }

    fn look(&mut self, core: &Core, filters: &Filters, phase: Phase) -> Result<Option<Delivery>> {
        if self.held.is_some() {
            return Ok(self.held.take());
        }
        self.follow_peers(core)?;
        let Self { subscribers, receiver, held, turn, .. } = self;
        let last = *turn;
        for is_wrapped in [false, true] {
            let topics = subscribers
                .iter_mut()
                .enumerate()
                .filter(|(index, _)| (*index <= last) == is_wrapped);
            for (index, (name, subscriber)) in topics {
                for _ in 0..BATCH {
                    if !subscriber.is_ready(phase) {
                        break;
                    }
                    let sample = match subscriber.try_recv() {
                        Ok(Some(sample)) => sample,
                        // A peer need not export the topic.
                        Ok(None) | Err(Error::Refused { .. }) => break,
                        Err(error @ Error::NotMirrored { .. }) => {
                            return Ok(Some(Delivery::Dropped(error)));
                        }
                        Err(error) => return Err(error),
                    };
                    *held = receive(receiver, name, &sample, core, filters);
                    if sample.missed() > 0 || held.is_some() {
                        *turn = index;
                        return Ok(if sample.missed() > 0 {
                            Some(Delivery::Missed(sample.missed()))
                        } else {
                            held.take()
                        });
                    }
                }
                if subscriber.is_ready(Phase::Poll) {
                    // More waits, so the caller must not fall asleep.
                    core.member.hive().notify(subscriber.wait_queue());
                }
            }
        }
        Ok(None)
    }
}

#[derive(Debug)]
struct Feed {
    core: Arc<Core>,
    filters: Filters,
    news: WaitQueue,
    /// None if no ephemeral event can match.
    topics: Option<Topics>,
    /// None if no other can.
    stored: Option<(StoreClient, Reader)>,
    /// None unless ephemeral events need tokens.
    revocations: Option<RevocationReader>,
    found: Option<Result<Delivery>>,
}

impl Feed {
    fn look(&mut self, phase: Phase) -> Result<Option<Delivery>> {
        self.core.member.check()?;
        if let Some(revocations) = &mut self.revocations {
            revocations.client.exchange.is_ready(phase);
            revocations.update(Duration::ZERO);
        }
        // Ephemeral events stay in their topics meanwhile.
        let is_held = self.revocations.as_mut().is_some_and(RevocationReader::is_awaited);
        if let Some(topics) = self.topics.as_mut().filter(|_| !is_held)
            && let Some(delivery) = topics.look(&self.core, &self.filters, phase)?
        {
            return Ok(Some(delivery));
        }
        let Some((client, reader)) = &mut self.stored else { return Ok(None) };
        client.exchange.is_ready(phase);
        Ok(match reader.step(client, Duration::ZERO) {
            Err(error) if error.reason() == Some(crate::Reason::Invalid) => {
                Some(Delivery::Dropped(error))
            }
            step => step?.map(|step| match step {
                Step::Event(event) => Delivery::Event(event),
                Step::End => Delivery::CaughtUp,
                Step::Away => Delivery::StoreAway,
                Step::Restarted => Delivery::Restarted,
            }),
        })
    }
}

impl Source for Feed {}

impl Sealed for Feed {
    fn member(&self) -> &Member {
        &self.core.member
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.news
    }

    fn listen(&self, waker: &Waker) {
        waker.listen(&self.news);
        self.topics
            .iter()
            .flat_map(|topics| topics.subscribers.values())
            .for_each(|it| it.listen(waker));
        if let Some((client, _)) = &self.stored {
            client.exchange.listen(waker);
        }
        if let Some(revocations) = &self.revocations {
            revocations.client.exchange.listen(waker);
        }
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        if self.found.is_none() {
            self.found =
                self.look(if phase == Phase::Spin { Phase::Poll } else { phase }).transpose();
        }
        self.found.is_some()
    }
}

/// Receives the events that match: first the stored ones in order of time, then [a
/// marker](Delivery::CaughtUp), and then new ones as the store accepts them. None is left out or
/// repeated, however slowly they are read and even if the store restarts. Only an event that is
/// replaced or expires before its turn is skipped.
///
/// While its store is away, it reads from any other in reach, and passes over what it has given.
/// That is exact within the last 262,144 events.
///
/// Ephemeral events are delivered at once, even before the marker. They come from this hive, from
/// its peers, and through stores from hives further away.
#[derive(Debug)]
pub struct Subscription {
    feed: Feed,
    /// Made by the first wait.
    waiter: Option<Waiter>,
}

impl Subscription {
    pub(super) fn open(core: &Arc<Core>, settings: &Settings, filters: Filters) -> Result<Self> {
        let mut rules = settings.rules.clone();
        let revocations = (filters.want(true) && !rules.roots.is_empty())
            .then(|| {
                RevocationReader::open(core, settings, rules.roots.clone(), rules.ensure_ledger())
            })
            .transpose()?;
        let mut topics = filters.want(true).then(|| {
            let news = Default::default();
            Topics {
                subscribers: Default::default(),
                news,
                receiver: EphemeralReceiver::new(rules),
                held: Default::default(),
                turn: Default::default(),
            }
        });
        if let Some(topics) = &mut topics {
            topics.follow_peers(core)?;
        }
        let client = filters.want(false).then(|| StoreClient::open(core, settings)).transpose()?;
        let stored = client.map(|client| {
            let reader = Reader::new(&client, filters.clone(), Order::Following);
            (client, reader)
        });
        let found = stored.is_none().then_some(Ok(Delivery::CaughtUp));
        let news = core.member.hive().change_queue();
        Ok(Self {
            feed: Feed { core: core.clone(), filters, news, topics, stored, revocations, found },
            waiter: None,
        })
    }

    /// The next delivery, if one is waiting.
    pub fn try_next(&mut self) -> Result<Option<Delivery>> {
        self.feed.is_ready(Phase::Poll);
        self.feed.found.take().transpose()
    }

    /// Waits for the next delivery. A store's refusal is an error, and it asks again a second later.
    pub fn next(&mut self, timeout: Duration) -> Result<Delivery> {
        let waiter = match &mut self.waiter {
            Some(waiter) => waiter,
            unmade => unmade.insert(Waiter::new(&self.feed.core)?),
        };
        waiter.wait(&mut [&mut self.feed], timeout)?;
        self.feed.found.take().unwrap_or(Err(Error::TimedOut))
    }
}

impl Source for Subscription {}

impl Sealed for Subscription {
    fn member(&self) -> &Member {
        self.feed.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        self.feed.wait_queue()
    }

    fn listen(&self, waker: &Waker) {
        self.feed.listen(waker);
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.feed.is_ready(phase)
    }
}
