//! The note that says where an imported topic or table has come from.
//!
//! It is the first line of a topic's schema, and the description of a table's first field. So it
//! crosses links and is kept in recordings, and another gateway can give the data its ROS type again.

use std::fmt::{self, Display};

use crate::names::{is_type_hash, split_type};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    pub type_name: String,
    pub hash: String,
    /// The name of the gateway's node in its hive.
    pub node: String,
    /// The id of that run of the gateway.
    pub gateway: String,
    pub is_latched: bool,
}

impl Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { type_name, hash, node, gateway, is_latched } = self;
        let latched = if *is_latched { " latched" } else { "" };
        write!(out, "@ros2({type_name} hash={hash} node={node} run={gateway}{latched})")
    }
}

impl Origin {
    pub fn parse(text: &str) -> Option<Self> {
        let (note, _) = text.trim_start_matches("# ").strip_prefix("@ros2(")?.split_once(')')?;
        let value = |key: &str| note.split(' ').find_map(|word| word.strip_prefix(key));
        Some(Self {
            type_name: note.split(' ').next().filter(|name| split_type(name).is_some())?.into(),
            hash: value("hash=").filter(|hash| is_type_hash(hash))?.into(),
            node: value("node=")?.into(),
            gateway: value("run=")?.into(),
            is_latched: note.split(' ').any(|word| word == "latched"),
        })
    }
}

/// The message that asks a gateway to publish a latched topic's last messages again, before the topic's name.
pub const REPEAT: &str = "repeat ";
