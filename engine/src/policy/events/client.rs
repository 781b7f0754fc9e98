//! The handle for events.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::calls::{Order, STATUS, envelop};
use super::crdt::Crdt;
use super::filter::Filters;
use super::publishing::PublishAttempt;
use super::reader::{Reader, Step};
use super::revocation_watch::{RevocationReader, RevocationWatch};
use super::store_client::{Settings, StoreClient};
use super::{
    Class, Draft, Event, Filter, Head, MAX_EPHEMERAL_BYTES, Outcome, Receipt, Rules, Subscription,
    TOPIC,
};
use crate::membership::Core;
use crate::name::NameKind;
use crate::policy::requests::Call;
use crate::policy::tokens::{Ledger, Token};
use crate::topic::{Publisher, TwoRings};
use crate::{Error, Key, Node, Reason, Result, SecretKey, stf, time};

/// If the clock has gone back by less than this, signing waits, so that a later event has a later
/// time.
const SMALL_STEP_NS: u64 = 1_000_000_000;

/// Publishes, queries and subscribes with a node's key. It talks to stores through a helper node of
/// its own, so a node may have any number of these clients.
#[derive(Debug)]
pub struct Events {
    core: Arc<Core>,
    settings: Settings,
    client: Option<StoreClient>,
    topic: Option<TwoRings<Publisher>>,
    envelope: Vec<u8>,
    /// Shown with what is published, in place of the settings' token.
    author_token: Option<Token>,
    last_time_ns: u64,
}

fn open<'a>(
    client: &'a mut Option<StoreClient>,
    core: &Core,
    settings: &Settings,
) -> Result<&'a mut StoreClient> {
    Ok(match client {
        Some(client) => client,
        None => client.insert(StoreClient::open(core, settings)?),
    })
}

impl Node {
    /// Signed events, with this node's key as their author.
    pub fn events(&self) -> Events {
        Events::new(self)
    }
}

impl Events {
    fn new(node: &Node) -> Self {
        let settings = Settings {
            key: node.core.secret.clone(),
            stores: Default::default(),
            copies: 1,
            token: Default::default(),
            rules: Default::default(),
        };
        Self {
            core: node.core.clone(),
            settings,
            client: Default::default(),
            topic: Default::default(),
            envelope: Default::default(),
            author_token: None,
            last_time_ns: Default::default(),
        }
    }

    /// Acts as this key, in place of the node's. Give it before any token.
    #[must_use]
    pub fn key(mut self, key: SecretKey) -> Self {
        self.settings.key = key;
        self.settings.token = None;
        Self { client: None, ..self }
    }

    /// Uses only these stores, such as `events` and `base:events`, and prefers the first that answers.
    /// The default is every store in reach, this hive's first.
    pub fn stores(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        self.settings.stores = names.into_iter().map(Into::into).collect();
        self.settings
            .stores
            .iter()
            .try_for_each(|name| NameKind::Node.check_anywhere(name).map(drop))?;
        Ok(Self { client: None, ..self })
    }

    /// Makes publishing wait for this many stores, in place of one.
    #[must_use]
    pub fn copies(mut self, copies: usize) -> Self {
        self.settings.copies = copies;
        self
    }

    /// Shows this token, which is for its key.
    pub fn token(mut self, token: Token) -> Result<Self> {
        token.check_holder(self.author())?;
        self.settings.token = Some(token);
        Ok(Self { client: None, ..self })
    }

    /// For a gateway that [publishes](Events::publish_signed) another key's events: shows that author's
    /// token with them, in place of its own. None goes back to its own.
    pub fn set_author_token(&mut self, token: Option<Token>) {
        self.author_token = token;
    }

    /// The rules that its subscriptions apply to ephemeral events, which no store has checked.
    pub fn rules(mut self, rules: Rules) -> Result<Self> {
        rules.check()?;
        self.settings.rules = rules;
        Ok(self)
    }

    /// The key that it signs with.
    pub fn author(&self) -> Key {
        self.settings.key.public()
    }

