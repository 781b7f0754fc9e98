//! The state machine that decides which subscribers are sent a hello, and when.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{MAX_SUBSCRIBERS, PERIOD};

/// How soon a subscriber that was configured here is tried again while it is offline.
const RETRY: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(crate) struct Subscriber<Head> {
    pub delay: Duration,
    /// Whether it was configured here, and so stays while it is offline.
    pub is_configured: bool,
    told: Option<Head>,
    /// The earliest time to announce a new head. The other time is for repeating the same head.
    free_at: Duration,
    repeat_at: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Announcer<Head> {
    pub subscribers: BTreeMap<String, Subscriber<Head>>,
}

impl<Head: Copy + PartialEq> Announcer<Head> {
    /// Replaces any subscription of that node. It is told at once.
    pub fn subscribe(&mut self, node: &str, delay: Duration, is_configured: bool) -> bool {
        let has_room =
            self.subscribers.len() < MAX_SUBSCRIBERS || self.subscribers.contains_key(node);
        if has_room {
            self.subscribers.insert(
                node.into(),
                Subscriber {
                    delay,
                    is_configured,
                    told: Default::default(),
                    free_at: Default::default(),
                    repeat_at: Default::default(),
                },
            );
        }
        has_room
    }

    /// Calls `tell` for each subscriber that is due to get `head`. `tell` returns false if that
    /// node is offline.
    pub fn announce(&mut self, head: Head, now: Duration, mut tell: impl FnMut(&str) -> bool) {
        self.subscribers.retain(|node, it| {
            if now < it.free_at || (it.told == Some(head) && now < it.repeat_at) {
                return true;
            }
            it.told = tell(node).then_some(head);
            it.free_at = now.saturating_add(if it.told.is_some() { it.delay } else { RETRY });
            it.repeat_at = now + PERIOD;
            it.told.is_some() || it.is_configured
        });
    }

    /// The earliest time at which anyone could be told of a new head.
    pub fn free_at(&self) -> Duration {
        self.subscribers.values().map(|it| it.free_at).min().unwrap_or(Duration::MAX)
    }

    /// When someone is next to be told of this one.
    pub fn due_at(&self, head: Head) -> Duration {
        let due = |it: &Subscriber<Head>| {
            if it.told == Some(head) { it.repeat_at.max(it.free_at) } else { it.free_at }
        };
        self.subscribers.values().map(due).min().unwrap_or(Duration::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::hello::Head;

    /// What each node is told in `span` milliseconds: when, and which tick.
    fn run(
        announcer: &mut Announcer<Head>,
        span: std::ops::Range<u64>,
        tick: impl Fn(u64) -> u64,
        node: &str,
    ) -> Vec<(u64, u64)> {
        let mut told = Vec::new();
        for ms in span {
            let head = Head { tick: tick(ms), ..Head::default() };
            let now = Duration::from_millis(ms);
            let is_due = announcer.due_at(head) <= now;
            let mut any = false;
            announcer.announce(head, now, |to| {
                told.extend((to == node).then_some((ms, head.tick)));
                any = true;
                to != "offline"
            });
            assert_eq!(is_due, any);
        }
        told
    }

    #[test]
    fn only_the_latest_head_goes_and_the_last_change_is_never_dropped() {
        let mut announcer = Announcer::default();
        announcer.subscribe("quick", Duration::ZERO, false);
        announcer.subscribe("slow", Duration::from_millis(100), false);
        let told = run(&mut announcer, 0..6000, |ms| ms.min(130), "slow");
        assert_eq!(told, [(0, 0), (100, 100), (200, 130), (5200, 130)]);
        assert_eq!(run(&mut announcer, 6000..6003, |ms| ms, "quick").len(), 3);
    }

    #[test]
    fn a_new_subscription_replaces_the_old_and_only_a_configured_one_outlasts_its_node() {
        let mut announcer = Announcer::default();
        announcer.subscribe("node", Duration::from_secs(60), true);
        assert_eq!(run(&mut announcer, 0..10, |ms| ms, "node").len(), 1);
        announcer.subscribe("node", Duration::from_millis(5), false);
        assert_eq!(run(&mut announcer, 10..20, |ms| ms, "node"), [(10, 10), (15, 15)]);
        for (is_configured, attempts) in [(true, 4), (false, 1)] {
            announcer.subscribe("offline", Duration::ZERO, is_configured);
            assert_eq!(run(&mut announcer, 20..1000, |_| 1, "offline").len(), attempts);
        }
    }
}
