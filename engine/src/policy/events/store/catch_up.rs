//! The state machine that fetches from another store the events that this one lacks.
//!
//! At first it knows nothing of the other store, and compares ranges of event keys. Afterwards it
//! is up to date with one of the other's event numbers, and asks only for the keys after that. In
//! both phases it fetches the events that it neither has nor is fetching from elsewhere.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};

use super::super::Head;
use super::super::calls::{Download, EventKey, Load, READ};
use super::event_key::rank;
use super::snapshots::Snapshot;
use crate::{Reason, Result, stf};

pub(super) const COMPARE: &str = "events/compare";
pub(super) const SINCE: &str = "events/since";
pub(super) const FETCH: &str = "events/fetch";

/// The most keys in one reply or fetch.
pub(super) const MAX_MARKS: usize = 1536;
/// It learns of no more while so many wait.
const MAX_WANTED: usize = 4 * MAX_MARKS;
/// An event that one store has not given in this time may be fetched from another.
const CLAIM_NS: u64 = 5_000_000_000;

/// How soon a store that has had no good copy of a damaged event is asked again.
const MEND_AGAIN_NS: u64 = 600_000_000_000;

/// The number of a store's last event, and its head.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Hello(pub i64, pub Head);

/// The time before which nothing is compared, and a message of the negentropy protocol.
pub(super) type Compare<'a> = (u64, &'a Bytes);
/// The number that the store was at, and its message.
pub(super) type Compared = (i64, ByteBuf);

/// The events that are being fetched from some store, each with the time when that fetch counts as
/// failed.
#[derive(Debug, Default)]
pub(super) struct Claims(pub HashMap<EventKey, u64>);

/// This store, as catching up sees it.
pub(super) trait Local {
    fn head(&self) -> Head;
    fn horizon_ns(&self) -> u64;
    /// Whether it has an event, and knows of no damage to it.
    fn holds(&self, event_key: &EventKey) -> Result<bool>;
    /// None while one is being loaded.
    fn snapshot(&mut self) -> Result<Option<Arc<Snapshot>>>;
}

#[derive(Debug)]
struct Comparison {
    /// One snapshot is used for the whole comparison, since the ranges must stay the same.
    own: Arc<Snapshot>,
    horizon_ns: u64,
    message: Vec<u8>,
    /// The lowest number that the other has answered from.
    level: i64,
}

#[derive(Debug)]
enum Question {
    Compare,
    Since,
    Fetch(Vec<EventKey>),
    Read,
}

#[derive(Debug, Default)]
pub(super) struct CatchUp {
    pub heard: Option<Hello>,
    /// Every event that the other store had at this number is either here or wanted.
    level: Option<i64>,
    comparison: Option<Comparison>,
    wanted: VecDeque<EventKey>,
    download: Option<Download>,
    asked: Option<Question>,
    /// How many events the last reply had room for.
    fitted: usize,
    /// The damaged events that it has lately wanted of the other store, and until when that counts.
    asked_to_mend: HashSet<EventKey>,
    mend_again_at: u64,
}

impl CatchUp {
    /// Wants copies of events that are damaged here.
    pub fn mend(&mut self, damaged: &HashSet<EventKey>, now: u64) {
        if now >= self.mend_again_at && self.wanted.is_empty() {
            self.mend_again_at = now + MEND_AGAIN_NS;
            self.asked_to_mend.clear();
        }
        self.asked_to_mend.retain(|event_key| damaged.contains(event_key));
        self.wanted
            .extend(damaged.iter().filter(|&&event_key| self.asked_to_mend.insert(event_key)));
    }

    /// The method and arguments of the next call, if there is one to make.
    pub fn next(
        &mut self,
        local: &mut impl Local,
        claims: &mut Claims,
        now: u64,
    ) -> Result<Option<(&'static str, Vec<u8>)>> {
        let (None, Some(Hello(newest, head))) = (&self.asked, self.heard) else { return Ok(None) };
        let (question, method, arguments) = if let Some(download) = &self.download {
            claims.0.insert(download.event_key, now + CLAIM_NS);
            (Question::Read, READ, stf::to_bytes(&download.next(&[]))?)
        } else if let Some(event_keys) = self.choose(local, claims, now)? {
            let arguments = stf::to_bytes(&event_keys)?;
            (Question::Fetch(event_keys), FETCH, arguments)
        } else if self.wanted.len() >= MAX_WANTED {
            return Ok(None);
        } else if head == local.head() {
            self.level = self.level.max(Some(newest));
            self.comparison = None;
            return Ok(None);
        } else if let Some(level) = self.level {
            if level >= newest {
                return Ok(None);
            }
            (Question::Since, SINCE, stf::to_bytes(&level)?)
        } else {
            let Some(it) = self.comparison(local)? else { return Ok(None) };
            let compare: Compare<'_> = (it.horizon_ns, Bytes::new(&it.message));
            (Question::Compare, COMPARE, stf::to_bytes(&compare)?)
        };
        self.asked = Some(question);
        Ok(Some((method, arguments)))
    }