    /// Signs a draft. Each is newer than the one before, unless it is given a time.
    pub fn sign(&mut self, mut draft: Draft) -> Result<Event> {
        let now = time::to_ns(SystemTime::now());
        let is_behind = (now..now + SMALL_STEP_NS).contains(&self.last_time_ns);
        self.last_time_ns = if is_behind { self.last_time_ns + 1 } else { now };
        draft.created_at_ns =
            draft.created_at_ns.or((draft.work == 0).then_some(self.last_time_ns));
        draft.sign(&self.settings.key)
    }

    /// Signs an event, and waits until a store has it on disk. An ephemeral event is sent at once.
    ///
    /// It waits for a store to appear, and tries the next store if one is gone, full, or silent for
    /// two seconds. After a time-out the event may still be stored. To retry without creating a
    /// second event, [sign](Events::sign) it first and use [`Events::publish_signed`].
    pub fn publish(&mut self, draft: Draft, timeout: Duration) -> Result<Receipt> {
        let event = self.sign(draft)?;
        self.publish_signed(&event, timeout)
    }

    /// As [`Events::publish`], for an event of any author.
    pub fn publish_signed(&mut self, event: &Event, timeout: Duration) -> Result<Receipt> {
        match event.class() {
            Class::Ephemeral => self.send(event),
            _ => self.store(&[event], timeout)?.remove(0),
        }
    }

    /// As [`Events::publish_signed`], for many at once. That lets the store commit them together.
    /// It returns each one's outcome.
    pub fn publish_all_signed(
        &mut self,
        events: &[Event],
        timeout: Duration,
    ) -> Result<Vec<Result<Receipt>>> {
        let is_ephemeral = |event: &&Event| event.class() == Class::Ephemeral;
        let sent: Vec<_> =
            events.iter().filter(is_ephemeral).map(|event| self.send(event)).collect();
        let lasting: Vec<_> = events.iter().filter(|event| !is_ephemeral(event)).collect();
        let stored = if lasting.is_empty() { Vec::new() } else { self.store(&lasting, timeout)? };
        let mut outcomes = [stored.into_iter(), sent.into_iter()];
        Ok(events
            .iter()
            .filter_map(|event| outcomes[usize::from(is_ephemeral(&event))].next())
            .collect())
    }

    fn store(&mut self, events: &[&Event], timeout: Duration) -> Result<Vec<Result<Receipt>>> {
        let Self { core, settings, client, author_token, .. } = self;
        let token = author_token.as_ref().or(settings.token.as_ref());
        let token = token.map_or(&[][..], Token::as_bytes);
        PublishAttempt::new(open(client, core, settings)?, token, timeout)
            .deliver(events, settings.copies.max(1))
    }

    fn send(&mut self, event: &Event) -> Result<Receipt> {
        let token = self.author_token.as_ref().or(self.settings.token.as_ref());
        let token = token.map_or(&[][..], Token::as_bytes);
        Error::check_size(
            "the ephemeral event",
            2 + token.len() + event.as_bytes().len(),
            MAX_EPHEMERAL_BYTES,
        )?;
        envelop(token, event.as_bytes(), &mut self.envelope);
        let topic = match &mut self.topic {
            Some(topic) => topic,
            unopened => {
                unopened.insert(TwoRings::open(&self.core, TOPIC, Publisher::open_untyped)?)
            }
        };
        topic.ring(&self.core, event.is_urgent()).publish(&self.envelope)?;
        Ok(Receipt { id: event.id(), outcome: Outcome::Sent, stores: Vec::new() })
    }

