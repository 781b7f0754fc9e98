//! Lists the hives on a Zenoh network.

use std::time::Duration;

use zenoh::Wait;

use super::inbox::{Inbox, watch};
use super::runtime::{explain, off_thread};
use super::{Sighting, ZenohConfig, names};
use crate::{Error, Result};

impl ZenohConfig {
    /// Joins the network for `time`, and lists the hives that are on it.
    pub fn scout(&self, time: Duration) -> Result<Vec<Sighting>> {
        off_thread(|| self.scout_here(time))?
    }

    fn scout_here(&self, time: Duration) -> Result<Vec<Sighting>> {
        let failure = |error| Error::Zenoh(explain(error));
        let session = zenoh::open(self.zenoh.clone()).wait().map_err(failure)?;
        let inbox = Inbox::new(None);
        let _subscriber = watch(&session, &names::everyone(), &inbox).map_err(failure)?;
        std::thread::sleep(time);
        Ok(inbox.sightings().into_iter().collect())
    }
}
