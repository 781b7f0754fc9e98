//! One wait over many sources.

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{Bell, Member, Patience, Phase};

use crate::membership::Core;
use crate::{Error, Result};

pub(crate) mod sealed {
    use hivesync_shm::hive::{Bell, Channel, Member, Phase};

    #[doc(hidden)]
    pub trait Sealed {
        fn channel(&self) -> (&Member, &Channel);
        /// Has all that can make it ready ring `bell`.
        #[inline]
        fn listen(&self, bell: &Bell) {
            bell.listen(self.channel().1);
        }
        /// Whether a read would return at once, with data or an error.
        fn is_ready(&mut self, phase: Phase) -> bool;
    }
}

/// What a [`Waiter`] can wait on: an [`Inbox`](crate::Inbox), a [`Subscriber`](crate::Subscriber),
/// a [`TableReader`](crate::TableReader), or a policy's handle.
///
/// A table is ready when it has news for the kind of read that was last made: `next`, or `latest`.
pub trait Source: sealed::Sealed + Send {}

/// Waits until any of several sources has something to read.
///
/// ```
/// # use std::time::Duration;
/// # let hive = hivesync_testkit::TestHive::new();
/// # let node = hive.join("planner");
/// let (mut joints, mut inbox) = (node.watch("arm/joints")?, node.inbox()?);
/// let mut waiter = node.waiter()?;
/// # node.send("planner", b"stop")?;
/// match waiter.wait(&mut [&mut joints, &mut inbox], Duration::from_secs(1))? {
///     0 => println!("tick {}", joints.latest()?.tick()),
///     _ => println!("{:?}", inbox.try_recv()?.as_deref()),
/// }
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct Waiter {
    member: Arc<Member>,
    bell: Bell,
    patience: Patience,
    /// Where the next look starts, so that a busy source starves no other.
    turn: usize,
}

fn look(
    sources: &mut [&mut dyn Source],
    bell: &Bell,
    turn: &mut usize,
    phase: Phase,
) -> Option<usize> {
    phase.linger(|| sources.iter_mut().any(|source| source.is_ready(Phase::Poll)));
    let phase = if phase == Phase::Spin { Phase::Poll } else { phase };
    let first = if *turn < sources.len() { *turn } else { 0 };
    let ready = (first..sources.len()).chain(0..first).find(|&index| {
        if phase == Phase::LastLook {
            sources[index].listen(bell);
        }
        sources[index].is_ready(phase)
    })?;
    *turn = ready + 1;
    Some(ready)
}

impl Waiter {
    pub(crate) fn new(core: &Core) -> Result<Self> {
        let (member, patience) = (core.member.clone(), core.patience.clone());
        Ok(Self { bell: Bell::new(&member)?, member, patience, turn: 0 })
    }

    fn check(&self, sources: &[&mut dyn Source]) -> Result<()> {
        self.member.check()?;
        if sources.iter().any(|source| source.channel().0.hive().id() != self.member.hive().id()) {
            return Err(Error::Misuse(
                "a waiter serves one hive; for several, poll their descriptors",
            ));
        }
        Ok(())
    }

    /// Waits until a source is ready, and returns its index.
    pub fn wait(&mut self, sources: &mut [&mut dyn Source], timeout: Duration) -> Result<usize> {
        self.check(sources)?;
        let Self { bell, patience, turn, .. } = self;
        let ready = patience.wait(bell.signal(), timeout, |phase| look(sources, bell, turn, phase));
        ready.ok_or(Error::TimedOut)
    }

    /// A descriptor for epoll, tokio or asyncio. Call [`Waiter::poll`] until it returns `None`,
    /// then wait for this to be readable, and repeat. Never read from it.
    pub fn descriptor(&mut self) -> Result<BorrowedFd<'_>> {
        self.member.check()?;
        Ok(self.bell.descriptor(self.patience.audit_interval_ns())?)
    }

    /// The index of a source that is ready. After `None`, the [descriptor](Waiter::descriptor)
    /// turns readable when one may be.
    pub fn poll(&mut self, sources: &mut [&mut dyn Source]) -> Result<Option<usize>> {
        self.check(sources)?;
        let Self { bell, turn, patience, .. } = self;
        if let Some(ready) = look(sources, bell, turn, Phase::Poll) {
            return Ok(Some(ready));
        }
        bell.descriptor(patience.audit_interval_ns())?;
        let audited = bell.arm_descriptor().then(|| look(sources, bell, turn, Phase::Audit));
        Ok(audited.flatten().or_else(|| look(sources, bell, turn, Phase::LastLook)))
    }
}
