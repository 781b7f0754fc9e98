//! Signed events, as their bytes, so that the client can verify them itself.

use std::time::Duration;

use hivesync::policy::events::{Delivery, Subscription};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;

use super::stream::Stream;
use crate::batch::Records;
use crate::failure::{Code, Result};
use crate::request::{EventFilter, Request};
use crate::rights::Rights;
use crate::shared::Shared;

#[derive(Debug, Deserialize)]
struct Arguments {
    filters: Vec<EventFilter>,
}

#[derive(Debug)]
pub struct EventStream {
    subscription: Subscription,
    _place: OwnedSemaphorePermit,
}

impl EventStream {
    pub fn open(request: &Request<'_>, shared: &Shared, rights: &Rights) -> Result<Self> {
        let Arguments { filters } = request.args()?;
        let filters = filters.iter().map(|filter| filter.to_filter(rights));
        let filters = filters.collect::<Result<Vec<_>>>()?;
        let place = shared.event_subscriptions.clone().try_acquire_owned().map_err(|_| {
            Code::Busy.because("the gateway has its limit of subscriptions to events; close one")
        })?;
        Ok(Self { subscription: shared.events()?.subscribe(filters)?, _place: place })
    }
}

impl Stream for EventStream {
    fn period(&self) -> Duration {
        Duration::from_millis(20)
    }

    /// What does not fit stays in the store until the next update.
    fn update(&mut self, out: &mut Records<'_>) {
        while !out.is_full() {
            match self.subscription.try_next() {
                Ok(None) => return,
                Ok(Some(Delivery::Event(event))) => {
                    out.note_with(&json!({ "type": "event" }), event.as_bytes());
                }
                Ok(Some(Delivery::CaughtUp)) => out.note(&json!({ "type": "caught-up" })),
                Ok(Some(Delivery::StoreAway)) => out.note(&json!({ "type": "store-away" })),
                Ok(Some(Delivery::Restarted)) => out.note(&json!({ "type": "restarted" })),
                Ok(Some(Delivery::Missed(count))) => {
                    out.note(&json!({ "type": "missed", "count": count }));
                }
                Ok(Some(Delivery::Dropped(error))) | Err(error) => {
                    return out.note(&json!({ "type": "problem", "problem": error.to_string() }));
                }
                Ok(Some(_)) => {}
            }
        }
    }
}
