//! Finds the type of an endpoint: on this host, or by asking the endpoint's node.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use parking_lot::Mutex;

use super::definition::TypeDescription;
use super::hash::type_hash;
use super::library::Library;
use super::message::MessageType;
use super::server::{Answer, Question, SERVICE, service};
use crate::dds::{Client, Endpoint, Participant, decode, encode};

/// How long a node has to answer. Its service may be discovered some time after its topics.
const ASKING_TIME: Duration = Duration::from_secs(4);
const ASKING_PERIOD: Duration = Duration::from_millis(500);
/// How soon a type that was not found is looked for again.
const RETRY_PERIOD: Duration = Duration::from_secs(5);
const MAX_TYPES: usize = 4096;

#[derive(Debug, Clone)]
pub enum Lookup {
    Known(Arc<MessageType>),
    /// Its node is being asked.
    Pending,
    /// With the cause and the remedy.
    Unknown(String),
}

/// A type's name, and its hash if the endpoint has given one.
type Key = (String, Option<String>);

#[derive(Debug)]
struct Entry {
    lookup: Lookup,
    /// None while it is being looked for.
    settled_at: Option<Instant>,
}

#[derive(Debug)]
pub struct Types {
    library: Library,
    entries: Mutex<HashMap<Key, Entry>>,
    /// What the gateway's own publishers have, by name.
    published: Mutex<HashMap<String, Arc<MessageType>>>,
}

/// Asks each node of the endpoint's process, since only the one that owns the endpoint may know.
fn ask(participant: &Arc<Participant>, endpoint: &Endpoint) -> Result<TypeDescription> {
    let (type_name, type_hash) =
        (endpoint.type_name.clone(), endpoint.hash.clone().unwrap_or_default());
    let question = encode(&Question { type_name, type_hash, include_type_sources: false })?;
    let mut clients: HashMap<String, (Client, Option<Instant>)> = HashMap::new();
    let mut problem = anyhow!("its node does not answer `{SERVICE}`");
    let started = Instant::now();
    while started.elapsed() < ASKING_TIME {
        let graph = participant.graph();
        for (name, server) in graph.services() {
            let is_neighbour = name.ends_with(SERVICE) && server.is_beside(endpoint);
            if is_neighbour && !clients.contains_key(name) {
                clients.insert(name.into(), (Client::open(participant, service(name))?, None));
            }
        }
        for (client, asked_at) in clients.values_mut() {
            if client.is_ready(&graph) && asked_at.is_none_or(|at| at.elapsed() > ASKING_PERIOD) {
                client.send(&graph, &question)?;
                *asked_at = Some(Instant::now());
            }
            while let Some((_, reply)) = client.take_reply() {
                let answer: Answer = decode(&reply)?;
                if answer.successful {
                    return Ok(answer.type_description);
                }
                problem = anyhow!("its node answers {:?}", answer.failure_reason);
            }
        }
        thread::sleep(Duration::from_millis(5));
    }
    Err(problem)
}

/// The endpoint's type, which must be what the node has announced.
fn extract(answer: &TypeDescription, endpoint: &Endpoint) -> Result<MessageType> {
    let find = |name: &str| {
        let definition = answer.definitions().find(|definition| definition.type_name == name);
        definition.cloned().with_context(|| format!("its node's answer lacks {name:?}"))
    };
    let description = TypeDescription::gather(find(&endpoint.type_name)?, find)?;
    let is_same = endpoint.hash.as_deref() == Some(&type_hash(&description));
    ensure!(is_same, "its node's answer does not have the hash that it announces");
    MessageType::new(description)
}

impl Types {
    pub fn new(library: Library) -> Arc<Self> {
        Arc::new(Self { library, entries: Mutex::default(), published: Mutex::default() })
    }

    /// This host's definition of a type.
    pub fn local(&self, type_name: &str) -> Result<Arc<MessageType>> {
        Ok(MessageType::new(self.library.describe(type_name)?)?.into())
    }

    fn learn(
        &self,
        participant: &Arc<Participant>,
        endpoint: &Endpoint,
    ) -> Result<Arc<MessageType>> {
        let (local_problem, hash) =
            match (self.library.describe(&endpoint.type_name), &endpoint.hash) {
                (Ok(local), hash)
                    if hash.as_ref().is_none_or(|hash| *hash == type_hash(&local)) =>
                {
                    return Ok(MessageType::new(local)?.into());
                }
                (Ok(_), hash) => (anyhow!("this host has another version of it"), hash),
                (Err(problem), hash) => (problem, hash),
            };
        let remedy = "source its workspace, or give the folder of its package with --types";
        ensure!(hash.is_some(), "{local_problem:#}; {remedy}");
        match ask(participant, endpoint) {
            Ok(answer) => Ok(extract(&answer, endpoint)?.into()),
            Err(problem) => bail!("{local_problem:#}, and {problem:#}; {remedy}"),
        }
    }

    /// The type of an endpoint. It does not wait: call it again while the type is pending.
    pub fn of(self: &Arc<Self>, participant: &Arc<Participant>, endpoint: &Endpoint) -> Lookup {
        if let Some(own) = self.published(&endpoint.type_name)
            && endpoint.hash.as_ref() == Some(&own.hash)
        {
            return Lookup::Known(own);
        }
        let key = (endpoint.type_name.clone(), endpoint.hash.clone());
        let mut entries = self.entries.lock();
        let lookup = match entries.get(&key) {
            Some(Entry { lookup: lookup @ Lookup::Unknown(_), settled_at: Some(at) })
                if at.elapsed() > RETRY_PERIOD =>
            {
                lookup.clone()
            }
            Some(entry) => return entry.lookup.clone(),
            None if entries.len() >= MAX_TYPES => {
                return Lookup::Unknown(format!(
                    "the gateway has met its limit of {MAX_TYPES} types"
                ));
            }
            None => Lookup::Pending,
        };
        entries.insert(key.clone(), Entry { lookup: lookup.clone(), settled_at: None });
        let (types, participant, endpoint) = (self.clone(), participant.clone(), endpoint.clone());
        thread::spawn(move || {
            let lookup = match types.learn(&participant, &endpoint) {
                Ok(known) => Lookup::Known(known),
                Err(error) => Lookup::Unknown(format!(
                    "cannot use the type {}: {error:#}",
                    endpoint.type_name
                )),
            };
            types.entries.lock().insert(key, Entry { lookup, settled_at: Some(Instant::now()) });
        });
        lookup
    }

    /// Remembers a type of the gateway's publishers, for those who ask about it.
    pub fn publish(&self, message_type: Arc<MessageType>) {
        let mut published = self.published.lock();
        if published.len() < MAX_TYPES {
            published.insert(message_type.name().into(), message_type);
        }
    }

    pub fn published(&self, type_name: &str) -> Option<Arc<MessageType>> {
        self.published.lock().get(type_name).cloned()
    }
}
