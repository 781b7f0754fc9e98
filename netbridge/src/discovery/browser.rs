//! Asks the local network for hives, and hears what they announce.

use mdns_sd::{Receiver, ServiceEvent};

use super::announcement::{Announcement, SERVICES};
use super::daemon::{Daemon, failure};
use crate::Result;

pub(super) struct Browser {
    events: Vec<Receiver<ServiceEvent>>,
}

impl Browser {
    /// Takes the place of any earlier browser of this daemon.
    pub fn start(daemon: &Daemon) -> Result<Self> {
        let browse = |service: &&str| {
            // Stopping empties the cache. Otherwise a hive whose records are there would not answer.
            daemon.0.stop_browse(service)?;
            daemon.0.browse(service)
        };
        let events = SERVICES.iter().map(browse).collect::<Result<_, _>>().map_err(failure)?;
        Ok(Self { events })
    }

    /// Whether the daemon has dropped it, which it does to one that falls far behind.
    pub fn has_ended(&self) -> bool {
        self.events.iter().any(Receiver::is_disconnected)
    }

    /// The announcements that are new or have changed since the last call. Goodbyes are ignored,
    /// since anyone can forge them.
    pub fn announcements(&self) -> impl Iterator<Item = Announcement> {
        self.events.iter().flat_map(Receiver::drain).filter_map(|event| match event {
            ServiceEvent::ServiceResolved(service) => Announcement::parse(&service),
            _ => None,
        })
    }
}
