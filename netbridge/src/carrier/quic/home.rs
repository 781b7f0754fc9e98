//! Tells the operator whether the bridge can be reached through its relay, and keeps trying.

use std::sync::Arc;
use std::time::Duration;

use iroh::endpoint::RelayStatus;
use iroh::{Endpoint, Watcher};

use super::config::QuicRelayUrl;
use super::endpoint::relay_config;
use super::mailbox::{Mailbox, Notice};
use super::problems::harmless;
use super::relay::FULL;
use crate::Event;

/// The first and the longest pause between two attempts.
const PAUSES: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(30));

const NO_ANSWER: &str = "none has answered as expected; check the URL, the relay's key or \
                         certificate, and any firewall";

fn problem_of(status: &RelayStatus) -> Option<String> {
    match status.auth_denied_reason() {
        Some(FULL) => Some("it has as many clients as it can take; use another".into()),
        Some(_) => Some("it does not admit this bridge's key; allow that over there".into()),
        None => status.last_error().map(|error| harmless(&format!("{error:#}"))),
    }
}

pub(super) async fn watch(endpoint: Endpoint, relays: Vec<QuicRelayUrl>, mailbox: Arc<Mailbox>) {
    let mut statuses = endpoint.home_relay_status();
    let mut told = None;
    let mut pause = PAUSES.0;
    loop {
        let event = tokio::select! {
            statuses = statuses.updated() => {
                let Ok(statuses) = statuses else { return };
                let Some(status) = statuses.first() else { continue };
                let problem = problem_of(status);
                if problem.is_none() && !status.is_connected() {
                    continue;
                }
                Event::QuicRelay { url: Some(status.url().to_string()), problem }
            }
            // Until one has answered, iroh itself would ask only every half minute.
            () = tokio::time::sleep(pause), if statuses.peek().is_empty() => {
                pause = PAUSES.1.min(pause * 2);
                for relay in &relays {
                    endpoint.insert_relay(relay.url.clone(), relay_config(relay).into()).await;
                }
                Event::QuicRelay { url: None, problem: Some(NO_ANSWER.into()) }
            }
        };
        if told.as_ref() != Some(&event) {
            told = Some(event.clone());
            mailbox.post(Notice::Event(event));
        }
    }
}
