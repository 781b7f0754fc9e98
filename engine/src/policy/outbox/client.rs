//! Handing a message to the hive's outbox.

use std::sync::PoisonError;
use std::time::{Duration, Instant};

use hivesync_codec::durable::{Envelope, Id, Submission, authorisation};
use hivesync_shm::clock::saturating_ns;

use super::server::{CANNOT_KEEP, MAX_DURABLE_BYTES, PUT};
use crate::key::random;
use crate::membership::Core;
use crate::name::{NameKind, OUTBOX};
use crate::policy::requests::{Call, Exchange, join_helper};
use crate::{Address, Error, Fault, MessageId, Node, Reason, Result};

const RETRY: Duration = Duration::from_millis(5);
/// A disk needs some time, however little the caller has left.
const LEAST_CALL_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Client {
    exchange: Exchange,
}

/// Whether the outbox is absent, starting, stopping or busy.
fn is_passing(error: &Error) -> bool {
    match error {
        Error::Fault(fault) => {
            [Fault::BUSY, Fault::CANCELLED, Fault::UNKNOWN_METHOD].contains(&fault.code)
        }
        _ => matches!(error, Error::Offline { .. } | Error::Full { .. }),
    }
}

impl Client {
    /// Repeats the message under one id, so that a restart of the outbox cannot make it two.
    fn put(&mut self, core: &Core, submission: Submission<'_>, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        let mut may_be_stored = false;
        loop {
            let left = timeout.saturating_sub(started.elapsed());
            let outcome = self.exchange.reach(OUTBOX).and_then(|outbox| {
                let proof = &core.secret.sign(&authorisation(outbox.as_bytes()));
                let envelope = Envelope { proof, ..submission.envelope };
                let mut arguments = Vec::new();
                Submission { envelope, ..submission }.write(&mut arguments);
                may_be_stored = true;
                let call = Call::new(Address::Key(outbox), PUT, &arguments);
                self.exchange.call(call, left.max(LEAST_CALL_TIMEOUT)).map(drop)
            });
            match outcome {
                Err(Error::Fault(Fault { code: CANNOT_KEEP, message })) => {
                    return Err(Reason::Storage.because(message));
                }
                Err(error) if is_passing(&error) && !left.is_zero() => {
                    std::thread::sleep(RETRY.min(left));
                }
                Err(error) if is_passing(&error) && may_be_stored => return Err(Error::TimedOut),
                outcome => return outcome,
            }
        }
    }
}

impl Node {
    /// Gives a message to the hive's [outbox](super), and returns its id once it is on disk. The
    /// outbox delivers it when the receiver can be reached, unless `time_to_live` passes first. With
    /// None, the outbox's own time to live applies.
    ///
    /// It waits up to `timeout` for an outbox, and fails with [`Error::Offline`] if none has come. A
    /// full outbox fails with [`Reason::Storage`]. After [`Error::TimedOut`] the message may have
    /// been stored all the same.
    pub fn send_durable<'a>(
        &self,
        to: impl Into<Address<'a>>,
        payload: &[u8],
        time_to_live: Option<Duration>,
        timeout: Duration,
    ) -> Result<MessageId> {
        Error::check_size("the durable message", payload.len(), MAX_DURABLE_BYTES)?;
        let core = &*self.core;
        core.member.check()?;
        let to = match to.into() {
            Address::Name(name) => NameKind::Node.check_anywhere(name).map(|_| name.to_owned())?,
            Address::Key(key) => key.to_string(),
        };
        let id = random()?;
        let envelope = Envelope {
            payload,
            id: &id,
            previous: &Id::default(),
            name: &core.name,
            key: core.key.as_bytes(),
            proof: &[0; 64],
        };
        let time_to_live_ns =
            time_to_live.map_or(u64::MAX, |it| saturating_ns(it).min(u64::MAX - 1));
        // Taken out for the call, so that another thread's time-out does not wait for this one's.
        let slot = || core.outbox_client.lock().unwrap_or_else(PoisonError::into_inner);
        let idle = slot().take().and_then(|client| client.downcast::<Client>().ok());
        let mut client = match idle {
            Some(client) => client,
            None => Client { exchange: join_helper(core)?.exchange()? }.into(),
        };
        let outcome = client.put(core, Submission { to: &to, time_to_live_ns, envelope }, timeout);
        *slot() = Some(client);
        outcome.map(|()| MessageId::from_bytes(id))
    }
}
