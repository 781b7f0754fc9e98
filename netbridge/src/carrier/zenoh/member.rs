//! Membership of a Zenoh network. It has a thread, since joining blocks, and leaves its news in an inbox.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use hivesync::Key;
use zenoh::Wait;
use zenoh::key_expr::keyexpr;
use zenoh::sample::Sample;

use super::inbox::{Inbox, watch};
use super::runtime::explain;
use super::{Sighting, ZenohConfig, names};

const RETRY: Duration = Duration::from_millis(500);

pub(super) struct Member {
    pub config: ZenohConfig,
    pub key: Key,
    pub inbox: Arc<Inbox>,
    /// Each list of filters replaces the last. The bridge has gone when this ends.
    pub filter_updates: Receiver<Vec<String>>,
}

impl Member {
    /// Zenoh gives up if a client finds no router at the start, and afterwards reconnects by itself.
    pub fn run(self) {
        let mut filters = Vec::new();
        let mut told = None;
        while let Err(error) = self.join_and_watch(&mut filters) {
            let problem = explain(error);
            if told.replace(problem.clone()).as_ref() != Some(&problem) {
                self.inbox.post_joined(Err(problem));
            }
            match self.filter_updates.recv_timeout(RETRY) {
                Ok(newer) => filters = newer,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn join_and_watch(&self, filters: &mut Vec<String>) -> zenoh::Result<()> {
        let session = zenoh::open(self.config.zenoh.clone()).wait()?;
        let inbox = self.inbox.clone();
        let receive = move |sample: Sample| inbox.post_packet(sample.payload());
        let _packets =
            session.declare_subscriber(names::address(self.key)).callback(receive).wait()?;
        self.inbox.post_joined(Ok(session.clone()));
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
            let Ok(newer) = self.filter_updates.recv() else { return Ok(()) };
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
        self.inbox.change_sightings(|sightings| {
            sightings.retain(is_watched);
            // Even if none has gone, since a new peer may be among those that were already seen.
            true
        });
    }
}
