//! The ways in which a fleet's state can reach its base.

use std::net::SocketAddr;

use anyhow::Result;
use hivesync::Hive;

use crate::hosts::Host;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Way {
    /// Each robot puts its tick's number and all its values.
    Plain,
    /// The same with Zenoh's own compression.
    Compressed,
    /// Mirrors, with no resolution.
    Exact,
    /// Mirrors, to the trace's resolutions.
    Stepped,
}

impl Way {
    pub const ALL: [Self; 4] = [Self::Plain, Self::Compressed, Self::Exact, Self::Stepped];

    pub fn name(self) -> &'static str {
        ["zenoh", "zenoh_lz4", "mirrors_exact", "mirrors"][self as usize]
    }

    pub fn mirrors(self) -> bool {
        matches!(self, Self::Exact | Self::Stepped)
    }

    pub fn base(self, run: &Hive) -> Result<Host> {
        Host::new(run, &format!("{}-base", self.name()))
    }

    pub fn robot(self, run: &Hive, index: usize) -> Result<Host> {
        Host::new(run, &format!("{}-{index}", self.name()))
    }

    pub fn router_config(self, address: SocketAddr) -> String {
        self.config("router", "listen", address)
    }

    pub fn client_config(self, router: SocketAddr) -> String {
        self.config("client", "connect", router)
    }

    fn config(self, mode: &str, verb: &str, address: SocketAddr) -> String {
        let compresses = self == Self::Compressed;
        format!(
            "{{ mode: '{mode}', {verb}: {{ endpoints: ['tcp/{address}'] }}, \
             scouting: {{ multicast: {{ enabled: false }} }}, \
             transport: {{ unicast: {{ compression: {{ enabled: {compresses} }} }} }} }}"
        )
    }
}
