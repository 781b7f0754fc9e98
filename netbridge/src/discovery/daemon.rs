//! The thread that speaks mDNS.

use std::time::Duration;

use mdns_sd::ServiceDaemon;

use crate::{Error, Result};

/// How soon a new address of this host is announced, and a new interface is asked.
const ADDRESS_CHECK_SECONDS: u32 = 1;
/// How long stopping waits for the goodbyes to be sent.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) fn failure(cause: mdns_sd::Error) -> Error {
    Error::Mdns(cause.to_string())
}

/// Dropping it withdraws its announcements, and ends its thread.
pub(super) struct Daemon(pub ServiceDaemon);

impl Daemon {
    pub fn start() -> Result<Self> {
        let daemon = Self(ServiceDaemon::new().map_err(failure)?);
        daemon.0.set_ip_check_interval(ADDRESS_CHECK_SECONDS).map_err(failure)?;
        Ok(daemon)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if let Ok(stopped) = self.0.shutdown() {
            let _ = stopped.recv_timeout(GOODBYE_TIMEOUT);
        }
    }
}
