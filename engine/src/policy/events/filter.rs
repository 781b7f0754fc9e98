//! Which events are wanted.

use std::time::SystemTime;

use hivesync_codec::event::Layout;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Class, Event, MAX_FILTER_VALUES, MAX_FILTERS};
use crate::{Error, Key, Result, time};

/// A tag's key, and the values of which it must have one. None stands for any.
pub(super) type TagChoice = (String, Vec<Option<String>>);

/// An event matches if it meets every condition that is given: the kinds, the authors, each tag's
/// key, and the times. Calling a method again adds an alternative to its condition.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct Filter {
    pub(super) kinds: Vec<u16>,
    pub(super) authors: Vec<ByteBuf>,
    pub(super) tags: Vec<TagChoice>,
    pub(super) since_ns: Option<u64>,
    pub(super) until_ns: Option<u64>,
}

impl Filter {
    /// Matches every event.
    pub fn new() -> Self {
        Self::default()
    }

    /// Of this kind.
    pub fn kind(mut self, kind: u16) -> Self {
        self.kinds.push(kind);
        self
    }

    /// By this key.
    pub fn author(self, key: Key) -> Self {
        self.author_prefix(key.as_bytes())
    }

    /// By a key that starts with these bytes.
    pub fn author_prefix(mut self, prefix: &[u8]) -> Self {
        self.authors.push(prefix.to_vec().into());
        self
    }

    /// With a tag that has this key, and this among its values.
    pub fn tag(self, key: &str, value: &str) -> Self {
        self.choose(key, Some(value.into()))
    }

    /// With a tag that has this key.
    pub fn has_tag(self, key: &str) -> Self {
        self.choose(key, None)
    }

    fn choose(mut self, key: &str, value: Option<String>) -> Self {
        match self.tags.iter_mut().find(|(other, _)| other == key) {
            Some((_, values)) => values.push(value),
            None => self.tags.push((key.into(), vec![value])),
        }
        self
    }

    /// Made at or after this time.
    pub fn since(self, time: SystemTime) -> Self {
        Self { since_ns: Some(time::to_ns(time)), ..self }
    }

    /// Made at or before this time.
    pub fn until(self, time: SystemTime) -> Self {
        Self { until_ns: Some(time::to_ns(time)), ..self }
    }

    /// Whether it wants this event.
    pub fn matches(&self, event: &Event) -> bool {
        self.admits(&event.layout())
    }

    fn admits(&self, event: &Layout<'_>) -> bool {
        let has = |(key, choices): &TagChoice| {
            event.tags().filter(|tag| tag.key() == key).any(|tag| {
                choices.iter().any(|choice| {
                    choice.as_ref().is_none_or(|it| tag.values().any(|value| value == it))
                })
            })
        };
        (self.kinds.is_empty() || self.kinds.contains(&event.kind))
            && (self.since_ns.unwrap_or(0)..=self.until_ns.unwrap_or(u64::MAX))
                .contains(&event.created_at_ns)
            && (self.authors.is_empty()
                || self.authors.iter().any(|prefix| event.author.starts_with(prefix)))
            && self.tags.iter().all(has)
    }
}

/// Filters within the limits, of which an event must match one.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "Vec<Filter>", into = "Vec<Filter>")]
pub(super) struct Filters(pub Vec<Filter>);

impl TryFrom<Vec<Filter>> for Filters {
    type Error = Error;

    fn try_from(filters: Vec<Filter>) -> Result<Self> {
        let mut values = 0;
        for filter in &filters {
            filter.kinds.iter().try_for_each(|&kind| Class::of(kind).map(drop))?;
            filter
                .authors
                .iter()
                .try_for_each(|it| Error::check_size("a key's prefix", it.len(), 32))?;
            values += filter.kinds.len() + filter.authors.len();
            values += filter.tags.iter().map(|(_, choices)| choices.len()).sum::<usize>();
        }
        match filters.len() {
            0 => {
                Err(Error::Misuse("give one filter at least; `Filter::new()` matches every event"))
            }
            len if len > MAX_FILTERS => {
                Err(Error::Misuse("there are more filters than the limit of 64"))
            }
            _ if values > MAX_FILTER_VALUES => {
                Err(Error::Misuse("the filters have more values than the limit of 1,024"))
            }
            _ => Ok(Self(filters)),
        }
    }
}

impl From<Filters> for Vec<Filter> {
    fn from(filters: Filters) -> Self {
        filters.0
    }
}

impl Filters {
    pub fn new(filters: impl IntoIterator<Item = Filter>) -> Result<Self> {
        Vec::from_iter(filters).try_into()
    }

    /// An event that is too damaged to match passes, so that verifying it reports the damage.
    pub fn admit(&self, event: &[u8]) -> bool {
        Layout::parse(event)
            .ok()
            .is_none_or(|event| self.0.iter().any(|filter| filter.admits(&event)))
    }

    /// Whether an ephemeral event could match, or with false, one that is stored.
    pub fn want(&self, ephemeral: bool) -> bool {
        let fits = |&kind: &u16| matches!(Class::of(kind), Ok(Class::Ephemeral)) == ephemeral;
        self.0.iter().any(|filter| filter.kinds.is_empty() || filter.kinds.iter().any(fits))
    }
}