    fn read(&mut self, filters: Filters, order: Order) -> Result<Query<'_>> {
        let client = open(&mut self.client, &self.core, &self.settings)?;
        Ok(Query { reader: Some(Reader::new(client, filters, order)), client })
    }

    /// The stored events that match any of the filters, by their time, the oldest first.
    pub fn query(&mut self, filters: impl IntoIterator<Item = Filter>) -> Result<Query<'_>> {
        self.read(Filters::new(filters)?, Order::OldestFirst)
    }

    /// The same, the newest first.
    pub fn query_newest(&mut self, filters: impl IntoIterator<Item = Filter>) -> Result<Query<'_>> {
        self.read(Filters::new(filters)?, Order::NewestFirst)
    }

    /// The stored events that match any of the filters, a marker, and then those that come.
    pub fn subscribe(&self, filters: impl IntoIterator<Item = Filter>) -> Result<Subscription> {
        Subscription::open(&self.core, &self.settings, Filters::new(filters)?)
    }

    /// Publishes the [revocation](Draft::revocation) of a token whose root is this client's key.
    pub fn revoke(&mut self, token: &Token, timeout: Duration) -> Result<Receipt> {
        token.check_root(self.author())?;
        self.publish(Draft::revocation(token), timeout)
    }

    /// Notes in `ledger` each revocation by these roots that a store has, now or later. Stores and
    /// subscriptions do that by themselves; this is for any other [checker](crate::policy::tokens::Trust).
    pub fn watch_revocations(&self, roots: &[Key], ledger: &Ledger) -> Result<RevocationWatch> {
        if roots.is_empty() {
            return Err(Error::Misuse("give at least one root whose revocations count"));
        }
        let reader =
            RevocationReader::open(&self.core, &self.settings, roots.into(), ledger.clone());
        RevocationWatch::start(reader?)
    }

    /// The names of the stores that it can reach now, the one that it prefers first.
    pub fn reachable(&mut self) -> Result<Vec<String>> {
        open(&mut self.client, &self.core, &self.settings)?.stores()
    }

    /// What a store holds.
    pub fn head(&mut self, store: &str, timeout: Duration) -> Result<Head> {
        let client = open(&mut self.client, &self.core, &self.settings)?;
        Ok(stf::from_bytes(client.exchange.call(Call::new(store, STATUS, &[]), timeout)?)?)
    }

    /// Merges all authors' stored parts of a CRDT. After a restart, do this before changing the
    /// value. Events that are not parts of such a CRDT are skipped, since anyone may have published
    /// them. The time-out applies to each event.
    pub fn load<T: Crdt>(&mut self, name: &str, timeout: Duration) -> Result<T> {
        let mut state = T::default();
        let mut query = self.query([T::filter(name)])?;
        while let Some(event) = query.next(timeout)? {
            let _ = state.apply(&event);
        }
        Ok(state)
    }

    /// Publishes this node's part of a CRDT.
    pub fn save(&mut self, name: &str, state: &impl Crdt, timeout: Duration) -> Result<Receipt> {
        self.publish(state.draft(name, self.author())?, timeout)
    }
}

/// A store's answer, which comes a page at a time. Each event is verified here.
#[derive(Debug)]
pub struct Query<'a> {
    client: &'a mut StoreClient,
    /// None after the end.
    reader: Option<Reader>,
}

impl Query<'_> {
    /// The next event, or None at the end. It waits for a store to appear, or to come back.
    pub fn next(&mut self, timeout: Duration) -> Result<Option<Event>> {
        let started = Instant::now();
        while let Some(reader) = &mut self.reader {
            let left = timeout.saturating_sub(started.elapsed());
            match reader.step(self.client, left)? {
                Some(Step::Event(event)) => return Ok(Some(event)),
                Some(Step::End) => self.reader = None,
                Some(Step::Restarted) => {
                    self.reader = None;
                    return Err(Reason::Storage
                        .because("the store has been replaced during the query; ask again"));
                }
                _ if left.is_zero() => return Err(reader.why_unavailable(self.client)),
                _ => {}
            }
        }
        Ok(None)
    }

    /// All the rest. The time-out is for each.
    pub fn collect(mut self, timeout: Duration) -> Result<Vec<Event>> {
        std::iter::from_fn(|| self.next(timeout).transpose()).collect()
    }
}
