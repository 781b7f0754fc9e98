//! The rules for names. They become parts of file names, addresses and command lines.

pub(crate) use hivesync_codec::durable::OUTBOX;

use crate::limits::{
    MAX_HIVE_NAME_BYTES, MAX_NODE_NAME_BYTES, MAX_PARAM_NAME_BYTES, MAX_PATH_BYTES,
};
use crate::{Error, Key, Result};

/// What a name is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NameKind {
    /// A hive, here or as a peer.
    Hive,
    /// A node.
    Node,
    /// A table.
    Table,
    /// A topic.
    Topic,
    /// Something that a node can do.
    Capability,
    /// What a request asks for.
    Method,
    /// A node's parameter.
    Param,
}

/// The peer's name and the rest, if `name` is of something in another hive.
pub(crate) fn split_peer(name: &str) -> Option<(&str, &str)> {
    name.split_once(':')
}

/// Whether `name` is `prefix` and eight hex digits.
pub(crate) fn is_numbered(name: &str, prefix: &str) -> bool {
    name.strip_prefix(prefix).is_some_and(|it| it.len() == 8 && u32::from_str_radix(it, 16).is_ok())
}

/// The prefix of helper nodes, which only make requests on behalf of another node.
pub(crate) const HELPER: &str = "helper.";

/// The prefix of the nodes that take requests to set another node's parameters.
pub(crate) const PARAM_SERVER: &str = "params.";

/// The name of the server for this node's parameters.
pub(crate) fn param_server_name(node: &str) -> String {
    format!("{PARAM_SERVER}{:08x}", hivesync_shm::hash(node.as_bytes()) as u32)
}

/// The node and the parameter of `NODE/NAME`, within one hive.
pub(crate) fn split_param(path: &str) -> Result<(&str, &str)> {
    let Some((node, name)) = path.rsplit_once('/') else {
        let problem = "give its node too, as in \"arm/kp\"".into();
        let name = path.chars().take(80).collect();
        return Err(Error::BadName { what: "parameter", name, problem });
    };
    NameKind::Node.check(node).and(NameKind::Param.check(name)).map(|()| (node, name))
}

/// Whether a node of this name works for the engine, so that users neither send to it nor look for
/// it. A gateway must not let its clients reach one, since that may take changes of any parameter.
pub fn is_internal_node(name: &str) -> bool {
    name == OUTBOX
        || ["bridge.", HELPER, PARAM_SERVER].iter().any(|prefix| is_numbered(name, prefix))
}

pub(crate) fn helper_name(number: u32) -> String {
    format!("{HELPER}{number:08x}")
}

impl NameKind {
    /// As [`NameKind::check`], but a peer's name and a `:` may come first. Returns whether they do.
    pub(crate) fn check_anywhere(self, name: &str) -> Result<bool> {
        match split_peer(name) {
            Some((peer, rest)) => Self::Hive.check(peer).and(self.check(rest)).map(|()| true),
            None => self.check(name).map(|()| false),
        }
    }

    /// Checks a name within one hive.
    pub fn check(self, name: &str) -> Result<()> {
        let (what, limit) = match self {
            Self::Hive => ("hive", MAX_HIVE_NAME_BYTES),
            Self::Node => ("node", MAX_NODE_NAME_BYTES),
            Self::Table => ("table", MAX_PATH_BYTES),
            Self::Topic => ("topic", MAX_PATH_BYTES),
            Self::Capability => ("capability", MAX_PATH_BYTES),
            Self::Method => ("method", MAX_PATH_BYTES),
            Self::Param => ("parameter", MAX_PARAM_NAME_BYTES),
        };
        let marks = if matches!(self, Self::Hive | Self::Param) { "_-." } else { "_-./" };
        let problem = if name.is_empty() {
            "it is empty".into()
        } else if name.len() > limit {
            format!("it has {} bytes, past the limit of {limit}", name.len())
        } else if matches!(self, Self::Node | Self::Table | Self::Topic) && name.contains(':') {
            "a \":\" stands once, after a peer's name, and only in what is read or sent to".into()
        } else if let Some(bad) =
            name.chars().find(|&c| !(c.is_alphanumeric() || marks.contains(c)))
        {
            format!("{bad:?} is not allowed; use letters, digits and any of {marks}")
        } else if name.split('/').any(str::is_empty) {
            "a \"/\" may only stand between two parts, as in \"arm/joints\"".into()
        } else if name.contains("..") || name.split('/').any(|part| part == ".") {
            "it may not hold \"..\", nor a part that is \".\"".into()
        } else if self == Self::Node && Key::from_text(name).is_some() {
            "it reads as a key; choose a shorter name, or add a \"-\"".into()
        } else {
            return Ok(());
        };
        Err(Error::BadName { what, name: name.chars().take(80).collect(), problem })
    }
}
