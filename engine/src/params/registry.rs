//! The parameters of one node, as their owner keeps them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hivesync_codec::document::Document;
use hivesync_codec::param::ParamChange;
use hivesync_shm::hive::HiveChange;

use super::rules::{Accepted, Declared};
#[cfg(feature = "persist")]
use super::store::Store;
use crate::document::{DocumentName, DocumentWriter};
use crate::limits::MAX_PARAMS;
use crate::membership::Core;
use crate::{Error, HiveError, Result};

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The values as the owner's handles read them.
#[derive(Debug, Default)]
pub(super) struct Current {
    /// Rises with each change. That happens under the lock below, which orders the values.
    pub version: AtomicU64,
    /// Each parameter's value as CDR. The lock is held only to swap or decode them.
    pub values: Mutex<BTreeMap<String, Vec<u8>>>,
}

/// Why a change was not made.
#[derive(Debug)]
pub(super) struct Refusal {
    pub name: String,
    pub reason: String,
}

impl Refusal {
    pub fn new(name: &str, reason: impl ToString) -> Self {
        Self { name: name.into(), reason: reason.to_string() }
    }

    pub fn into_error(self, node: &str) -> Error {
        Error::ParamRefused { name: format!("{node}/{}", self.name).into(), reason: self.reason }
    }
}

#[derive(Debug)]
pub(super) struct Registry {
    pub node: String,
    declared: BTreeMap<String, Declared>,
    current: Arc<Current>,
    document: Document,
    writer: DocumentWriter,
    #[cfg(feature = "persist")]
    store: Store,
}

impl Registry {
    pub fn open(core: &Core, current: Arc<Current>) -> Result<Self> {
        let document_name = DocumentName::Params(&core.name).to_string();
        Ok(Self {
            node: core.name.clone(),
            declared: BTreeMap::new(),
            current,
            document: Document::default(),
            writer: DocumentWriter::open(&core.member, &document_name)?,
            #[cfg(feature = "persist")]
            store: Store::of(core),
        })
    }

    fn notify_directories(&self) {
        self.writer.control().member().hive().notify_change(HiveChange::Contents);
    }

    /// Adds a parameter, and returns its first value as CDR.
    pub fn declare(&mut self, mut declared: Declared) -> Result<Vec<u8>> {
        let name = declared.info.name().to_owned();
        let refuse = |reason: String| Refusal::new(&name, reason).into_error(&self.node);
        if self.declared.contains_key(&name) {
            return Err(refuse("this node has declared it already; clone that handle".into()));
        }
        if self.declared.len() >= MAX_PARAMS {
            return Err(HiveError::limit("parameters of one node", MAX_PARAMS).into());
        }
        let default = declared.accept(declared.info.default.clone());
        let first = default.map_err(|reason| refuse(format!("its default is wrong: {reason}")))?;
        declared.info.default = first.datum.clone();
        #[cfg(feature = "persist")]
        let first = self.store.restore(&mut declared).unwrap_or(first);
        declared.info.value = first.datum;

        let mut document = self.document.clone();
        document.0.insert(name.clone(), declared.info.to_bytes());
        self.writer.write(&document)?;
        self.document = document;
        lock(&self.current.values).insert(name.clone(), first.cdr.clone());
        self.declared.insert(name, declared);
        self.notify_directories();
        Ok(first.cdr)
    }

    /// Returns the parameter, so that its validator can be dropped once no lock is held.
    pub fn remove(&mut self, name: &str) -> Option<Declared> {
        lock(&self.current.values).remove(name);
        self.document.0.remove(name);
        if let Err(error) = self.writer.write(&self.document) {
            tracing::warn!("parameter {name:?} has gone, but is still listed: {error}");
        }
        self.notify_directories();
        self.declared.remove(name)
    }

    fn accept_all(&self, changes: &[ParamChange]) -> Result<Vec<Accepted>, Refusal> {
        let mut names = BTreeSet::new();
        let accept = |(name, value): &ParamChange| {
            let unknown = || Refusal::new(name, "there is no such parameter");
            let declared = self.declared.get(name).ok_or_else(unknown)?;
            if !names.insert(name.clone()) {
                return Err(Refusal::new(name, "it is given twice"));
            }
            let value = value.as_ref().unwrap_or(&declared.info.default);
            declared.accept(value.clone()).map_err(|reason| Refusal::new(name, reason))
        };
        changes.iter().map(accept).collect()
    }

    /// The file comes first, so that no value is ever in use that a power cut would undo.
    #[cfg(feature = "persist")]
    fn persist(&mut self, changes: &[ParamChange], accepted: &[Accepted]) -> Result<(), Refusal> {
        let entries = changes.iter().zip(accepted);
        let entries = entries.filter(|((name, _), _)| self.declared[name].info.persists);
        let entries: Vec<_> = entries
            .map(|((name, given), it)| (&**name, given.as_ref().map(|_| &it.datum)))
            .collect();
        let Some(&(first, _)) = entries.first() else { return Ok(()) };
        self.store.save(&entries).map_err(|reason| Refusal::new(first, reason))
    }

    /// Makes all the changes or none, and returns the version that their parameters then have.
    pub fn set(&mut self, changes: &[ParamChange]) -> Result<u64, Refusal> {
        let accepted = self.accept_all(changes)?;
        #[cfg(feature = "persist")]
        self.persist(changes, &accepted)?;

        let version = self.current.version.load(Relaxed) + 1;
        let mut encoded = Vec::new();
        for ((name, _), Accepted { datum, cdr }) in changes.iter().zip(accepted) {
            let Some(Declared { info, .. }) = self.declared.get_mut(name) else { continue };
            info.value = datum;
            info.version = version;
            info.problem = None;
            self.document.0.insert(name.clone(), info.to_bytes());
            encoded.push((name, cdr));
        }
        let mut values = lock(&self.current.values);
        for (name, cdr) in &mut encoded {
            if let Some(value) = values.get_mut(*name) {
                std::mem::swap(value, cdr);
            }
        }
        self.current.version.store(version, Relaxed);
        drop(values);

        if let Err(error) = self.writer.write(&self.document) {
            tracing::error!(
                "parameters have changed, but others still see the old values: {error}"
            );
        }
        Ok(version)
    }
}
