//! The state machine that takes from one other store what this one lacks.
//!
//! At first it knows nothing of the other, and compares ranges of marks. That leaves it level with one of the
//! other's numbers, and from then on it asks only for the marks past that. Either way it then fetches
//! those events that it neither holds nor is getting from elsewhere.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};

use super::super::Head;
use super::super::calls::{Download, Load, Mark, READ};
use super::mark::rank;
use super::snapshots::Snapshot;
use crate::{Reason, Result, stf};

pub(super) const COMPARE: &str = "events/compare";
pub(super) const SINCE: &str = "events/since";
pub(super) const FETCH: &str = "events/fetch";

/// The most marks in one reply or fetch.
pub(super) const MAX_MARKS: usize = 1536;
/// It learns of no more while so many wait.
const MAX_WANTED: usize = 4 * MAX_MARKS;
/// An event that one store has not given in this time may be fetched from another.
const CLAIM_NS: u64 = 5_000_000_000;

/// The number of a store's last event, and its head.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Hello(pub i64, pub Head);

/// The time before which nothing is compared, and a message of the negentropy protocol.
pub(super) type Compare<'a> = (u64, &'a Bytes);
/// The number that the store was at, and its message.
pub(super) type Compared = (i64, ByteBuf);

/// The events that are on their way from some store, each with when to stop counting on that.
#[derive(Debug, Default)]
pub(super) struct Claims(pub HashMap<Mark, u64>);

/// This store, as catching up sees it.
pub(super) trait Local {
    fn head(&self) -> Head;
    fn horizon_ns(&self) -> u64;
    fn holds(&self, mark: &Mark) -> Result<bool>;
    /// None while one is being loaded.
    fn snapshot(&mut self) -> Result<Option<Arc<Snapshot>>>;
}

#[derive(Debug)]
struct Comparison {
    /// The same throughout, or the ranges would not fit.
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
    Fetch(Vec<Mark>),
    Read,
}

#[derive(Debug, Default)]
pub(super) struct CatchUp {
    pub heard: Option<Hello>,
    /// All that the other had at this number is here, or wanted.
    level: Option<i64>,
    comparison: Option<Comparison>,
    wanted: VecDeque<Mark>,
    download: Option<Download>,
    asked: Option<Question>,
    /// How many events the last reply had room for.
    fitted: usize,
}

impl CatchUp {
    /// The method and arguments of the next call, if there is one to make.
    pub fn next(
        &mut self,
        local: &mut impl Local,
        claims: &mut Claims,
        now: u64,
    ) -> Result<Option<(&'static str, Vec<u8>)>> {
        let (None, Some(Hello(newest, head))) = (&self.asked, self.heard) else { return Ok(None) };
        let (question, method, arguments) = if let Some(download) = &self.download {
            claims.0.insert(download.mark, now + CLAIM_NS);
            (Question::Read, READ, stf::to_bytes(&download.next(&[]))?)
        } else if let Some(marks) = self.choose(local, claims, now)? {
            let arguments = stf::to_bytes(&marks)?;
            (Question::Fetch(marks), FETCH, arguments)
        } else if self.wanted.len() >= MAX_WANTED {
            return Ok(None);
        } else if head == local.head() {
            (self.level, self.comparison) = (self.level.max(Some(newest)), None);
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

    /// Claims the next few that are wanted. Those that others have claimed stay wanted, in case that fails.
    fn choose(
        &mut self,
        local: &impl Local,
        claims: &mut Claims,
        now: u64,
    ) -> Result<Option<Vec<Mark>>> {
        let (most, horizon_ns) =
            ((self.fitted + self.fitted / 8).clamp(16, MAX_MARKS), local.horizon_ns());
        let (mut chosen, mut left) = (Vec::new(), self.wanted.len());
        while chosen.len() < most
            && left > 0
            && let Some(mark) = self.wanted.pop_front()
        {
            left -= 1;
            if claims.0.get(&mark).is_some_and(|&until| now < until) {
                self.wanted.push_back(mark);
            } else if rank(&mark) >= horizon_ns && !local.holds(&mark)? {
                claims.0.insert(mark, now + CLAIM_NS);
                chosen.push(mark);
            }
        }
        Ok(Some(chosen).filter(|chosen| !chosen.is_empty()))
    }

    /// Takes the reply to the last call, and returns the events that have come. Their claims stay.
    pub fn answered(&mut self, reply: &[u8], claims: &mut Claims) -> Result<Vec<(Mark, Vec<u8>)>> {
        let mut events = Vec::new();
        match self.asked.take() {
            Some(Question::Compare) => self.compared(stf::from_bytes(reply)?)?,
            Some(Question::Since) => {
                let (marks, level): (Vec<Mark>, i64) = stf::from_bytes(reply)?;
                if Some(level) <= self.level {
                    return Err(
                        Reason::Invalid.because("it has announced events that it does not list")
                    );
                }
                self.wanted.extend(marks);
                self.level = Some(level);
            }
            Some(Question::Fetch(marks)) => {
                let (load, asked): (Load, _) = (stf::from_bytes(reply)?, marks.len());
                let mut marks = marks.into_iter();
                events.extend(
                    load.events
                        .into_iter()
                        .zip(&mut marks)
                        .map(|(event, mark)| (mark, event.into_vec())),
                );
                self.download =
                    load.large.and_then(|(_, len)| Some(Download::new((marks.next()?, len))));
                if marks.len() == asked {
                    return Err(Reason::Invalid
                        .because("it gives none of the events that it was asked for"));
                }
                self.fitted =
                    if marks.len() == 0 { self.fitted.max(2 * asked) } else { events.len() };
                for mark in marks.rev() {
                    claims.0.remove(&mark);
                    self.wanted.push_front(mark);
                }
            }
            Some(Question::Read) => {
                events
                    .extend(self.download.as_mut().and_then(|it| Some((it.mark, it.add(reply)?))));
                self.download.take_if(|_| !events.is_empty());
            }
            None => {}
        }
        events
            .extract_if(.., |(_, event)| event.is_empty())
            .for_each(|(mark, _)| _ = claims.0.remove(&mark));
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

    /// Forgets all but the other's head, after something has been lost, and lets others fetch what it was.
    pub fn start_over(&mut self, claims: &mut Claims) {
        let old = std::mem::replace(self, Self { heard: self.heard, ..Self::default() });
        let asked = if let Some(Question::Fetch(marks)) = old.asked { marks } else { Vec::new() };
        asked
            .iter()
            .chain(old.download.as_ref().map(|it| &it.mark))
            .for_each(|mark| _ = claims.0.remove(mark));
    }
}
