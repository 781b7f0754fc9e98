//! What all of the gateway's threads share.

use std::sync::{Arc, OnceLock};

use anyhow::Result;

use crate::config::Config;
use crate::dds::{Endpoint, Participant};
use crate::status::Statuses;
use crate::types::library::Library;
use crate::types::{Lookup, MessageType, Types, standard_names};

#[derive(Debug)]
pub struct Shared {
    pub config: Config,
    pub participant: Arc<Participant>,
    pub types: Arc<Types>,
    pub statuses: Statuses,
    standard_types: OnceLock<Vec<Arc<MessageType>>>,
}

impl Shared {
    /// Joins the ROS system.
    pub fn new(config: Config) -> Result<Self> {
        config.check()?;
        let types = Types::new(Library::new(&config.type_folders, &config.environment.prefixes)?);
        let participant = Participant::join(&config.environment.domain)?;
        let standard_types = OnceLock::new();
        Ok(Self { config, participant, types, statuses: Statuses::default(), standard_types })
    }

    pub fn type_of(&self, endpoint: &Endpoint) -> Lookup {
        self.types.of(&self.participant, endpoint)
    }

    /// The built-in messages, in the order in which they are preferred.
    pub fn standard_types(&self) -> &[Arc<MessageType>] {
        self.standard_types.get_or_init(|| {
            let messages = standard_names().filter(|name| name.contains("/msg/"));
            messages.filter_map(|name| self.types.local(name).ok()).collect()
        })
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.participant.leave();
    }
}
