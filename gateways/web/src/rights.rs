//! What one client may do.

use std::time::SystemTime;

use hivesync::Key;
use hivesync::dynamic::{Entry, EntryKind, is_internal_node};
use hivesync::limits::MAX_PATH_BYTES;
use hivesync::policy::tokens::{Grant, Ledger, Token};

use crate::failure::{Code, Result};

#[derive(Debug, Clone, Default)]
pub struct Rights {
    pub grants: Vec<Grant>,
    pub expires: Option<SystemTime>,
    /// The hivesync token that they come from, and where its revocation would show.
    pub token: Option<(Token, Ledger)>,
}

/// A grant cannot hold the `:` after a peer's name, so it has `..` there, which no name can hold.
fn need(service: &str, name: &str, action: &str) -> Result<Grant> {
    if name.contains("..") {
        return Err(Code::BadRequest.because("a name may not hold \"..\""));
    }
    let mut resource = name.replacen(':', "..", 1);
    // Only a pattern can cover a name that is too long for a grant.
    if resource.len() > MAX_PATH_BYTES {
        let end = (0..MAX_PATH_BYTES).rfind(|&end| resource.is_char_boundary(end));
        resource.replace_range(end.unwrap_or_default().., "*");
    }
    format!("{service}:{resource}:{action}").parse().map_err(|_| {
        let name: String = name.chars().take(80).collect();
        Code::BadRequest
            .because(format!("{name:?} is not a name; use letters, digits and any of _-./"))
    })
}

impl Rights {
    pub fn check(&self, service: &str, name: &str, action: &str) -> Result<()> {
        let need = need(service, name, action)?;
        if self.grants.iter().any(|grant| grant.covers(&need)) {
            return Ok(());
        }
        Err(Code::Denied.because(format!(
            "this client lacks the grant {need}; add that to its token, or start the gateway with \
             that grant or with writing allowed"
        )))
    }

    pub fn allows(&self, service: &str, name: &str, action: &str) -> bool {
        self.check(service, name, action).is_ok()
    }

    /// For a node that the client sends to, or wants to be.
    pub fn check_node(&self, name: &str, action: &str) -> Result<()> {
        // A message to the engine's own nodes could set any parameter, and a key could be one of theirs.
        let bare = name.split_once(':').map_or(name, |(_, bare)| bare);
        if is_internal_node(bare) || bare.parse::<Key>().is_ok() {
            return Err(Code::Denied.because("give the name of one of the robot's own nodes"));
        }
        self.check("node", name, action)
    }

    /// Fails unless there could be a parameter of this node that the client may read.
    pub fn check_some_param(&self, node: &str) -> Result<()> {
        let all = format!("{node}/*");
        let prefix = format!("{}/", node.replacen(':', "..", 1));
        let has_one = self.grants.iter().any(|grant| {
            let text = grant.to_string();
            let name = text.split(':').nth(1).and_then(|resource| resource.strip_prefix(&prefix));
            self.may_read(EntryKind::Param, &format!("{node}/{}", name.unwrap_or("*")))
        });
        if has_one { Ok(()) } else { self.check("param", &all, "read") }
    }

    pub fn check_read(&self, entry: &Entry) -> Result<()> {
        let service = match entry.kind {
            EntryKind::Node if self.allows("node", &entry.name, "send") => return Ok(()),
            EntryKind::Param if self.allows("param", &entry.name, "set") => return Ok(()),
            EntryKind::BulkTopic => "topic",
            other => other.name(),
        };
        self.check(service, &entry.name, "read")
    }

    pub fn may_read(&self, kind: EntryKind, name: &str) -> bool {
        self.check_read(&Entry::new(kind, name)).is_ok()
    }

    pub fn are_revoked(&self) -> bool {
        self.token.as_ref().is_some_and(|(token, ledger)| ledger.is_revoked(token))
    }

    pub fn have_expired(&self) -> bool {
        self.expires.is_some_and(|expires| SystemTime::now() > expires)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rights(grant: &str) -> Rights {
        Rights { grants: vec![grant.parse().unwrap()], ..Rights::default() }
    }

    #[test]
    fn a_grant_for_a_local_name_covers_no_peers_and_the_reverse() {
        let local = rights("table:rover/*:read");
        assert!(local.allows("table", "rover/arm", "read"));
        assert!(!local.allows("table", "rover:arm", "read"));
        assert!(!local.allows("table", "rover/arm", "write"));

        let remote = rights("table:rover..*:read");
        assert!(remote.allows("table", "rover:arm", "read"));
        assert!(!remote.allows("table", "rover/arm", "read"));
        assert!(!remote.allows("table", "rover..arm", "read"));
    }

    #[test]
    fn a_name_cannot_smuggle_in_another_action() {
        assert!(!rights("table:*:read").allows("table", "a:b:read", "write"));
    }

    #[test]
    fn no_grant_to_send_reaches_a_parameter_server() {
        let all = rights("node:*:send");
        let key = hivesync::SecretKey::from_seed(&[1; 32]).public();
        assert!(all.check_node("rover:arm", "send").is_ok());
        for name in ["params.0badcafe", "rover:params.0badcafe", &key.to_string()] {
            assert!(all.check_node(name, "send").is_err(), "{name}");
        }
    }

    #[test]
    fn one_parameter_is_enough_to_watch_its_node_and_no_other() {
        let one = rights("param:arm/kp:set");
        assert!(one.check_some_param("arm").is_ok() && one.check_some_param("base").is_err());
        assert!(rights("table:*:read").check_some_param("arm").is_err());
        assert!(rights("*:*:read").check_some_param("rover:arm").is_ok());
    }

    #[test]
    fn the_longest_name_of_a_peer_can_be_granted() {
        let name = format!("rover:{}", "ä".repeat(100));
        assert!(rights("table:rover..*:read").allows("table", &name, "read"));
    }
}
