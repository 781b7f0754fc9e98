//! The QUIC relay as one of `serve`'s services.

use std::net::SocketAddr;

use anyhow::Result;
use hivesync::{Key, SecretKey};
use hivesync_netbridge::{QuicRelay, QuicRelayConfig};

use super::quic_relay::QuicRelaySettings;
use super::service::Service;
use crate::context::Usage;
use crate::log::log;

pub struct RelayService {
    config: QuicRelayConfig,
    /// What clients put before its URL.
    pin: String,
    allowed: Vec<Key>,
    service: Option<Service<QuicRelay>>,
}

impl RelayService {
    pub fn new(
        settings: &QuicRelaySettings,
        address: SocketAddr,
        key: &SecretKey,
        allowed: Vec<Key>,
    ) -> Result<Self> {
        let files = settings.quic_relay_cert.as_ref().zip(settings.quic_relay_cert_key.as_ref());
        let (config, pin) = match files {
            Some((chain, private)) => {
                (QuicRelayConfig::with_certificate(address, chain, private), String::new())
            }
            None => (QuicRelayConfig::with_key(address, key), format!("{}@", key.public())),
        };
        let config = config.map_err(|error| Usage(error.to_string()))?.allow(allowed.clone());
        let config = if settings.quic_relay_open { config.open() } else { config };
        Ok(Self { config, pin, allowed, service: None })
    }

    /// A failure has not been logged yet.
    pub fn start(&mut self) -> Option<anyhow::Error> {
        let config = self.config.clone();
        let (service, failure) =
            Service::start("the QUIC relay", move || Ok(QuicRelay::start(config.clone())?));
        self.service = Some(service);
        self.announce();
        failure
    }

    fn running(&mut self) -> Option<&mut QuicRelay> {
        self.service.as_mut()?.running()
    }

    fn announce(&mut self) {
        if let Some(address) = self.running().map(|relay| relay.address()) {
            log!(info, "relaying QUIC on {}https://{address}", self.pin);
        }
    }

    pub fn is_running(&mut self) -> bool {
        self.running().is_some()
    }

    pub fn fail(&mut self, error: &anyhow::Error) {
        self.service.iter_mut().for_each(|service| service.fail(error));
    }

    pub fn keep_running(&mut self) {
        if self.service.as_mut().and_then(Service::keep_running).is_some() {
            self.set_allowed(self.allowed.clone());
            self.announce();
        }
    }

    pub fn set_allowed(&mut self, keys: Vec<Key>) {
        if let Some(relay) = self.running() {
            relay.set_allowed(keys.iter().copied());
        }
        self.allowed = keys;
    }
}
