//! Stands in for the QUIC relay in a build without QUIC.

use std::net::SocketAddr;

use anyhow::Result;
use hivesync::{Key, SecretKey};

use super::quic::without_quic;
use super::quic_relay::QuicRelaySettings;

/// This build cannot make one.
pub enum RelayService {}

impl RelayService {
    pub fn new(_: &QuicRelaySettings, _: SocketAddr, _: &SecretKey, _: Vec<Key>) -> Result<Self> {
        Err(without_quic("a relay"))
    }

    pub fn start(&mut self) -> Option<anyhow::Error> {
        match *self {}
    }

    pub fn is_running(&mut self) -> bool {
        match *self {}
    }

    pub fn fail(&mut self, _: &anyhow::Error) {}

    pub fn keep_running(&mut self) {}

    pub fn set_allowed(&mut self, _: Vec<Key>) {}
}
