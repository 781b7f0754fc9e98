//! What an agent may change. Reading needs no permission.

use anyhow::{Result, ensure};
use hivesync::Address;
use hivesync::dynamic::is_internal_node;
use wildmatch::WildMatch;

/// Patterns of what an agent may change, in which `*` stands for any text and `?` for one character.
/// By default there are none.
#[derive(Debug, Clone, Default)]
pub struct Permissions {
    /// The parameters that it may set, as `NODE/NAME`.
    pub set: Vec<String>,
    /// The nodes that it may send messages to.
    pub send: Vec<String>,
    /// The methods that it may call, as `NODE/METHOD`.
    pub call: Vec<String>,
}

/// The two parts are matched apart, since a node's name may have a `/` too: `lamp/*` must not allow
/// the node `lamp/motor`.
fn allows(pattern: &str, node: &str, member: Option<&str>) -> bool {
    let matches = |pattern: &str, name: &str| WildMatch::new(pattern).matches(name);
    // So that `*` stays on this host.
    if pattern.contains(':') != node.contains(':') {
        return false;
    }
    match member {
        Some(member) if pattern.contains('/') => pattern.match_indices('/').any(|(slash, _)| {
            matches(&pattern[..slash], node) && matches(&pattern[slash + 1..], member)
        }),
        _ => matches(pattern, node),
    }
}

/// Fails unless a pattern allows the node, or its `member`: a parameter or a method.
pub(crate) fn check(patterns: &[String], node: &str, member: Option<&str>) -> Result<()> {
    let local_name = node.split_once(':').map_or(node, |(_, name)| name);
    // A key may belong to a node of any name, in any hive.
    let is_key = |text: &str| matches!(Address::from(text), Address::Key(_));
    ensure!(!is_key(node) && !is_key(local_name), "give the node's name, and not its key");
    // A message to one of those could set any parameter.
    ensure!(!is_internal_node(local_name), "{node:?} works for the engine, and takes no messages");
    ensure!(
        patterns.iter().any(|pattern| allows(pattern, node, member)),
        "that is not allowed; whoever started this server has allowed only {patterns:?}"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use hivesync::SecretKey;

    use super::*;

    #[test]
    fn a_pattern_allows_no_more_than_it_seems_to() {
        let key = SecretKey::generate().unwrap().public().to_string();
        for (pattern, node, member, is_allowed) in [
            ("*", "arm", None, true),
            ("*", "arm/left", Some("home"), true),
            ("arm", "arm2", None, false),
            ("lamp/*", "lamp", Some("front/switch"), true),
            ("lamp/*", "lamp/motor", Some("switch"), false),
            ("lamp/motor/*", "lamp/motor", Some("switch"), true),
            ("*/kp", "arm", Some("kd"), false),
            ("*", "rover:arm", None, false),
            ("*:arm", "rover:arm", None, true),
            ("rover:*", "arm", None, false),
            ("topic:*", "arm", None, false),
            ("*", "params.0123abcd", None, false),
            ("*", &key, None, false),
            ("rover:*", &format!("rover:{key}"), None, false),
        ] {
            let outcome = check(&[pattern.into()], node, member);
            assert_eq!(outcome.is_ok(), is_allowed, "{pattern} and {node}");
        }
    }
}
