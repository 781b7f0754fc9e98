//! The senders behind [`Node::send`](crate::Node::send).

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::membership::Core;
use crate::{Address, Result, SendOptions, Sender};

/// Past this many, senders to nodes that are offline are forgotten.
const KEPT_OFFLINE: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Routes(Vec<Sender>);

impl Routes {
    /// One sender serves a node's name and its key, so that mixing them reorders nothing.
    #[inline]
    pub fn sender(
        &mut self,
        core: &Arc<Core>,
        to: Address<'_>,
        options: SendOptions,
    ) -> Result<&mut Sender> {
        let serves = |sender: &mut Sender| sender.urgent == options.urgent && sender.redirect(to);
        let connected =
            self.0.iter_mut().position(|sender| sender.is_connected() && serves(sender));
        let index = match connected.or_else(|| self.0.iter_mut().position(serves)) {
            Some(index) => index,
            None => self.add(core, to, options.urgent)?,
        };
        let sender = &mut self.0[index];
        sender.set_time_to_live(options.time_to_live);
        Ok(sender)
    }

    pub fn flush(&mut self, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        self.0.iter_mut().try_for_each(|it| it.flush(timeout.saturating_sub(started.elapsed())))
    }

    #[cold]
    fn add(&mut self, core: &Arc<Core>, to: Address<'_>, urgent: bool) -> Result<usize> {
        let mut sender = Sender::new(core, to)?;
        sender.urgent = urgent;
        if self.0.iter().filter(|sender| !sender.is_connected()).count() >= KEPT_OFFLINE {
            self.0.retain(|sender| sender.is_connected() || sender.has_unconfirmed());
        }
        self.0.push(sender);
        Ok(self.0.len() - 1)
    }
}
