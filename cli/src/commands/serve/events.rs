//! The event store's settings.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use hivesync::Key;
use hivesync::policy::events::{MAX_WORK_BITS, Rules, Store, StoreBuilder};

use crate::context::{seconds, span};

#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Event store")]
pub struct EventSettings {
    /// Run an event store in this directory. It syncs with the stores of the peers that
    /// "node:events" is exported to
    #[arg(long, value_name = "DIR")]
    pub events: Option<PathBuf>,
    /// The name of its node, for a second store in one hive [default: events]
    #[arg(long, value_name = "NODE")]
    pub events_name: Option<String>,
    /// Remove immutable events once they are this old, such as 30d [default: never]
    #[arg(long, value_name = "TIME", value_parser = span)]
    pub events_retention: Option<Duration>,
    /// How far a published event's time may be from this host's [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub events_window: Option<Duration>,
    /// Require this much proof of work
    #[arg(long, value_name = "BITS", value_parser = clap::value_parser!(u8).range(..=i64::from(MAX_WORK_BITS)))]
    pub events_work: Option<u8>,
    /// Take this many events a second from each key [default: no limit]
    #[arg(long, value_name = "N")]
    pub events_rate: Option<NonZeroU32>,
    /// And this many at once [default: the rate]
    #[arg(long, value_name = "N")]
    pub events_burst: Option<NonZeroU32>,
    /// Require publishers, readers and other stores to show a token from this root key
    #[arg(long, value_name = "KEY")]
    pub events_trust: Vec<Key>,
}

impl EventSettings {
    pub fn over(self, file: Self) -> Self {
        Self {
            events: self.events.or(file.events),
            events_name: self.events_name.or(file.events_name),
            events_retention: self.events_retention.or(file.events_retention),
            events_window: self.events_window.or(file.events_window),
            events_work: self.events_work.or(file.events_work),
            events_rate: self.events_rate.or(file.events_rate),
            events_burst: self.events_burst.or(file.events_burst),
            events_trust: [file.events_trust, self.events_trust].concat(),
        }
    }

    /// What would silently have no effect.
    pub fn missing_setting(&self) -> Option<&'static str> {
        if self.events.is_none() && *self != Self::default() {
            return Some("the event store has settings but no directory; give --events DIR");
        }
        (self.events_burst.is_some() && self.events_rate.is_none())
            .then_some("the event store has a burst but no rate; give --events-rate N")
    }

    pub fn rules(&self) -> Rules {
        let rules = self.events_window.into_iter().fold(Rules::default(), Rules::window);
        let rules = self.events_work.into_iter().fold(rules, Rules::work);
        let rules = self.events_rate.into_iter().fold(rules, |rules, rate| {
            rules.rate(rate.get(), self.events_burst.unwrap_or(rate).get())
        });
        self.events_trust.iter().copied().fold(rules, Rules::trust)
    }

    /// A store that syncs with no peer until it is told which.
    pub fn builder(&self) -> Option<StoreBuilder> {
        let store = Store::builder(self.events.as_ref()?).rules(self.rules()).peers([""; 0]);
        let store = self.events_name.iter().fold(store, |store, name| store.name(name));
        Some(self.events_retention.into_iter().fold(store, StoreBuilder::retention))
    }
}
