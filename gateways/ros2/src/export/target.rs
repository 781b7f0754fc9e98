//! Chooses the ROS type in which a table or topic is published.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use hivesync::data::{DataType, StructType, Time};

use super::generated;
use super::mapping::Mapping;
use super::source::Source;
use crate::config::TopicRule;
use crate::dds::{Endpoint, Topic};
use crate::shared::Shared;
use crate::types::definition::PLACEHOLDER;
use crate::types::{Lookup, MessageType, leaves};

#[derive(Debug)]
pub struct Target {
    pub type_name: String,
    hash: Option<String>,
    /// None if only the subscribers know the type, and the bytes are passed on unread.
    pub message_type: Option<Arc<MessageType>>,
    /// None if the source's bytes are the message.
    mapping: Option<Mapping>,
}

/// Whether the two have the same members in the same order, and so the same bytes.
fn has_same_bytes(left: &DataType, right: &DataType) -> bool {
    use DataType::{Array, Bytes, List, Struct, Text};
    match (left, right) {
        (Text(_), Text(_)) | (Bytes(_), Bytes(_)) => true,
        (List(left, _), List(right, _)) => has_same_bytes(left, right),
        (Array(left, left_len), Array(right, right_len)) => {
            left_len == right_len && has_same_bytes(left, right)
        }
        (Struct(left), Struct(right)) => {
            let real = |it: &StructType| {
                Vec::from_iter(
                    leaves(it).into_iter().filter(|it| !it.name().ends_with(PLACEHOLDER)),
                )
            };
            let (left, right) = (real(left), real(right));
            left.len() == right.len()
                && left.iter().zip(&right).all(|(left, right)| {
                    left.name() == right.name()
                        && has_same_bytes(left.data_type(), right.data_type())
                })
        }
        _ => left == right,
    }
}

impl Target {
    fn unchanged(message_type: Arc<MessageType>) -> Self {
        Self {
            type_name: message_type.name().into(),
            hash: Some(message_type.hash.clone()),
            message_type: Some(message_type),
            mapping: None,
        }
    }

    fn mapped(source: &Source, message_type: Arc<MessageType>, rule: &TopicRule) -> Result<Self> {
        let members = source.members.as_ref().context("its schema cannot be read")?;
        let is_same = has_same_bytes(&members.clone().into(), &message_type.members.clone().into());
        if is_same && rule.members.is_empty() {
            return Ok(Self::unchanged(message_type));
        }
        let mapping = Mapping::new(members, &message_type, &rule.members);
        let mapping =
            mapping.with_context(|| format!("it does not fit {}", message_type.name()))?;
        Ok(Self { mapping: Some(mapping), ..Self::unchanged(message_type) })
    }

    /// The type that the settings or the source name. A subscriber knows best what that is.
    fn named(
        shared: &Shared,
        source: &Source,
        rule: &TopicRule,
        type_name: &str,
        subscribers: &[Endpoint],
    ) -> Result<Option<Self>> {
        let is_own = source.ros_type() == Some(type_name) && rule.members.is_empty();
        let subscriber = subscribers.iter().find(|it| it.type_name == type_name);
        let known = match subscriber.map(|subscriber| shared.type_of(subscriber)) {
            Some(Lookup::Pending) if !is_own => return Ok(None),
            Some(Lookup::Known(known)) => Ok(known),
            Some(Lookup::Unknown(cause)) => Err(anyhow!(cause)),
            // What has come from ROS is not converted to this host's version unasked.
            _ if is_own && !source.is_table => Err(anyhow!("no subscriber has described it")),
            _ => shared.types.local(type_name).with_context(|| {
                format!(
                    "the type {type_name} is unknown; give the folder of its package with --types"
                )
            }),
        };
        match known.and_then(|known| Self::mapped(source, known, rule)) {
            Err(_) if is_own => {
                let own = generated::message_type(source).ok().filter(|it| it.name() == type_name);
                let message_type = own.map(Arc::new);
                let imported = source.origin.as_ref().map(|origin| origin.hash.clone());
                let hash = imported.or_else(|| Some(message_type.as_ref()?.hash.clone()));
                Ok(Some(Self { type_name: type_name.into(), hash, message_type, mapping: None }))
            }
            target => target.map(Some),
        }
    }

    /// The standard type that has a member for every field, and needs the fewest defaults.
    fn standard(shared: &Shared, source: &Source) -> Option<Self> {
        let members = source.members.as_ref()?;
        let fitting = shared.standard_types().iter().filter_map(|it| {
            let fit = Mapping::new(members, it, &BTreeMap::new()).ok()?.fit;
            (fit.unused == 0 && fit.missing == 0).then_some((fit, it))
        });
        let (_, best) = fitting.min_by_key(|(fit, _)| *fit)?;
        Self::mapped(source, best.clone(), &TopicRule::default()).ok()
    }

    /// In this order: the settings' type, the source's own ROS type, one that a subscriber asks for,
    /// a standard one, and a new one. None while a subscriber is being asked about its type.
    pub fn choose(
        shared: &Shared,
        source: &Source,
        rule: &TopicRule,
        subscribers: &[Endpoint],
    ) -> Result<Option<Self>> {
        if let Some(type_name) = rule.type_name.as_deref().or(source.ros_type()) {
            return Self::named(shared, source, rule, type_name, subscribers);
        }
        let own = generated::message_type(source).map(Arc::new);
        for subscriber in subscribers {
            if let Ok(own) = &own
                && own.name() == subscriber.type_name
                && subscriber.hash.as_ref().is_none_or(|hash| *hash == own.hash)
            {
                return Ok(Some(Self::unchanged(own.clone())));
            }
            let target = match shared.type_of(subscriber) {
                Lookup::Pending => return Ok(None),
                Lookup::Known(asked) => Self::mapped(source, asked, rule).ok(),
                Lookup::Unknown(_) => None,
            };
            let fits = |target: &Self| {
                target.mapping.as_ref().is_none_or(|it| it.fit.unused == 0 || it.fit.missing == 0)
            };
            if let Some(target) = target.filter(fits) {
                return Ok(Some(target));
            }
        }
        match Self::standard(shared, source) {
            Some(target) => Ok(Some(target)),
            None => Ok(Some(Self::unchanged(own.context("no ROS type can be made of it")?))),
        }
    }

    /// The DDS topic of this name, with this type.
    pub fn topic<'a>(&'a self, name: &'a str) -> Topic<'a> {
        Topic { name, type_name: &self.type_name, hash: self.hash.as_deref() }
    }

    /// Whether a subscriber can read the messages.
    pub fn suits(&self, subscriber: &Endpoint) -> bool {
        let is_own = self.type_name.starts_with(generated::PACKAGE);
        let hashes = self.message_type.as_ref().filter(|_| is_own).zip(subscriber.hash.as_ref());
        subscriber.type_name == self.type_name && hashes.is_none_or(|(own, hash)| own.hash == *hash)
    }

    /// The ROS message for one tick or sample. `stamp` is for a header that the source lacks.
    pub fn convert(&self, source: Vec<u8>, stamp: Time) -> Result<Vec<u8>> {
        const BIG_ENDIAN_HEADER: [u8; 2] = [0, 0];
        match (&self.message_type, &self.mapping) {
            (Some(message_type), Some(mapping)) => {
                message_type.encode(&mapping.fill(&source, stamp)?)
            }
            (Some(message_type), None) if source.starts_with(&BIG_ENDIAN_HEADER) => {
                message_type.encode(&message_type.decode(&source)?)
            }
            (Some(message_type), None) => message_type.check(&source).map(|_| source),
            (None, _) => Ok(source),
        }
    }
}
