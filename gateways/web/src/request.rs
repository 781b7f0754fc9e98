//! What clients ask for, as `docs/web-protocol.md` lists it.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use hivesync::data::DataType;
use hivesync::policy::events::Filter;
use hivesync::{FieldSpec, Key, now_ns};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::failure::{Code, Result};
use crate::json::Base64;
use crate::limits::{HZ, MAX_TIMEOUT};
use crate::rights::Rights;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Deserialize)]
pub struct Request<'a> {
    pub op: &'a str,
    pub id: u32,
    /// In milliseconds on the gateway's clock.
    deadline: Option<f64>,
    #[serde(borrow)]
    args: Option<&'a RawValue>,
}

/// When a request's sender gives up, by [`now_ns`].
#[derive(Debug, Clone, Copy)]
pub struct Deadline(u64);

impl Deadline {
    /// Fails once it has passed, so that nothing is done which its sender believes to have failed.
    pub fn time_left(self) -> Result<Duration> {
        let left = self.0.checked_sub(now_ns()).map(Duration::from_nanos);
        left.ok_or_else(|| Code::TimedOut.because("it came too late, so nothing was done"))
    }
}

impl<'a> Request<'a> {
    pub fn args<T: Deserialize<'a>>(&self) -> Result<T> {
        serde_json::from_str(self.args.map_or("{}", RawValue::get))
            .map_err(|error| Code::BadRequest.because(format!("{:.40}: {error}", self.op)))
    }

    pub fn deadline(&self) -> Deadline {
        let after = |timeout: Duration| now_ns() + timeout.as_nanos() as u64;
        let asked_ns = self.deadline.map_or(after(DEFAULT_TIMEOUT), |ms| (ms * 1e6) as u64);
        Deadline(asked_ns.min(after(MAX_TIMEOUT)))
    }
}

/// The time between a stream's updates, which JSON has as a rate.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "f64")]
pub struct Period(pub Duration);

impl TryFrom<f64> for Period {
    type Error = String;

    fn try_from(hz: f64) -> Result<Self, String> {
        if !HZ.contains(&hz) {
            return Err(format!("give a rate from {} to {} Hz", HZ.start(), HZ.end()));
        }
        Ok(Self(Duration::from_secs_f64(hz.recip())))
    }
}

impl Default for Period {
    fn default() -> Self {
        Self(Duration::from_secs(1) / 60)
    }
}

/// A 64-bit integer, which JSON has as a string.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Nanoseconds(pub i64);

impl TryFrom<String> for Nanoseconds {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}

impl Nanoseconds {
    fn since_1970(self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_nanos(self.0.max(0) as u64)
    }
}

pub type Values = BTreeMap<String, Box<RawValue>>;

/// A field that a client declares. Its type is text, such as `f32[3]`.
#[derive(Debug, Deserialize)]
pub struct FieldDeclaration {
    name: String,
    #[serde(rename = "type")]
    data_type: String,
    unit: Option<String>,
    description: Option<String>,
    resolution: Option<f64>,
}

impl FieldDeclaration {
    pub fn to_spec(&self) -> Result<FieldSpec> {
        let mut spec = FieldSpec::of(&self.name, self.data_type.parse::<DataType>()?);
        if let Some(unit) = &self.unit {
            spec = spec.with_unit(unit);
        }
        if let Some(description) = &self.description {
            spec = spec.with_description(description);
        }
        Ok(spec.with_resolution(self.resolution.unwrap_or_default()))
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct EventFilter {
    kinds: Vec<u16>,
    authors: Vec<String>,
    /// No values stand for any.
    tags: BTreeMap<String, Vec<String>>,
    since: Option<Nanoseconds>,
    until: Option<Nanoseconds>,
}

impl EventFilter {
    /// Fails unless the client may read every kind that it can match.
    pub fn to_filter(&self, rights: &Rights) -> Result<Filter> {
        let mut filter = Filter::new();
        if self.kinds.is_empty() {
            rights.check("events", "*", "read")?;
        }
        for &kind in &self.kinds {
            rights.check("events", &kind.to_string(), "read")?;
            filter = filter.kind(kind);
        }
        for author in &self.authors {
            filter = filter.author(author.parse::<Key>()?);
        }
        for (key, values) in &self.tags {
            if values.is_empty() {
                filter = filter.has_tag(key);
            }
            filter = values.iter().fold(filter, |filter, value| filter.tag(key, value));
        }
        if let Some(since) = self.since {
            filter = filter.since(since.since_1970());
        }
        if let Some(until) = self.until {
            filter = filter.until(until.since_1970());
        }
        Ok(filter)
    }
}

/// A message or a call.
#[derive(Debug, Deserialize)]
pub struct Outgoing {
    pub node: String,
    #[serde(default)]
    pub method: String,
    #[serde(default)]
    pub payload: Base64,
    #[serde(default)]
    pub urgent: bool,
    /// Whether a message is dropped if it has not been read by the deadline.
    #[serde(default)]
    pub expires: bool,
}
