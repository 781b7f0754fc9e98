//! What a node offers, as the text that the registry and the links carry.

use crate::limits::MAX_CAPABILITIES_BYTES;
use crate::name::NameKind;
use crate::{Error, Result};

/// No capability can have this name.
const REQUESTS: &str = "!requests";

#[derive(Debug, Clone, Default)]
pub(crate) struct Advert {
    pub capabilities: Vec<String>,
    pub takes_requests: bool,
}

impl Advert {
    pub fn to_text(&self) -> Result<String> {
        self.capabilities.iter().try_for_each(|name| NameKind::Capability.check(name))?;
        let len = self.capabilities.iter().map(|name| name.len() + 1).sum();
        Error::check_size("the list of capabilities", len, MAX_CAPABILITIES_BYTES)?;
        let words = self
            .capabilities
            .iter()
            .map(String::as_str)
            .chain(self.takes_requests.then_some(REQUESTS));
        Ok(words.collect::<Vec<_>>().join(" "))
    }

    /// Passes over what it does not know.
    pub fn parse(text: &str) -> Self {
        let names = text.split(' ').filter(|name| NameKind::Capability.check(name).is_ok());
        Self {
            capabilities: names.map(Into::into).collect(),
            takes_requests: text.split(' ').any(|word| word == REQUESTS),
        }
    }
}
