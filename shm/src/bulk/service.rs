//! Opening a service.

use std::fmt::Debug;
use std::fs::File;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use iceoryx2::prelude::{
    LogLevel, MessagingPattern, Node, NodeBuilder, PortFactory as _, ServiceName,
    SignalHandlingMode, ipc_threadsafe,
};
use iceoryx2::service::builder::publish_subscribe::{
    PublishSubscribeCreateError as Create, PublishSubscribeOpenError as Open,
};
use iceoryx2::service::port_factory::publish_subscribe::PortFactory;
use iceoryx2::service::service_hash::ServiceHash;

use super::agreement::Ends;
use super::room::check_room;
use super::{ForkGuard, unsized_segments};
use crate::hive::{ControlBlock, FileName, LockGuard, LockTarget, Member};
use crate::{Error, Result};

pub(super) type Ipc = ipc_threadsafe::Service;
type Factory = PortFactory<Ipc, [u8], ()>;

/// The most publishers of a service that is created here.
pub const MAX_PUBLISHERS: usize = 4;
/// The most subscribers of such a service.
pub const MAX_SUBSCRIBERS: usize = 16;
/// The most frames of one publisher that wait for one subscriber.
pub const MAX_DEPTH: usize = 4;
/// The most frames that one subscriber holds at once.
pub const MAX_HELD: usize = 4;

const PATTERN: MessagingPattern = MessagingPattern::PublishSubscribe;
/// How long to try while others create or remove the service.
const TIMEOUT: Duration = Duration::from_secs(10);
/// How long a killed process may keep its lock in the hive after iceoryx2 has seen it die.
const DYING: Duration = Duration::from_millis(250);
/// A service that is half created for this long is taken to be left by a dead process.
const STUCK: Duration = Duration::from_secs(1);

/// An open service.
#[derive(Debug)]
pub struct Service {
    /// Declared first so that it is dropped first: the service must exist while this lock is held.
    _among_ends: LockGuard,
    _keeps_files: Option<File>,
    pub(super) factory: ForkGuard<Factory>,
    pub(super) member: Arc<Member>,
    pub(super) name: String,
}

pub(super) fn failure(service: &str, cause: impl Debug, remedy: &str) -> Error {
    Error::Bulk { service: service.into(), problem: format!("{cause:?}; {remedy}") }
}

const WRITABLE: &str = "it must be able to write in /tmp/iceoryx2";
const LOOK: &str = "run with IOX2_LOG_LEVEL=debug to see why";

fn invisible(service: &str, node: &Node<Ipc>) -> Error {
    let root = node.config().global.root_path();
    let problem = format!(
        "the topic's other ends have it open, and this process cannot find it. Either it does not \
         share {root} and /dev/shm with them (under PrivateTmp=yes, add BindPaths={root}), or the \
         files there were removed, and then every end must open the topic again"
    );
    Error::Bulk { service: service.into(), problem }
}

/// systemd-tmpfiles removes old files from /tmp, but leaves a directory that is locked.
fn keep_files(node: &Node<Ipc>) -> Option<File> {
    let root = File::open(node.config().global.root_path().to_string()).ok()?;
    root.try_lock_shared().ok().map(|()| root)
}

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

