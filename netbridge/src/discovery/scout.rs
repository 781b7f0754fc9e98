//! Lists the hives on the local network.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::announcement::Announcement;
use super::browser::Browser;
use super::daemon::Daemon;
use crate::Result;
use crate::limits::{MAX_FOUND_ADDRESSES, MAX_PEERS};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Asks by mDNS for `time`, and lists the hives that have [announced](crate::Config::announce)
/// themselves, in the order of their names. It lists at most [`MAX_PEERS`].
pub fn scout_mdns(time: Duration) -> Result<Vec<Announcement>> {
    let daemon = Daemon::start()?;
    let browser = Browser::start(&daemon)?;
    let started = Instant::now();
    let mut hives = BTreeMap::new();
    while let Some(left) = time.checked_sub(started.elapsed()) {
        std::thread::sleep(left.min(POLL_INTERVAL));
        for heard in browser.announcements() {
            let identity = (heard.name.clone(), heard.key);
            if hives.len() == MAX_PEERS && !hives.contains_key(&identity) {
                continue;
            }
            let Announcement { addresses, .. } = hives.entry(identity).or_insert(heard.clone());
            addresses.extend(heard.addresses);
            addresses.sort_by_cached_key(|url| (url.carrier(), url.ip(), url.to_string()));
            addresses.dedup();
            addresses.truncate(MAX_FOUND_ADDRESSES);
        }
    }
    Ok(hives.into_values().collect())
}
