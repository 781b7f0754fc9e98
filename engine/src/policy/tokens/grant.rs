//! One thing that a token allows.

use std::fmt;
use std::str::FromStr;

use crate::limits::MAX_PATH_BYTES;
use crate::{Error, Result};

/// `service:resource:action`, such as `events:1:publish` or `table:arm/*:read`. A part that ends
/// with `*` stands for all that start as it does.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Grant(String);

impl Grant {
    /// For parts that are known to be sound.
    #[cfg(feature = "events")]
    pub(crate) fn of(service: &str, resource: impl fmt::Display, action: &str) -> Self {
        Self(format!("{service}:{resource}:{action}"))
    }

    /// Whether it allows all that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        let covers = |(wide, narrow): (&str, &str)| {
            wide.strip_suffix('*').map_or(wide == narrow, |start| narrow.starts_with(start))
        };
        self.0.split(':').zip(other.0.split(':')).all(covers)
    }
}

impl FromStr for Grant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_valid = |part: &str| {
            let mut start = part.strip_suffix('*').unwrap_or(part).chars();
            (1..=MAX_PATH_BYTES).contains(&part.len())
                && start.all(|c| c.is_alphanumeric() || "_-./".contains(c))
        };
        if text.split(':').count() == 3 && text.split(':').all(is_valid) {
            return Ok(Self(text.into()));
        }
        let problem = format!(
            "give service:resource:action, each of up to {MAX_PATH_BYTES} letters, digits and any of _-./ and \
             perhaps a * at its end"
        );
        Err(Error::BadName { what: "grant", name: text.chars().take(80).collect(), problem })
    }
}

impl fmt::Display for Grant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0)
    }
}
