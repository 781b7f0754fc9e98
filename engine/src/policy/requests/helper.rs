//! Nodes that make requests on another's behalf, so that the user's node keeps its own exchange.

use crate::key::random;
use crate::membership::Core;
use crate::name::helper_name;
use crate::{Node, Result};

/// Joins a new helper for the node that has this core.
pub(crate) fn join_helper(core: &Core) -> Result<Node> {
    let name = helper_name(u32::from_be_bytes(random()?));
    let (hive, wait_mode, liveness_interval) = &core.helpers;
    let builder = Node::builder(&name).hive(hive).wait_mode(*wait_mode);
    builder.liveness_interval(*liveness_interval).requests().join()
}
