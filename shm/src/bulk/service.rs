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
use super::{Ours, unsized_segments};
use crate::hive::{Anchor, Claim, FileName, Member, Subject};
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
/// How long to try while others create or remove the service.
const PATIENCE: Duration = Duration::from_secs(10);
/// A killed process may keep its lock in the hive this much longer than iceoryx2 takes it for alive.
const DYING: Duration = Duration::from_millis(250);
/// After this, one that is half made is taken for the work of the dead.
const STUCK: Duration = Duration::from_secs(1);

/// An open service.
#[derive(Debug)]
pub struct Service {
    /// First: while it is held, the service exists.
    _among_ends: Claim,
    _keeps_files: Option<File>,
    pub(super) factory: Ours<Factory>,
    pub(super) member: Arc<Member>,
    pub(super) name: String,
}

pub(super) fn failure(service: &str, cause: impl Debug, remedy: &str) -> Error {
    Error::Bulk { service: service.into(), problem: format!("{cause:?}; {remedy}") }
}

const WRITABLE: &str = "it must be able to write in /tmp/iceoryx2";
const LOOK: &str = "run with IOX2_LOG_LEVEL=debug to see why";

fn apart(service: &str, node: &Node<Ipc>) -> Error {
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

enum Setback {
    Passing(Error),
    Lasting(Error),
    /// The other ends have a service that this process does not see, unless they are just dying.
    Apart,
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
    ends: &Ends<'_>,
    is_stuck: bool,
) -> Result<Factory, Setback> {
    let open = || node.service_builder(name).publish_subscribe::<[u8]>().open();
    let lock = FileName::Bulk(format!("{text}#creating"));
    let claim = || member.try_claim(Subject::Write(&lock)).map_err(Setback::Lasting);
    let mender = if is_stuck { claim()? } else { None };
    // Asked before and after, since an end may come or go meanwhile.
    let had_ends = ends.any();
    match open() {
        Ok(factory) => Ok(factory),
        // Neither made anew nor mended, since others are using it.
        Err(Open::DoesNotExist | Open::ServiceInCorruptedState) if had_ends && ends.any() => {
            Err(Setback::Apart)
        }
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
    pub fn open(anchor: &Anchor, name: &str) -> Result<Self> {
        let (member, ends) = (anchor.member(), Ends::new(anchor, name));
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
            let is_stuck = started.elapsed() > STUCK;
            let opened = attempt(member, &node, (name, &service_name), &ends, is_stuck);
            let joined = opened.and_then(|factory| {
                let claim =
                    ends.join(factory.unique_service_id().value()).map_err(Setback::Lasting)?;
                Ok((claim.ok_or(Setback::Apart)?, factory))
            });
            match joined {
                Ok((claim, factory)) => {
                    return Ok(Self {
                        _among_ends: claim,
                        _keeps_files: keep_files(&node),
                        factory: Ours::new(factory, member),
                        member: member.clone(),
                        name: name.into(),
                    });
                }
                Err(Setback::Apart) if started.elapsed() > DYING => return Err(apart(name, &node)),
                Err(Setback::Lasting(error)) => return Err(error),
                Err(Setback::Passing(error)) if started.elapsed() > PATIENCE => return Err(error),
                Err(_) => std::thread::sleep(Duration::from_millis(5)),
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
