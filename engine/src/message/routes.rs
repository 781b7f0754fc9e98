//! The senders behind [`Node::send`](crate::Node::send).

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::membership::Core;
use crate::{Address, Result, Sender};

/// Past this many, senders to nodes that are offline are forgotten.
const KEPT_OFFLINE: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Routes(Vec<Sender>);

impl Routes {
    /// One sender serves a node's name and its key, so that mixing them reorders nothing.
    #[inline]
    pub fn sender(&mut self, core: &Arc<Core>, to: Address<'_>) -> Result<&mut Sender> {
        let connected =
            self.0.iter_mut().position(|sender| sender.is_connected() && sender.redirect(to));
        let index =
            match connected.or_else(|| self.0.iter_mut().position(|sender| sender.redirect(to))) {
                Some(index) => index,
                None => self.add(core, to)?,
            };
        Ok(&mut self.0[index])
    }

    pub fn flush(&mut self, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        self.0.iter_mut().try_for_each(|it| it.flush(timeout.saturating_sub(started.elapsed())))
    }

    #[cold]
    fn add(&mut self, core: &Arc<Core>, to: Address<'_>) -> Result<usize> {
        let sender = Sender::new(core, to)?;
        if self.0.iter().filter(|sender| !sender.is_connected()).count() >= KEPT_OFFLINE {
            self.0.retain(|sender| sender.is_connected() || sender.has_unconfirmed());
        }
        self.0.push(sender);
        Ok(self.0.len() - 1)
    }
}
