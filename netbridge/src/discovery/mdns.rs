//! A bridge's use of mDNS: it announces its listeners, and looks for its peers.

use std::collections::BTreeMap;

use hivesync::Key;

use super::announcement::service_for;
use super::browser::Browser;
use super::daemon::{Daemon, failure};
use crate::hub::Hub;
use crate::transport::Finding;
use crate::{Carrier, Event, Result, SECOND, Url};

const RETRY_INTERVAL: u64 = 5 * SECOND;
/// While a peer is missing the network is asked anew, with a pause that doubles between these.
const FIRST_PAUSE: u64 = 4 * SECOND;
const LONGEST_PAUSE: u64 = 64 * SECOND;

const NOT_ANNOUNCED: &str = "no hive on the local network announces its key and a carrier to dial; check that it has `announce` set, and that multicast passes between the hosts";

#[derive(Default)]
pub(super) struct Mdns {
    /// What to announce the listeners as.
    name: Option<String>,
    /// How many listeners have been announced. A bridge only ever gains them.
    announced: usize,
    /// The peers to look for, and the carriers to dial each with.
    wanted: BTreeMap<Key, Vec<Carrier>>,
    browser: Option<Browser>,
    daemon: Option<Daemon>,
    asked_at: u64,
    pause: u64,
    retry_at: u64,
    /// The last failure that was reported.
    problem: Option<String>,
}

impl Mdns {
    pub fn new(name: Option<String>) -> Self {
        Self { name, ..Self::default() }
    }

    pub fn set_wanted(&mut self, wanted: BTreeMap<Key, Vec<Carrier>>) {
        if wanted != self.wanted {
            // A new browser hears again from the hives that were of no interest before.
            self.browser = None;
            self.pause = 0;
            self.wanted = wanted;
        }
        if self.wanted.is_empty() && self.name.is_none() {
            self.daemon = None;
        }
    }

    /// The link to a peer is down, and a round of dials has begun.
    pub fn search(&mut self, key: Key, hub: &mut Hub, now: u64) {
        if !self.wanted.contains_key(&key) || self.pause == 0 {
            return;
        }
        if self.pause > FIRST_PAUSE || now >= self.asked_at + FIRST_PAUSE {
            hub.found(key, Finding::Problem(NOT_ANNOUNCED.into()));
        }
        if now >= self.asked_at + self.pause {
            self.browser = None;
        }
    }

    pub fn poll(&mut self, listeners: &[Url], hub: &mut Hub, now: u64) {
        if (self.name.is_none() && self.wanted.is_empty()) || now < self.retry_at {
            return;
        }
        if let Err(error) = self.start_what_is_missing(listeners, hub, now) {
            self.retry_at = now + RETRY_INTERVAL;
            let reason = error.to_string();
            if self.problem.replace(reason.clone()).as_ref() != Some(&reason) {
                hub.push_event(Event::NoMdns { reason });
            }
        }
        for heard in self.browser.iter().flat_map(Browser::announcements) {
            let Some(carriers) = self.wanted.get(&heard.key) else { continue };
            let usable =
                heard.addresses.into_iter().filter(|url| carriers.contains(&url.carrier()));
            hub.found(heard.key, Finding::Announced(usable.collect()));
        }
        self.browser.take_if(|browser| browser.has_ended());
    }

    fn start_what_is_missing(&mut self, listeners: &[Url], hub: &mut Hub, now: u64) -> Result<()> {
        let daemon = match &self.daemon {
            Some(daemon) => daemon,
            None => self.daemon.insert(Daemon::start()?),
        };
        if let Some(name) = &self.name {
            for address in &listeners[self.announced..] {
                daemon.0.register(service_for(name, hub.key(), address)?).map_err(failure)?;
                self.announced += 1;
                hub.push_event(Event::Announcing { name: name.clone(), address: address.clone() });
            }
        }
        if self.browser.is_none() && !self.wanted.is_empty() {
            self.browser = Some(Browser::start(daemon)?);
            self.asked_at = now;
            self.pause = (2 * self.pause).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        }
        Ok(())
    }
}
