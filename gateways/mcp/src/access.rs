//! The handles through which the tools reach the hive.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hivesync::policy::events::Events;
use hivesync::policy::requests::Exchange;
use hivesync::{Hive, Node};

use crate::permissions::Permissions;

/// How long a tool waits for a peer, a store or a parameter's owner.
pub(crate) const ANSWER_TIME: Duration = Duration::from_secs(5);
const MAX_WAIT: Duration = Duration::from_secs(30);

/// A hive as an agent may see it.
#[derive(Debug)]
pub struct Access {
    pub(crate) hive: Hive,
    pub(crate) node: Node,
    pub(crate) exchange: Exchange,
    pub(crate) events: Events,
    pub(crate) permissions: Permissions,
    /// Whether the client has cancelled the tool that is running.
    pub(crate) is_cancelled: Arc<AtomicBool>,
}

impl Access {
    /// `node` must have joined `hive` with `requests()`.
    pub fn new(hive: &Hive, node: Node, events: Events, permissions: Permissions) -> Result<Self> {
        Ok(Self {
            hive: hive.clone(),
            exchange: node.exchange()?,
            node,
            events,
            permissions,
            is_cancelled: Arc::default(),
        })
    }

    /// Fails at once if `name` starts with a peer that cannot be reached.
    pub(crate) fn check_peer(&self, name: &str) -> Result<()> {
        let Some((peer, _)) = name.split_once(':') else { return Ok(()) };
        let links = self.hive.links()?;
        let link = links.iter().find(|link| link.name == peer);
        let link = link.with_context(|| {
            format!("this hive has no peer {peer:?}; the tool `list` names its peers")
        })?;
        ensure!(!link.is_down(), "the link to {peer:?} is down; try again later");
        Ok(())
    }
}

/// The time that a tool's argument `timeout_seconds` stands for.
pub(crate) fn timeout_of(seconds: Option<f64>) -> Result<Duration> {
    let timeout = seconds.map_or(Some(ANSWER_TIME), |it| Duration::try_from_secs_f64(it).ok());
    let timeout = timeout.filter(|timeout| *timeout <= MAX_WAIT);
    timeout.with_context(|| format!("give timeout_seconds from 0 to {}", MAX_WAIT.as_secs()))
}

/// The number that an argument such as `limit` stands for.
pub(crate) fn count_of(
    name: &str,
    given: Option<usize>,
    usual: usize,
    max: usize,
) -> Result<usize> {
    let count = given.unwrap_or(usual);
    ensure!((1..=max).contains(&count), "give {name} from 1 to {max}");
    Ok(count)
}
