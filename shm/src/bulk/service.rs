//! Opening a service, and its reading end.

use std::fmt::Debug;
use std::ops::Deref;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use iceoryx2::port::ReceiveError;
use iceoryx2::port::subscriber::{Subscriber, SubscriberCreateError};
use iceoryx2::prelude::{
    LogLevel, MessagingPattern, Node, NodeBuilder, PortFactory as _, ServiceName,
    SignalHandlingMode, ipc_threadsafe,
};
use iceoryx2::sample::Sample;
use iceoryx2::service::builder::publish_subscribe::{
    PublishSubscribeCreateError as Create, PublishSubscribeOpenError as Open,
};
use iceoryx2::service::port_factory::publish_subscribe::PortFactory;
use iceoryx2::service::service_hash::ServiceHash;

use super::{Ours, SHARED_MEMORY, unsized_segments};
use crate::hive::{FileName, Member, Subject};
use crate::{Error, Result};

pub(super) type Ipc = ipc_threadsafe::Service;
type Factory = PortFactory<Ipc, [u8], ()>;

/// The most publishers of a service that is created here.
pub const MAX_PUBLISHERS: usize = 4;
/// Its most subscribers.
pub const MAX_SUBSCRIBERS: usize = 16;
/// The most frames of one publisher that wait for one of them.
pub const MAX_DEPTH: usize = 4;
/// The most that one of them holds at once.
pub const MAX_HELD: usize = 4;

const PATTERN: MessagingPattern = MessagingPattern::PublishSubscribe;
/// iceoryx2 reserves no pages, and dies of SIGBUS where it finds none. So this much is left for it.
const HEADROOM_BYTES: u64 = 4 << 20;
/// How long to try while others create or remove the service.
const PATIENCE: Duration = Duration::from_secs(10);
/// After this, one that is half made is taken for the work of the dead.
const STUCK: Duration = Duration::from_secs(1);

pub(super) fn no_room(bytes: usize) -> Error {
    let free_bytes = rustix::fs::statvfs(SHARED_MEMORY)
        .map_or(u64::MAX, |it| it.f_bavail.saturating_mul(it.f_frsize));
    Error::NoRoom {
        path: SHARED_MEMORY.into(),
        need_bytes: bytes as u64 + HEADROOM_BYTES,
        free_bytes,
    }
}

pub(super) fn check_room(bytes: usize) -> Result<()> {
    match no_room(bytes) {
        Error::NoRoom { need_bytes, free_bytes, .. } if need_bytes <= free_bytes => Ok(()),
        error => Err(error),
    }
}

/// An open service.
#[derive(Debug)]
pub struct Service {
    pub(super) factory: Ours<Factory>,
    pub(super) member: Arc<Member>,
    name: String,
}

pub(super) fn failure(service: &str, cause: impl Debug, remedy: &str) -> Error {
    Error::Bulk { service: service.into(), problem: format!("{cause:?}; {remedy}") }
}

const WRITABLE: &str = "it must be able to write in /tmp/iceoryx2";
const LOOK: &str = "run with IOX2_LOG_LEVEL=debug to see why";

fn explain(service: &str, cause: Open) -> Error {
    let remedy = match cause {
        Open::IncompatibleTypes | Open::IncompatibleMessagingPattern => {
            "the other end must publish and subscribe to [u8], with no user header"
        }
        Open::VersionMismatch => "the other end must use iceoryx2 0.10",
        Open::InsufficientPermissions => "all its processes must be of one user",
        Open::ExceedsMaxNumberOfNodes => "close one of its publishers or subscribers",
        _ => LOOK,
    };
    failure(service, cause, remedy)
}

enum Setback {
    Passing(Error),
    Lasting(Error),
}

fn create(node: &Node<Ipc>, name: &ServiceName) -> Result<Factory, Create> {
    (node.service_builder(name).publish_subscribe::<[u8]>())
        .max_publishers(MAX_PUBLISHERS)
        .max_subscribers(MAX_SUBSCRIBERS)
        .max_nodes(2 * (MAX_PUBLISHERS + MAX_SUBSCRIBERS))
        .subscriber_max_buffer_size(MAX_DEPTH)
        .subscriber_max_borrowed_samples(MAX_HELD)
        .history_size(0)
        .enable_safe_overflow(true)
        .create()
}

/// iceoryx2 takes a service whose file was never finished for absent when removing it, and for present when
/// creating it.
fn remove_unfinished(node: &Node<Ipc>, name: &ServiceName) {
    let global = &node.config().global;
    let hash =
        ServiceHash::new::<<Ipc as iceoryx2::service::Service>::ServiceNameHasher>(name, PATTERN);
    let (directory, suffix) = (global.service_dir(), global.service.static_config_storage_suffix);
    let _ = std::fs::remove_file(format!("{directory}/{}{}{suffix}", global.prefix, hash.as_str()));
}

