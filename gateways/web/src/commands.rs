//! The requests that change something, and wait until its owner has agreed: parameters, events and
//! the recording.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hivesync::policy::events::{Class, Event, Events, Outcome};
use hivesync::policy::tokens::Token;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::failure::Result;
use crate::json::{Base64, parse_value};
use crate::outbox::Outbox;
use crate::request::{Request, Values};
use crate::rights::Rights;
use crate::shared::Shared;
use crate::worker::Worker;

#[derive(Debug)]
pub struct Commands {
    shared: Arc<Shared>,
    rights: Rights,
    outbox: Outbox,
    /// In order, so that the last value of a slider is the one that stays.
    settings: Worker,
    storing: Worker,
    stored_events: Arc<Mutex<Events>>,
    /// Apart from those, so that an emergency stop never waits for a store.
    ephemeral_events: Events,
}

fn publish(
    events: &mut Events,
    event: &Event,
    token: Option<Token>,
    timeout: Duration,
) -> Result<Json> {
    events.set_author_token(token);
    let receipt = events.publish_signed(event, timeout)?;
    let outcome = match receipt.outcome {
        Outcome::Duplicate => "duplicate",
        Outcome::Superseded => "superseded",
        Outcome::Sent => "sent",
        _ => "stored",
    };
    Ok(json!({ "outcome": outcome, "stores": receipt.stores }))
}

impl Commands {
    pub fn new(shared: &Arc<Shared>, rights: &Rights, outbox: &Outbox) -> Self {
        Self {
            shared: shared.clone(),
            rights: rights.clone(),
            outbox: outbox.clone(),
            settings: Worker::new(outbox),
            storing: Worker::new(outbox),
            stored_events: Arc::new(shared.node().events().into()),
            ephemeral_events: shared.node().events(),
        }
    }

    /// Lets nothing that still waits be carried out.
    pub fn end(&self) {
        self.settings.end();
        self.storing.end();
    }

    fn check_params<'a>(
        &self,
        node: &str,
        names: impl IntoIterator<Item = &'a String>,
    ) -> Result<()> {
        names
            .into_iter()
            .try_for_each(|it| self.rights.check("param", &format!("{node}/{it}"), "set"))
    }

    pub fn set_params(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            node: String,
            values: Values,
        }
        let Arguments { node, values } = request.args()?;
        self.check_params(&node, values.keys())?;
        let own_node = self.shared.node();
        self.settings.run(request, move |timeout| {
            let started = Instant::now();
            let time_left = || timeout.saturating_sub(started.elapsed());
            let mut params = own_node.params(&node)?;
            let mut changes = Vec::new();
            for (name, value) in &values {
                changes.push((name, parse_value(value, &params.get(name, time_left())?.spec)?));
            }
            if !changes.is_empty() {
                params.set_all(changes, time_left())?;
            }
            Ok(Json::Null)
        })
    }

    pub fn reset_params(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            node: String,
            names: Vec<String>,
        }
        let Arguments { node, names } = request.args()?;
        self.check_params(&node, &names)?;
        let own_node = self.shared.node();
        self.settings.run(request, move |timeout| {
            if !names.is_empty() {
                own_node.params(&node)?.reset(names, timeout)?;
            }
            Ok(Json::Null)
        })
    }

    pub fn publish_event(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            event: Base64,
            token: Option<String>,
        }
        let Arguments { event, token } = request.args()?;
        let event = Event::from_bytes(event.0)?;
        self.rights.check("events", &event.kind().to_string(), "publish")?;
        let token = token.map(|text| text.trim().parse::<Token>()).transpose()?;
        if event.class() == Class::Ephemeral {
            let timeout = request.deadline().time_left()?;
            let receipt = publish(&mut self.ephemeral_events, &event, token, timeout);
            self.outbox.reply(request.id, receipt);
            return Ok(());
        }
        let events = self.stored_events.clone();
        self.storing
            .run(request, move |timeout| publish(&mut events.lock(), &event, token, timeout))
    }

    pub fn start_recording(&mut self, request: &Request<'_>) -> Result<()> {
        #[derive(Deserialize)]
        struct Arguments {
            patterns: Option<Vec<String>>,
        }
        let Arguments { patterns } = request.args()?;
        self.rights.check("recording", "all", "control")?;
        let recording = self.shared.recording.clone();
        self.storing.run(request, move |_| recording.start(&patterns.unwrap_or(vec!["*".into()])))
    }

    pub fn stop_recording(&mut self, request: &Request<'_>) -> Result<()> {
        self.rights.check("recording", "all", "control")?;
        let recording = self.shared.recording.clone();
        self.storing.run(request, move |_| recording.stop())
    }
}
