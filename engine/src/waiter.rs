//! One wait over many sources.

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::{Member, Phase, WaitStrategy, Waker};

use crate::membership::Core;
use crate::{Error, Result};

pub(crate) mod sealed {
    use hivesync_shm::hive::{Member, Phase, WaitQueue, Waker};

    #[doc(hidden)]
    pub trait Sealed {
        fn member(&self) -> &Member;

        fn wait_queue(&self) -> &WaitQueue;
        /// Registers `waker` with everything that can make this source ready.
        #[inline]
        fn listen(&self, waker: &Waker) {
            waker.listen(self.wait_queue());
        }
        /// Whether a read would return at once, with data or an error.
        fn is_ready(&mut self, phase: Phase) -> bool;
    }
}

/// What a [`Waiter`] can wait on: an [`Inbox`](crate::Inbox), a [`Subscriber`](crate::Subscriber),
/// a [`TableReader`](crate::TableReader), or a policy's handle.
///
/// After `next`, a table is ready when another tick is queued. After `latest` or `snapshot`, it is
/// ready when there is a newer tick.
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
    waker: Waker,
    wait_strategy: WaitStrategy,
    /// Where the next look starts, so that a busy source starves no other.
    turn: usize,
}

fn look(
    sources: &mut [&mut dyn Source],
    waker: &Waker,
    turn: &mut usize,
    phase: Phase,
) -> Option<usize> {
    phase.spin_until(|| sources.iter_mut().any(|source| source.is_ready(Phase::Poll)));
    let phase = if phase == Phase::Spin { Phase::Poll } else { phase };
    let first = if *turn < sources.len() { *turn } else { 0 };
    let ready = (first..sources.len()).chain(0..first).find(|&index| {
        if phase == Phase::LastLook {
            sources[index].listen(waker);
        }
        sources[index].is_ready(phase)
    })?;
    *turn = ready + 1;
    Some(ready)
}

impl Waiter {
    pub(crate) fn new(core: &Core) -> Result<Self> {
        let member = core.member.clone();
        let wait_strategy = core.wait_strategy.clone();
        Ok(Self { waker: Waker::new(&member)?, member, wait_strategy, turn: 0 })
    }

    fn check(&self, sources: &[&mut dyn Source]) -> Result<()> {
        self.member.check()?;
        if sources.iter().any(|source| source.member().hive().id() != self.member.hive().id()) {
            return Err(Error::Misuse(
                "a waiter serves one hive; for several, poll their descriptors",
            ));
        }
        Ok(())
    }

    /// Waits until a source is ready, and returns its index.
    pub fn wait(&mut self, sources: &mut [&mut dyn Source], timeout: Duration) -> Result<usize> {
        self.check(sources)?;
        let Self { waker, wait_strategy, turn, .. } = self;
        let ready =
            wait_strategy.wait(waker.signal(), timeout, |phase| look(sources, waker, turn, phase));
        ready.ok_or(Error::TimedOut)
    }

    /// A descriptor for epoll, tokio or asyncio. Call [`Waiter::poll`] until it returns `None`,
    /// then wait for this to be readable, and repeat. Never read from it.
    pub fn descriptor(&mut self) -> Result<BorrowedFd<'_>> {
        self.member.check()?;
        Ok(self.waker.descriptor(self.wait_strategy.audit_interval_ns())?)
    }

    /// The index of a source that is ready, without waiting. After `None`, the
    /// [descriptor](Waiter::descriptor) becomes readable when a source may be ready.
    pub fn poll(&mut self, sources: &mut [&mut dyn Source]) -> Result<Option<usize>> {
        self.check(sources)?;
        let Self { waker, turn, wait_strategy, .. } = self;
        if let Some(ready) = look(sources, waker, turn, Phase::Poll) {
            return Ok(Some(ready));
        }
        waker.descriptor(wait_strategy.audit_interval_ns())?;
        let audited = waker.arm_descriptor().then(|| look(sources, waker, turn, Phase::Audit));
        Ok(audited.flatten().or_else(|| look(sources, waker, turn, Phase::LastLook)))
    }
}