/// A process that is killed while it creates or removes a service leaves one that never opens again. With
/// `is_stuck`, that is removed.
#[allow(unsafe_code)]
fn attempt(
    member: &Arc<Member>,
    node: &Node<Ipc>,
    (text, name): (&str, &ServiceName),
    is_stuck: bool,
) -> Result<Factory, Setback> {
    let open = || node.service_builder(name).publish_subscribe::<[u8]>().open();
    let lock = FileName::Bulk(format!("{text}#creating"));
    let claim = || member.try_claim(Subject::Write(&lock)).map_err(Setback::Lasting);
    let mender = if is_stuck { claim()? } else { None };
    match open() {
        Ok(factory) => Ok(factory),
        Err(Open::DoesNotExist) => {
            let busy = || {
                Setback::Passing(failure(
                    text,
                    Create::IsBeingCreatedByAnotherInstance,
                    "resume or end that process",
                ))
            };
            let _creator = if mender.is_some() { mender } else { claim()? }.ok_or_else(busy)?;
            create(node, name).map_err(|cause| match cause {
                Create::InsufficientPermissions => Setback::Lasting(failure(text, cause, WRITABLE)),
                _ => Setback::Passing(failure(text, cause, LOOK)),
            })
        }
        Err(
            cause @ (Open::IsMarkedForDestruction
            | Open::HangsInCreation
            | Open::ServiceInCorruptedState),
        ) => {
            if mender.is_some() {
                // SAFETY: nobody uses a service that is half made or half removed. It has been so for a
                // second, and the lock shows that no process of the hive is still making it.
                let removed = unsafe { node.force_remove_service(name, PATTERN) };
                if removed == Ok(false) && cause == Open::HangsInCreation {
                    remove_unfinished(node, name);
                }
            }
            Err(Setback::Passing(explain(text, cause)))
        }
        Err(Open::Interrupt) => Err(Setback::Passing(explain(text, Open::Interrupt))),
        Err(cause) => Err(Setback::Lasting(explain(text, cause))),
    }
}

impl Service {
    /// Opens it as its creator has made it, or else creates it. Either way, iceoryx2 first reclaims what
    /// the dead have left.
    pub fn open(member: &Arc<Member>, name: &str) -> Result<Self> {
        static QUIET: Once = Once::new();
        QUIET.call_once(|| iceoryx2::prelude::set_log_level_from_env_or(LogLevel::Error));
        member.check()?;
        check_room(0)?;
        if unsized_segments::can_trap_us() {
            member.give_warden(unsized_segments::grow_all);
        }
        let service_name = ServiceName::new(name).map_err(|cause| {
            failure(name, cause, "a service's name has up to 255 ASCII characters")
        })?;
        let node =
            NodeBuilder::new().signal_handling_mode(SignalHandlingMode::Disabled).create::<Ipc>();
        let node = node.map_err(|cause| failure(name, cause, WRITABLE))?;
        let started = Instant::now();
        loop {
            match attempt(member, &node, (name, &service_name), started.elapsed() > STUCK) {
                Ok(factory) => {
                    return Ok(Self {
                        factory: Ours::new(factory, member),
                        member: member.clone(),
                        name: name.into(),
                    });
                }
                Err(Setback::Lasting(error)) => return Err(error),
                Err(Setback::Passing(error)) if started.elapsed() > PATIENCE => return Err(error),
                Err(Setback::Passing(_)) => std::thread::sleep(Duration::from_millis(5)),
            }
            node.try_cleanup_dead_nodes();
        }
    }

    pub(super) fn error(&self, cause: impl Debug) -> Error {
        failure(&self.name, cause, LOOK)
    }

    /// How many publishers and subscribers it has, with the dead that nobody has cleaned up after.
    pub fn ports(&self) -> [usize; 2] {
        let ports = self.factory.dynamic_config();
        [ports.number_of_publishers(), ports.number_of_subscribers()]
    }
}

/// A subscriber's frames. When `depth` of one publisher wait, the oldest gives way.
#[derive(Debug)]
pub struct Queue {
    port: Ours<Subscriber<Ipc, [u8], ()>>,
    /// The service.
    pub service: Service,
}

impl Queue {
    /// Subscribes.
    pub fn open(service: Service, depth: usize) -> Result<Self> {
        let limits = service.factory.static_config();
        let port = service
            .factory
            .subscriber_builder()
            .buffer_size(depth.clamp(1, limits.subscriber_max_buffer_size()))
            .create();
        let port = port.map_err(|cause| match cause {
            SubscriberCreateError::ExceedsMaxSupportedSubscribers => {
                Error::limit("subscribers of one bulk topic", limits.max_subscribers())
            }
            _ => service.error(cause),
        })?;
        Ok(Self { port: Ours::new(port, &service.member), service })
    }

    /// The most frames that can be waiting now.
    pub fn capacity(&self) -> usize {
        self.port.buffer_size() * self.service.ports()[0].max(1)
    }

    /// Whether [`Queue::receive`] has a frame or an error to give.
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.port.has_samples().unwrap_or(true)
    }

    /// The oldest frame that waits.
    #[inline]
    pub fn receive(&self) -> Result<Option<Received>> {
        match self.port.receive() {
            Ok(sample) => {
                Ok(sample.map(|sample| Received(Ours::new(sample, &self.service.member))))
            }
            Err(ReceiveError::ExceedsMaxBorrows) => {
                let limit = self.service.factory.static_config().subscriber_max_borrowed_samples();
                Err(Error::limit("frames that one subscriber holds", limit))
            }
            Err(cause) => Err(self.service.error(cause)),
        }
    }
}

/// A frame. Its publisher does not write there again until this is dropped.
#[derive(Debug)]
pub struct Received(Ours<Sample<Ipc, [u8], ()>>);

impl Deref for Received {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.0.payload()
    }
}
