//! What a hub knows of each peer, link or no link, and when to dial it.

use std::collections::BTreeSet;

use hivesync::gateway::{PeerFile, Report};
use hivesync::policy::tokens::Token;
use hivesync::survey::LinkCounts;
use hivesync_codec::link::CloseReason;

use super::{Ending, Hub, Wire};
use crate::peer::check_peers;
use crate::session::Imports;
use crate::{MILLISECOND, Peer, Result, SECOND};

const FIRST_PAUSE: u64 = 50 * MILLISECOND;
const LONGEST_PAUSE: u64 = 2 * SECOND;

#[derive(Debug)]
pub(super) struct PeerState {
    pub config: Peer,
    /// The token of its link, if one is required.
    pub pass: Option<Token>,
    pub file: PeerFile,
    pub counts: LinkCounts,
    pub imports: Imports,
    /// The link that is up.
    pub link: Option<Wire>,
    /// This side's call, until that is up or has failed.
    pub call: Option<Wire>,
    pub dial_at: u64,
    /// Since the last link that lasted.
    pub failures: usize,
    pub address: String,
    pub problem: String,
    /// The reasons for failed calls that have been reported since the last link.
    pub told: BTreeSet<String>,
    /// Whether its key has a token on the Zenoh network.
    pub is_sighted: bool,
    /// Whether a node that is always to be in its reach is exported to it.
    pub is_kept: bool,
    /// Whether its last call was to another address, so that Zenoh is still to be tried.
    pub has_zenoh_left: bool,
}

impl PeerState {
    /// Waits longer after each failure, and never as long as another that failed with it.
    pub fn back_off(&mut self, now: u64, random: &mut fastrand::Rng) {
        let pause = LONGEST_PAUSE.min(FIRST_PAUSE << self.failures.min(8));
        (self.dial_at, self.failures) = (now + random.u64(pause / 2..=pause), self.failures + 1);
    }

    pub fn report(&self, round_trip_ns: Option<u64>) {
        let Self { address, problem, counts, .. } = self;
        Report { key: self.config.key, round_trip_ns, address, problem, counts }.write(&self.file);
    }
}

impl Hub {
    /// The number of the peer that has this key.
    pub(crate) fn peer_with(&self, key: hivesync::Key) -> Option<u64> {
        self.peers.iter().find(|(_, peer)| peer.config.key == key).map(|(id, _)| *id)
    }

    /// Replaces the peers. A link stays up unless its peer's key, addresses or exports change.
    pub fn set_peers(&mut self, peers: Vec<Peer>) -> Result<()> {
        check_peers(&peers, self.key, self.linger.is_some())?;
        let id_of = |hub: &Self, name: &str| hub.peer_ids.get(name).copied();
        let newcomers = peers.iter().filter(|peer| id_of(self, &peer.name).is_none());
        let files = newcomers.map(|peer| self.shared.gateway.peer_file(&peer.name));
        let mut files = files.collect::<Result<Vec<_>, _>>()?.into_iter();

        let stays = |old: &Peer| peers.iter().any(|new| new.name == old.name);
        let gone = self.peers.iter().filter(|(_, it)| !stays(&it.config)).map(|(id, _)| *id);
        for id in gone.collect::<Vec<_>>() {
            self.remove_peer(id, CloseReason::NOT_ALLOWED, "it is no longer a peer");
        }
        for config in peers {
            match id_of(self, &config.name) {
                Some(id) => self.change_peer(id, config),
                None => self.add_peer(config, files.next().expect("each newcomer has a file")),
            }
        }
        self.review_kept();
        (self.news, self.chores_at) = (None, 0);
        Ok(())
    }

    fn add_peer(&mut self, config: Peer, file: PeerFile) {
        let problem = match (config.urls.is_empty(), self.linger) {
            (true, None) => "no call has come with its key",
            (true, Some(_)) => super::demand::NOT_SIGHTED,
            (false, _) => "dialling",
        }
        .into();
        let (counts, imports, link, call, address, told) = Default::default();
        let state = PeerState {
            config,
            pass: None,
            file,
            counts,
            imports,
            link,
            call,
            dial_at: 0,
            failures: 0,
            address,
            problem,
            told,
            is_sighted: false,
            is_kept: false,
            has_zenoh_left: false,
        };
        state.report(None);
        self.last_id += 2;
        self.peer_ids.insert(state.config.name.clone(), self.last_id);
        self.peers.insert(self.last_id, state);
    }

    fn change_peer(&mut self, id: u64, new: Peer) {
        let old = &self.peers[&id].config;
        if (old.key, &old.urls, &old.exports) != (new.key, &new.urls, &new.exports) {
            self.hang_up_on(id, CloseReason::RECONFIGURED, "the settings for it have changed here");
        }
        let Some(state) = self.peers.get_mut(&id) else { return };
        if new.max_bytes_per_second != state.config.max_bytes_per_second {
            let links = self.links.values_mut().filter(|link| link.peer == id);
            links.for_each(|link| link.out.set_cap(new.max_bytes_per_second));
        }
        (state.config, state.dial_at, state.failures) = (new, 0, 0);
    }

    pub(super) fn remove_peer(&mut self, id: u64, reason: CloseReason, why: &str) {
        self.hang_up_on(id, reason, why);
        if let Some(state) = self.peers.remove(&id) {
            self.peer_ids.remove(&state.config.name);
            self.mirrors.retired.push((state.config, state.imports));
        }
    }

    fn hang_up_on(&mut self, id: u64, reason: CloseReason, why: &str) {
        let links = self.links.iter().filter(|(_, link)| link.peer == id).map(|(wire, _)| *wire);
        for wire in links.chain(self.peers[&id].call).collect::<Vec<_>>() {
            self.end(wire, Ending::telling(reason, why));
        }
    }
}
