//! The ARP client behind `hivesync agent`. It serves that command, and promises no stable interface.
//!
//! Each relay has a thread, and so has each connection to the local API.

#![forbid(unsafe_code)]

mod api;
mod connection;
mod contacts;
mod dial;
mod duplicates;
mod inbox;
mod lock;
mod relays;
mod webhook;

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use hivesync::{Key, SecretKey};
use serde_json::json;

pub use self::api::{Endpoint, Listener};
use self::connection::Connection;
use self::contacts::Contacts;
pub use self::dial::RelayUrl;
use self::duplicates::Duplicates;
use self::inbox::Inbox;
use self::lock::lock;
use self::webhook::Webhook;

/// An agent's settings.
#[derive(Debug)]
pub struct Settings {
    /// Its key.
    pub key: SecretKey,
    /// The relays, in the order in which a message is offered to them.
    pub relays: Vec<RelayUrl>,
    /// Whether messages are sealed, and only sealed ones are taken.
    pub seals: bool,
    /// The file that keeps the contacts.
    pub contacts: Option<PathBuf>,
    /// Whether to start with the contact filter off.
    pub accepts_all: bool,
    /// Where to POST each message, and the bearer token for that.
    pub webhook: Option<(String, Option<String>)>,
    /// Tells the operator something.
    pub notice: fn(String),
}

/// Why messages were dropped, and how many were not.
#[derive(Debug, Default)]
struct Counts {
    sent: AtomicU64,
    received: AtomicU64,
    unopened: AtomicU64,
    filtered: AtomicU64,
}

/// A running agent.
#[derive(Debug)]
pub struct Agent {
    settings: Settings,
    started: Instant,
    connections: Vec<Connection>,
    contacts: Mutex<Contacts>,
    duplicates: Mutex<Duplicates>,
    inbox: Inbox,
    webhook: Option<Arc<Webhook>>,
    counts: Counts,
}

impl Agent {
    /// Begins to connect. Its threads run until the process ends.
    pub fn start(settings: Settings) -> Result<Arc<Self>> {
        let mut contacts = Contacts::load(settings.contacts.clone())?;
        contacts.accept_all_if(settings.accepts_all);
        let webhook =
            settings.webhook.clone().map(|(url, token)| Webhook::new(url, token, settings.notice));
        let agent = Arc::new(Self {
            started: Instant::now(),
            connections: settings
                .relays
                .iter()
                .cloned()
                .map(Connection::new)
                .collect::<Result<_>>()?,
            contacts: contacts.into(),
            duplicates: Mutex::default(),
            inbox: Inbox::default(),
            webhook: webhook.transpose()?.map(Arc::new),
            counts: Counts::default(),
            settings,
        });
        for index in 0..agent.connections.len() {
            let agent = agent.clone();
            std::thread::Builder::new()
                .name("relay".into())
                .spawn(move || agent.keep_connected(index))?;
        }
        Ok(agent)
    }

    /// Counts a dropped message, and tells of the first and then of ever fewer.
    fn drop_message(&self, count: &AtomicU64, from: Key, why: impl std::fmt::Display) {
        let count = count.fetch_add(1, Relaxed) + 1;
        if count.is_power_of_two() {
            (self.settings.notice)(format!(
                "dropped a message from {from} ({count} such so far): {why}"
            ));
        }
    }

    /// Takes a message from the relay that has this index.
    fn receive(&self, relay: usize, from: Key, message: &[u8]) {
        // First, so that strangers cost no public-key operation.
        if !lock(&self.contacts).accepts(from) {
            return self.drop_message(
                &self.counts.filtered,
                from,
                "its sender is not among the contacts; add that key, or use --accept-all",
            );
        }
        let Settings { seals, key, .. } = &self.settings;
        let payload = match if *seals { key.unseal(&from, message) } else { Ok(message.into()) } {
            Ok(payload) => payload,
            Err(error) => return self.drop_message(&self.counts.unopened, from, error),
        };
        // Held until the message is passed on. Otherwise another relay's thread could skip its own
        // copy and pass on the sender's next message first.
        let mut duplicates = lock(&self.duplicates);
        if !duplicates.is_new(from, message, (!seals).then_some(relay), self.started.elapsed()) {
            return;
        }
        self.counts.received.fetch_add(1, Relaxed);
        let received_at = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        let line = json!({ "from": from.to_string(), "payload": BASE64_STANDARD.encode(payload), "received_at": received_at });
        let line: Arc<str> = line.to_string().into();
        if let Some(webhook) = &self.webhook {
            webhook.post(line.clone());
        }
        self.inbox.push(line);
    }
}
