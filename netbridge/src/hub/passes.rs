//! The tokens that a bridge requires of its peers.

use hivesync::gateway::Named;
use hivesync::policy::tokens::{Attempt, Token};
use hivesync_codec::link::CloseReason;

use super::link::Link;
use super::{Ending, Hub, Wire};
use crate::Peer;

fn attempt(peer: &Peer, link: &Link) -> hivesync::Result<Attempt> {
    let mut attempt = Attempt::new(peer.key, format!("bridge:{}:link", peer.name).parse()?);
    attempt.address = link.address.ip();
    Ok(attempt)
}

fn refusal(error: hivesync::Error) -> Ending {
    Ending::telling(CloseReason::UNAUTHORIZED, error.to_string())
}

impl Hub {
    /// Shows this token on the links that come up from now on.
    pub fn set_token(&mut self, token: Option<Token>) -> crate::Result<()> {
        token.iter().try_for_each(|token| token.check_holder(self.key))?;
        self.token = token;
        Ok(())
    }

    /// The peers whose link is up, and who may send to the node of this name.
    pub fn peers_reaching(&self, node: &str) -> Vec<String> {
        let linked = self.peers.values().filter(|peer| peer.link.is_some());
        let reaching =
            linked.filter(|peer| peer.config.may_reach(Named::Node, node, peer.pass.as_ref()));
        reaching.map(|peer| peer.config.name.clone()).collect()
    }

    /// Judges the token of a link that has been greeted. Each link is one use.
    pub(super) fn check_pass(&mut self, wire: Wire) -> Result<(), Ending> {
        let (Some(trust), Some(link)) = (&mut self.trust, self.links.get_mut(&wire)) else {
            return Ok(());
        };
        let attempt = attempt(&self.peers[&link.peer].config, link).map_err(refusal)?;
        let shown = link.greeted.as_ref().map_or(&[][..], |greeted| &greeted.token);
        let token = trust.examine(shown, &attempt).map_err(refusal)?;
        trust.spend(&token, &attempt).map_err(refusal)?;
        link.pass = Some(token);
        Ok(())
    }

    /// Ends the links whose tokens have expired.
    pub(super) fn review_passes(&mut self) {
        let Some(trust) = &self.trust else { return };
        let lapsed = self.links.iter().filter_map(|(&wire, link)| {
            let attempt = attempt(&self.peers.get(&link.peer)?.config, link).ok()?;
            Some((wire, trust.check(link.pass.as_ref()?, &attempt).err()?))
        });
        for (wire, error) in lapsed.collect::<Vec<_>>() {
            self.end(wire, refusal(error));
        }
    }
}
