//! Where the bridge and the web gateway keep their use counts, and learn of revocations.

use anyhow::Result;
use hivesync::Key;
use hivesync::policy::events::RevocationWatch;
use hivesync::policy::tokens::Ledger;

use crate::context::Context;
use crate::log::log;

/// Keeps the ledgers that it has opened up to date.
#[derive(Default)]
pub struct Ledgers {
    watches: Vec<RevocationWatch>,
}

impl Ledgers {
    /// The ledger of a checker that trusts these roots. `checker` is its directory's name.
    pub fn open(&mut self, context: &Context, checker: &str, roots: &[Key]) -> Result<Ledger> {
        if roots.is_empty() {
            return Ok(Ledger::default());
        }
        let opened = match hivesync::state_directory() {
            Some(state) => {
                Ledger::open(state.join("tokens").join(checker)).map_err(|it| it.to_string())
            }
            None => Err("there is no home directory".into()),
        };
        let ledger = opened.unwrap_or_else(|problem| {
            log!(
                warn,
                "use counts will not survive a restart, since {problem}; set HIVESYNC_STATE"
            );
            Ledger::default()
        });
        let events = context.join("serve")?.events();
        self.watches.push(events.watch_revocations(roots, &ledger)?);
        Ok(ledger)
    }
}
