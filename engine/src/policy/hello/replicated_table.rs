//! What a replicator knows of one table: its local copy, its sources and its subscribers.

use std::collections::BTreeMap;
use std::time::Duration;

use hivesync_shm::clock::saturating_ns;

use super::announcer::Announcer;
use super::local_table::{LocalTable, Table};
use super::methods::SUBSCRIBE;
use super::puller::Puller;
use super::{Head, PERIOD};
use crate::policy::requests::{Call, Exchange};
use crate::{Result, stf};

/// A node that a copy subscribes to.
#[derive(Debug, Default)]
pub(super) struct Origin {
    /// The epoch that was last sent to it, and when to subscribe again unless a hello comes first.
    pub told: Option<(u64, Duration)>,
    /// When it may next be sent a higher epoch. Without this pause, two origins would raise each
    /// other's epochs for ever.
    raise_at: Duration,
}

#[derive(Debug)]
pub(super) struct ReplicatedTable {
    pub local: LocalTable,
    pub announcer: Announcer<Head>,
    pub puller: Puller,
    pub sources: BTreeMap<String, Origin>,
    pub delay: Duration,
    /// The highest epoch that has been seen. The origin uses a higher one, so that its data always
    /// counts as newest.
    pub epoch: u64,
}

impl ReplicatedTable {
    pub fn learn_epoch(&mut self, epoch: u64) {
        if epoch > self.epoch {
            self.epoch = epoch.saturating_add(matches!(self.local.table, Table::Shared(_)).into());
        }
    }

    pub fn keep_subscribed(
        &mut self,
        name: &str,
        exchange: &mut Exchange,
        now: Duration,
    ) -> Result<()> {
        let arguments = stf::to_bytes(&(name, saturating_ns(self.delay), self.epoch))?;
        for (node, source) in &mut self.sources {
            let knows = self.puller.offers.get(node).is_some_and(|head| head.epoch >= self.epoch);
            let told = source.told.filter(|(_, until)| now < *until && exchange.is_connected(node));
            let is_behind = told
                .is_some_and(|(epoch, _)| !knows && epoch != self.epoch && now >= source.raise_at);
            if is_behind {
                source.raise_at = now + PERIOD;
            }
            if told.is_none() || is_behind {
                let is_told = exchange.tell(Call::new(node, SUBSCRIBE, &arguments)).is_ok();
                source.told = is_told.then(|| {
                    (self.epoch, now.saturating_add(self.delay).saturating_add(2 * PERIOD))
                });
            }
        }
        self.puller.offers.retain(|node, _| exchange.is_connected(node));
        if self.puller.pulling.as_ref().is_some_and(|(node, _)| !exchange.is_connected(node)) {
            self.puller.end(true);
        }
        if let Table::Copied(copy) = &mut self.local.table {
            copy.0.set_alive(self.local.head.is_some() && !self.puller.offers.is_empty());
        }
        Ok(())
    }
}