    fn comparison(&mut self, local: &mut impl Local) -> Result<Option<&Comparison>> {
        if self.comparison.is_none()
            && let Some(own) = local.snapshot()?
        {
            let horizon_ns = local.horizon_ns();
            self.comparison = Some(Comparison {
                message: own.open(horizon_ns)?,
                own,
                horizon_ns,
                level: i64::MAX,
            });
        }
        Ok(self.comparison.as_ref())
    }

    /// Claims the next few wanted events. Those that another fetch has claimed stay wanted, in case
    /// it fails.
    fn choose(
        &mut self,
        local: &impl Local,
        claims: &mut Claims,
        now: u64,
    ) -> Result<Option<Vec<EventKey>>> {
        let most = (self.fitted + self.fitted / 8).clamp(16, MAX_MARKS);
        let horizon_ns = local.horizon_ns();
        let mut chosen = Vec::new();
        let mut left = self.wanted.len();
        while chosen.len() < most
            && left > 0
            && let Some(event_key) = self.wanted.pop_front()
        {
            left -= 1;
            if claims.0.get(&event_key).is_some_and(|&until| now < until) {
                self.wanted.push_back(event_key);
            } else if rank(&event_key) >= horizon_ns && !local.holds(&event_key)? {
                claims.0.insert(event_key, now + CLAIM_NS);
                chosen.push(event_key);
            }
        }
        Ok(Some(chosen).filter(|chosen| !chosen.is_empty()))
    }

    /// Takes the reply to the last call, and returns the events that have come. Their claims stay.
    pub fn answered(
        &mut self,
        reply: &[u8],
        claims: &mut Claims,
    ) -> Result<Vec<(EventKey, Vec<u8>)>> {
        let mut events = Vec::new();
        match self.asked.take() {
            Some(Question::Compare) => self.compared(stf::from_bytes(reply)?)?,
            Some(Question::Since) => {
                let (event_keys, level): (Vec<EventKey>, i64) = stf::from_bytes(reply)?;
                if Some(level) <= self.level {
                    return Err(
                        Reason::Invalid.because("it has announced events that it does not list")
                    );
                }
                self.wanted.extend(event_keys);
                self.level = Some(level);
            }
            Some(Question::Fetch(event_keys)) => {
                let (load, asked): (Load, _) = (stf::from_bytes(reply)?, event_keys.len());
                let mut event_keys = event_keys.into_iter();
                events.extend(
                    load.events
                        .into_iter()
                        .zip(&mut event_keys)
                        .map(|(event, event_key)| (event_key, event.into_vec())),
                );
                self.download =
                    load.large.and_then(|(_, len)| Some(Download::new(event_keys.next()?, len)));
                if event_keys.len() == asked {
                    return Err(Reason::Invalid
                        .because("it gives none of the events that it was asked for"));
                }
                self.fitted =
                    if event_keys.len() == 0 { self.fitted.max(2 * asked) } else { events.len() };
                for event_key in event_keys.rev() {
                    claims.0.remove(&event_key);
                    self.wanted.push_front(event_key);
                }
            }
            Some(Question::Read) => {
                events.extend(
                    self.download.as_mut().and_then(|it| Some((it.event_key, it.add(reply)?))),
                );
                self.download.take_if(|_| !events.is_empty());
            }
            None => {}
        }
        events
            .extract_if(.., |(_, event)| event.is_empty())
            .for_each(|(event_key, _)| _ = claims.0.remove(&event_key));
        Ok(events)
    }

    fn compared(&mut self, (level, answer): Compared) -> Result<()> {
        let Some(mut comparison) = self.comparison.take() else { return Ok(()) };
        let (missing, next) = comparison.own.conclude(comparison.horizon_ns, &answer)?;
        self.wanted.extend(missing);
        comparison.level = comparison.level.min(level);
        match next {
            Some(message) => self.comparison = Some(Comparison { message, ..comparison }),
            None => self.level = Some(comparison.level),
        }
        Ok(())
    }

    /// After a failure, forgets everything but the other's head, and releases its claims for other
    /// stores to fetch.
    pub fn start_over(&mut self, claims: &mut Claims) {
        let old = std::mem::replace(self, Self { heard: self.heard, ..Self::default() });
        let asked =
            if let Some(Question::Fetch(event_keys)) = old.asked { event_keys } else { Vec::new() };
        asked
            .iter()
            .chain(old.download.as_ref().map(|it| &it.event_key))
            .for_each(|event_key| _ = claims.0.remove(event_key));
    }
}
