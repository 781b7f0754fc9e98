//! Runs the lookups of a bridge's peers. It has no thread and no socket until one needs them.

use std::collections::BTreeMap;

use super::mdns::Mdns;
use super::srv_lookups::SrvLookups;
use crate::hub::Hub;
use crate::{Carrier, Config, Lookup, Peer, Url};

pub(crate) struct Finder {
    /// What the bridge can dial with.
    carriers: Vec<Carrier>,
    mdns: Mdns,
    srv: SrvLookups,
}

impl Finder {
    pub fn new(config: &Config, carriers: Vec<Carrier>) -> Self {
        let mdns = Mdns::new(config.announced_name.clone());
        let srv = SrvLookups::new(config.dns_servers.clone(), carriers.clone());
        let mut finder = Self { carriers, mdns, srv };
        finder.set_peers(&config.peers);
        finder
    }

    pub fn set_peers(&mut self, peers: &[Peer]) {
        let mut by_mdns = BTreeMap::<_, Vec<_>>::new();
        let mut domains = BTreeMap::new();
        for peer in peers {
            for lookup in &peer.lookups {
                match lookup {
                    Lookup::Mdns(only) => {
                        let suits = |carrier: &&Carrier| only.is_none_or(|only| only == **carrier);
                        let carriers = self.carriers.iter().filter(suits);
                        by_mdns.entry(peer.key).or_default().extend(carriers);
                    }
                    Lookup::Srv(domain) => _ = domains.insert(peer.key, domain.clone()),
                }
            }
        }
        self.mdns.set_wanted(by_mdns);
        self.srv.set_domains(domains);
    }

    /// Begins the lookups that the hub asks for, and tells it what has been found. The threads that
    /// do the work wake nobody, so call this often.
    #[cold]
    pub fn poll(&mut self, listeners: &[Url], hub: &mut Hub, now: u64) {
        while let Some(key) = hub.next_search() {
            self.mdns.search(key, hub, now);
            self.srv.search(key, hub, now);
        }
        self.mdns.poll(listeners, hub, now);
        self.srv.poll(hub, now);
    }
}
