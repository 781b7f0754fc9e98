//! What the tasks of the QUIC thread share.

use std::sync::Arc;

use iroh::Endpoint;

use super::dht::Dht;
use super::endpoint::Settings;
use super::mailbox::Mailbox;
use super::names::Names;
use super::resumption::Legacies;

pub(super) struct Context {
    pub settings: Settings,
    pub endpoint: Endpoint,
    pub mailbox: Arc<Mailbox>,
    pub dht: Option<Arc<Dht>>,
    pub names: Names,
    pub legacies: Legacies,
}
