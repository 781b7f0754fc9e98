//! The topics and parameters that a log declares, and the source that each record belongs to.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::{Result, ensure};
use hivesync::{FieldSpec, Value};

use super::formats::Formats;
use super::layout::Layout;

/// A *source* is what becomes a stream if it has any message. This is that of the parameters.
pub(super) const PARAMETERS: usize = 0;
/// The source of the logged strings.
pub(super) const STRINGS: usize = 1;
/// The source of the first topic. The others follow it.
pub(super) const FIRST_TOPIC: usize = 2;

const MAX_TOPICS: usize = 2048;
const MAX_SUBSCRIPTIONS: usize = 65_536;
/// Of all topics together.
const MAX_FIELDS: usize = 131_072;
const MAX_PARAMETERS: usize = 8192;

/// One instance of a logged topic.
#[derive(Debug)]
pub(super) struct Topic {
    pub name: String,
    pub instance: u8,
    /// Or why the topic cannot be played.
    pub layout: Result<Arc<Layout>, String>,
}

#[derive(Debug, Default)]
pub(super) struct Catalog {
    pub formats: Formats,
    pub topics: Vec<Topic>,
    /// In the order in which they first appear.
    pub parameters: Vec<FieldSpec>,
    parameter_indices: HashMap<String, usize>,
    /// The source of each subscription, by its id and then its offset in the file.
    subscriptions: BTreeMap<(u16, u64), usize>,
    sources: HashMap<(String, u8), usize>,
    field_count: usize,
}

impl Catalog {
    pub fn source_count(&self) -> usize {
        FIRST_TOPIC + self.topics.len()
    }

    /// Takes the subscription at `offset`.
    pub fn subscribe(&mut self, id: u16, name: &str, instance: u8, offset: u64) -> Result<()> {
        ensure!(
            self.subscriptions.len() < MAX_SUBSCRIPTIONS,
            "it is a ULog whose subscriptions are past the limit of {MAX_SUBSCRIPTIONS}; split it"
        );
        let key = (name.to_owned(), instance);
        let source = match self.sources.get(&key) {
            Some(source) => *source,
            None => self.add_topic(name, instance)?,
        };
        self.sources.insert(key, source);
        self.subscriptions.insert((id, offset), source);
        Ok(())
    }

    fn add_topic(&mut self, name: &str, instance: u8) -> Result<usize> {
        let format = self.formats.get(name);
        self.field_count += format.as_ref().map_or(0, |format| format.member_count);
        ensure!(
            self.topics.len() < MAX_TOPICS && self.field_count <= MAX_FIELDS,
            "it is a ULog whose topics are past the limit of {MAX_TOPICS}, or of {MAX_FIELDS} \
             fields together; log fewer topics"
        );
        let layout = format.and_then(Layout::new).map(Arc::new).map_err(|error| error.to_string());
        self.topics.push(Topic { name: name.into(), instance, layout });
        Ok(self.source_count() - 1)
    }

    /// The source that `id` stood for at `offset`. So each pass over the file gets the same answer.
    pub fn source_of(&self, id: u16, offset: u64) -> Option<usize> {
        self.subscriptions.range((id, 0)..(id, offset)).next_back().map(|(_, source)| *source)
    }

    /// None unless the source is a topic that can be played.
    pub fn layout(&self, source: usize) -> Option<&Layout> {
        self.topics.get(source.checked_sub(FIRST_TOPIC)?)?.layout.as_deref().ok()
    }

    /// Adds a parameter, unless there is one of this name.
    pub fn declare_parameter(&mut self, name: &str, value: Value) -> Result<()> {
        if !self.parameter_indices.contains_key(name) {
            ensure!(
                self.parameters.len() < MAX_PARAMETERS,
                "it is a ULog whose parameters are past the limit of {MAX_PARAMETERS}; log fewer"
            );
            self.parameter_indices.insert(name.into(), self.parameters.len());
            self.parameters.push(FieldSpec::new(name, value.field_type()));
        }
        Ok(())
    }

    /// None if the parameter was declared with another type.
    pub fn parameter_index(&self, name: &str, value: Value) -> Option<usize> {
        let index = *self.parameter_indices.get(name)?;
        (self.parameters[index].field_type() == value.field_type()).then_some(index)
    }
}