enum OpenFailure {
    Temporary(Error),
    Permanent(Error),
    /// The other ends have a service that this process does not see, unless they are just dying.
    Invisible,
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

/// Removes the file of a service whose creation never finished. iceoryx2 cannot: it treats such a
/// service as absent when removing it, and as present when creating it.
fn remove_unfinished(node: &Node<Ipc>, name: &ServiceName) {
    let global = &node.config().global;
    let hash =
        ServiceHash::new::<<Ipc as iceoryx2::service::Service>::ServiceNameHasher>(name, PATTERN);
    let directory = global.service_dir();
    let suffix = global.service.static_config_storage_suffix;
    let _ = std::fs::remove_file(format!("{directory}/{}{}{suffix}", global.prefix, hash.as_str()));
}

/// Tries once to open or create the service. A process that is killed while it creates or removes a
/// service leaves one that never opens again. If `is_stuck`, such a service is removed.
#[allow(unsafe_code)]
fn attempt(
    member: &Arc<Member>,
    node: &Node<Ipc>,
    text: &str,
    name: &ServiceName,
    ends: &Ends<'_>,
    is_stuck: bool,
) -> Result<Factory, OpenFailure> {
    let open = || node.service_builder(name).publish_subscribe::<[u8]>().open();
    let lock = FileName::Bulk(format!("{text}#creating"));
    let lock = || member.try_lock(LockTarget::Write(&lock)).map_err(OpenFailure::Permanent);
    let repair_lock = if is_stuck { lock()? } else { None };
    // Asked before and after, since an end may come or go meanwhile.
    let had_ends = ends.any();
    match open() {
        Ok(factory) => Ok(factory),
        // Others are using the service, so it must not be created again or repaired.
        Err(Open::DoesNotExist | Open::ServiceInCorruptedState) if had_ends && ends.any() => {
            Err(OpenFailure::Invisible)
        }
        Err(Open::DoesNotExist) => {
            let busy = || {
                OpenFailure::Temporary(failure(
                    text,
                    Create::IsBeingCreatedByAnotherInstance,
                    "resume or end that process",
                ))
            };
            let _creator =
                if repair_lock.is_some() { repair_lock } else { lock()? }.ok_or_else(busy)?;
            create(node, name).map_err(|cause| match cause {
                Create::InsufficientPermissions => {
                    OpenFailure::Permanent(failure(text, cause, WRITABLE))
                }
                _ => OpenFailure::Temporary(failure(text, cause, LOOK)),
            })
        }
        Err(
            cause @ (Open::IsMarkedForDestruction
            | Open::HangsInCreation
            | Open::ServiceInCorruptedState),
        ) => {
            if repair_lock.is_some() {
                // SAFETY: nobody uses a service that is half made or half removed. It has been so for a
                // second, and the lock shows that no process of the hive is still making it.
                let removed = unsafe { node.force_remove_service(name, PATTERN) };
                if removed == Ok(false) && cause == Open::HangsInCreation {
                    remove_unfinished(node, name);
                }
            }
            Err(OpenFailure::Temporary(explain(text, cause)))
        }
        Err(Open::Interrupt) => Err(OpenFailure::Temporary(explain(text, Open::Interrupt))),
        Err(cause) => Err(OpenFailure::Permanent(explain(text, cause))),
    }
}

impl Service {
    /// Opens the service with its creator's settings, or creates it. In both cases iceoryx2 first
    /// reclaims what dead processes have left.
    pub fn open(control: &ControlBlock, name: &str) -> Result<Self> {
        let member = control.member();
        let ends = Ends::new(control, name);
        static QUIET: Once = Once::new();
        QUIET.call_once(|| iceoryx2::prelude::set_log_level_from_env_or(LogLevel::Error));
        member.check()?;
        check_room(0)?;
        if unsized_segments::can_block_us() {
            member.set_periodic_task(unsized_segments::grow_all);
        }
        let service_name = ServiceName::new(name).map_err(|cause| {
            failure(name, cause, "a service's name has up to 255 ASCII characters")
        })?;
        let node =
            NodeBuilder::new().signal_handling_mode(SignalHandlingMode::Disabled).create::<Ipc>();
        let node = node.map_err(|cause| failure(name, cause, WRITABLE))?;
        let started = Instant::now();
        loop {
            let is_stuck = started.elapsed() > STUCK;
            let opened = attempt(member, &node, name, &service_name, &ends, is_stuck);
            let joined = opened.and_then(|factory| {
                let lock = ends
                    .join(factory.unique_service_id().value())
                    .map_err(OpenFailure::Permanent)?;
                Ok((lock.ok_or(OpenFailure::Invisible)?, factory))
            });
            match joined {
                Ok((lock, factory)) => {
                    return Ok(Self {
                        _among_ends: lock,
                        _keeps_files: keep_files(&node),
                        factory: ForkGuard::new(factory, member),
                        member: member.clone(),
                        name: name.into(),
                    });
                }
                Err(OpenFailure::Invisible) if started.elapsed() > DYING => {
                    return Err(invisible(name, &node));
                }
                Err(OpenFailure::Permanent(error)) => return Err(error),
                Err(OpenFailure::Temporary(error)) if started.elapsed() > TIMEOUT => {
                    return Err(error);
                }
                Err(_) => std::thread::sleep(Duration::from_millis(5)),
            }
            node.try_cleanup_dead_nodes();
        }
    }

    pub(super) fn error(&self, cause: impl Debug) -> Error {
        failure(&self.name, cause, LOOK)
    }

    /// The numbers of publishers and subscribers, including dead ones that are not yet cleaned up.
    pub fn ports(&self) -> [usize; 2] {
        let ports = self.factory.dynamic_config();
        [ports.number_of_publishers(), ports.number_of_subscribers()]
    }
}
