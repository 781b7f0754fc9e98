//! Looks SRV records up without blocking the bridge, and keeps them for their time to live.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::thread::JoinHandle;

use hivesync::Key;

use super::srv::{self, Listing};
use crate::hub::Hub;
use crate::transport::Finding;
use crate::{Carrier, SECOND};

/// Further lookups wait their turn.
const MAX_THREADS: usize = 16;
/// The bounds on how long an answer is kept. A failure is kept for the least.
const LEAST_TTL: u64 = 2 * SECOND;
const GREATEST_TTL: u64 = 300 * SECOND;

struct Entry {
    domain: String,
    /// The last answer. It outlasts its time to live while no server answers.
    listing: Listing,
    /// `u64::MAX` while a lookup waits or runs.
    expires_at: u64,
}

struct Running {
    key: Key,
    domain: String,
    thread: JoinHandle<Result<Listing, String>>,
}

pub(super) struct SrvLookups {
    /// Empty for the system's.
    servers: Vec<SocketAddr>,
    carriers: Vec<Carrier>,
    entries: BTreeMap<Key, Entry>,
    waiting: VecDeque<Key>,
    running: Vec<Running>,
}

impl SrvLookups {
    pub fn new(servers: Vec<SocketAddr>, carriers: Vec<Carrier>) -> Self {
        let (entries, waiting, running) = Default::default();
        Self { servers, carriers, entries, waiting, running }
    }

    pub fn set_domains(&mut self, domains: BTreeMap<Key, String>) {
        self.entries.retain(|key, entry| domains.get(key) == Some(&entry.domain));
        for (key, domain) in domains {
            let entry = Entry { domain, listing: Listing::default(), expires_at: 0 };
            self.entries.entry(key).or_insert(entry);
        }
    }

    /// The link to a peer is down, and a round of dials has begun.
    pub fn search(&mut self, key: Key, hub: &mut Hub, now: u64) {
        let Some(entry) = self.entries.get_mut(&key) else { return };
        if now >= entry.expires_at {
            entry.expires_at = u64::MAX;
            self.waiting.push_back(key);
        } else {
            // The weights are drawn anew for each round.
            hub.found(key, Finding::Listed(entry.listing.in_order(&mut fastrand::Rng::new())));
        }
    }

    pub fn poll(&mut self, hub: &mut Hub, now: u64) {
        while let Some(index) = self.running.iter().position(|it| it.thread.is_finished()) {
            let Running { key, domain, thread } = self.running.swap_remove(index);
            let outcome = thread.join().unwrap_or_else(|_| Err("its lookup has failed".into()));
            self.finish(key, &domain, outcome, hub, now);
        }
        while self.running.len() < MAX_THREADS
            && let Some(key) = self.waiting.pop_front()
        {
            let Some(domain) = self.entries.get(&key).map(|it| it.domain.clone()) else { continue };
            let (name, carriers, servers) =
                (domain.clone(), self.carriers.clone(), self.servers.clone());
            let builder = std::thread::Builder::new().name("hivesync-srv".into());
            match builder.spawn(move || srv::look_up(&name, &carriers, servers)) {
                Ok(thread) => self.running.push(Running { key, domain, thread }),
                Err(cause) => {
                    let problem = format!("no thread could look it up: {cause}");
                    self.finish(key, &domain, Err(problem), hub, now);
                }
            }
        }
    }

    fn finish(
        &mut self,
        key: Key,
        domain: &str,
        outcome: Result<Listing, String>,
        hub: &mut Hub,
        now: u64,
    ) {
        let Some(entry) = self.entries.get_mut(&key).filter(|it| it.domain == domain) else {
            return;
        };
        let problem = match outcome {
            Ok(listing) => {
                let ttl = u64::from(listing.ttl_seconds) * SECOND;
                entry.expires_at = now + ttl.clamp(LEAST_TTL, GREATEST_TTL);
                entry.listing = listing;
                let urls = entry.listing.in_order(&mut fastrand::Rng::new());
                let problem = urls.is_empty().then(|| {
                    format!("DNS lists no address for it; add an SRV record such as _hivesync._tcp.{domain}, whose target has an address")
                });
                hub.found(key, Finding::Listed(urls));
                problem
            }
            Err(problem) => {
                entry.expires_at = now + LEAST_TTL;
                Some(problem)
            }
        };
        if let Some(problem) = problem {
            hub.found(key, Finding::Problem(format!("srv://{domain}: {problem}")));
        }
    }
}
