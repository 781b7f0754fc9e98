//! Membership of a Zenoh network. It has a thread, since joining blocks, and leaves its news in an inbox.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use hivesync::Key;
use socket2::Socket;
use zenoh::bytes::ZBytes;
use zenoh::key_expr::keyexpr;
use zenoh::pubsub::Subscriber;
use zenoh::sample::{Sample, SampleKind};
use zenoh::{Session, Wait};

use super::{Sighting, ZenohConfig, explain, names};

/// Further ones are not seen.
const MAX_SIGHTINGS: usize = 65_536;
/// While the bridge is this far behind, packets are dropped, as a socket would drop them.
const MAX_WAITING_BYTES: usize = 16 << 20;
const MAX_PACKET_BYTES: usize = 16 << 10;
const RETRY: Duration = Duration::from_millis(500);

/// What the bridge has yet to be told.
#[derive(Default)]
pub(super) struct News {
    /// One after another, each with its length in `lengths`.
    pub bytes: Vec<u8>,
    pub lengths: Vec<usize>,
    pub sightings_changed: bool,
    pub joined: Option<Result<Session, String>>,
}

#[derive(Default)]
struct State {
    news: News,
    sightings: BTreeSet<Sighting>,
    has_rung: bool,
}

pub(super) struct Inbox {
    state: Mutex<State>,
    doorbell: Option<Socket>,
}

impl Inbox {
    pub fn new(doorbell: Option<Socket>) -> Arc<Self> {
        Arc::new(Self { state: Mutex::default(), doorbell })
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn post(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.lock();
        change(&mut state);
        let has_rung = std::mem::replace(&mut state.has_rung, true);
        drop(state);
        if let Some(doorbell) = self.doorbell.as_ref().filter(|_| !has_rung) {
            // It fails only when the bridge has gone.
            let _ = doorbell.send_with_flags(&[0], libc::MSG_NOSIGNAL);
        }
    }

    fn post_packet(&self, packet: &ZBytes) {
        self.post(|State { news, .. }| {
            let waiting = news.bytes.len() + size_of_val(&news.lengths[..]);
            if packet.len() <= MAX_PACKET_BYTES && waiting < MAX_WAITING_BYTES {
                packet.slices().for_each(|slice| news.bytes.extend_from_slice(slice));
                news.lengths.push(packet.len());
            }
        });
    }

    /// Gives the news in place of `empty`, whose buffers it uses next.
    pub fn swap(&self, empty: &mut News) {
        let mut state = self.lock();
        state.has_rung = false;
        std::mem::swap(&mut state.news, empty);
    }

    pub fn sightings(&self) -> BTreeSet<Sighting> {
        self.lock().sightings.clone()
    }
}

/// Keeps the inbox's sightings up to date with the tokens that match.
pub(super) fn watch(
    session: &Session,
    filter: &str,
    inbox: &Arc<Inbox>,
) -> zenoh::Result<Subscriber<()>> {
    let inbox = inbox.clone();
    let note = move |token: Sample| {
        let Some(hive) = Sighting::parse(token.key_expr()) else { return };
        inbox.post(|State { news, sightings, .. }| {
            news.sightings_changed |= match token.kind() {
                SampleKind::Put => sightings.len() < MAX_SIGHTINGS && sightings.insert(hive),
                SampleKind::Delete => sightings.remove(&hive),
            };
        });
    };
    session.liveliness().declare_subscriber(filter.to_owned()).history(true).callback(note).wait()
}

pub(super) struct Member {
    pub config: ZenohConfig,
    pub key: Key,
    pub inbox: Arc<Inbox>,
    /// Each list of filters replaces the last. The bridge has gone when this ends.
    pub orders: Receiver<Vec<String>>,
}

impl Member {
    /// Zenoh gives up if a client finds no router at the start, and afterwards reconnects by itself.
    pub fn run(self) {
        let (mut filters, mut told) = (Vec::new(), None);
        while let Err(error) = self.attend(&mut filters) {
            let problem = explain(error);
            if told.replace(problem.clone()).as_ref() != Some(&problem) {
                self.inbox.post(|state| state.news.joined = Some(Err(problem)));
            }
            match self.orders.recv_timeout(RETRY) {
                Ok(newer) => filters = newer,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn attend(&self, filters: &mut Vec<String>) -> zenoh::Result<()> {
        let (session, inbox) = (zenoh::open(self.config.zenoh.clone()).wait()?, self.inbox.clone());
        let receive = move |sample: Sample| inbox.post_packet(sample.payload());
        let _packets =
            session.declare_subscriber(names::address(self.key)).callback(receive).wait()?;
        self.inbox.post(|state| state.news.joined = Some(Ok(session.clone())));
        // Last, so that whoever sees it can call.
        let token = Sighting { name: self.config.name.clone(), key: self.key }.token();
        let _token = session.liveliness().declare_token(token).wait()?;
        let mut watching = BTreeMap::new();
        loop {
            let mut earlier = std::mem::take(&mut watching);
            for filter in filters.iter() {
                let subscriber = earlier
                    .remove(filter)
                    .map_or_else(|| watch(&session, filter, &self.inbox), Ok)?;
                watching.insert(filter.clone(), subscriber);
            }
            drop(earlier);
            self.forget_all_but(filters);
            let Ok(newer) = self.orders.recv() else { return Ok(()) };
            *filters = newer;
        }
    }

    /// The leaving of a hive that no filter matches would go unheard.
    fn forget_all_but(&self, filters: &[String]) {
        let filters: Vec<_> = filters.iter().flat_map(keyexpr::new).collect();
        let is_watched = |hive: &Sighting| {
            keyexpr::new(&hive.token())
                .is_ok_and(|token| filters.iter().any(|it| it.includes(token)))
        };
        self.inbox.post(|state| {
            state.sightings.retain(is_watched);
            state.news.sightings_changed = true;
        });
    }
}
