//! The thread that takes other nodes' requests to set a node's parameters.
//!
//! It is a node of its own, so that the owner's inbox stays the owner's, and so that a bridge can tell
//! these requests from other messages and check them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hivesync_codec::param::ParamMessage;

use super::registry::{Current, Refusal, Registry, lock};
use crate::membership::Core;
use crate::name::param_server_name;
use crate::stoppable_thread::StoppableThread;
use crate::{Error, HiveError, Inbox, Node, Result, WaitMode};

/// How often the thread wakes when nothing happens.
const IDLE_PERIOD: Duration = Duration::from_secs(1);
/// A refusal must fit a message, whatever its request or a validator has put into it.
const MAX_REASON_CHARS: usize = 1024;

/// A node's parameters, for as long as it has any.
#[derive(Debug)]
pub(super) struct Server {
    /// First, so that it has ended before the rest is dropped.
    thread: StoppableThread,
    pub registry: Arc<Mutex<Registry>>,
    pub current: Arc<Current>,
    node: Mutex<Node>,
    core: Arc<Core>,
}

fn answer(request: ParamMessage, registry: &Mutex<Registry>) -> Option<ParamMessage> {
    let (id, outcome) = match request {
        ParamMessage::Set { id, node, changes } => {
            let mut registry = lock(registry);
            // A bridge has checked the request against this name.
            if node != registry.node {
                return None;
            }
            (id, registry.set(&changes))
        }
        ParamMessage::Forbidden { id, name } => {
            let reason = "the peer does not let this hive set it; it needs the export pattern \
                          `param-set:`, and a token needs the grant `param:NODE/NAME:set`";
            (id, Err(Refusal::new(&name, reason)))
        }
        _ => return None,
    };
    let cut = |text: String| text.chars().take(MAX_REASON_CHARS).collect();
    Some(match outcome {
        Ok(version) => ParamMessage::Accepted { id, version },
        Err(it) => ParamMessage::Refused { id, name: cut(it.name), reason: cut(it.reason) },
    })
}

fn serve(node: &Node, mut inbox: Inbox, registry: &Mutex<Registry>, is_over: &AtomicBool) {
    while !is_over.load(Relaxed) {
        let (sender, request) = match inbox.recv(IDLE_PERIOD) {
            Ok(message) => (message.sender(), ParamMessage::parse(&message)),
            Err(Error::Hive(HiveError::Removed(_))) => return,
            Err(_) => continue,
        };
        if let Some(reply) = request.ok().and_then(|request| answer(request, registry)) {
            // A sender of its own, so that no lane is kept for a client that has left.
            let sent = node.sender(sender).and_then(|mut to| to.send(&reply.to_bytes()));
            if let Err(error) = sent {
                tracing::debug!("the answer to a request to set parameters is lost: {error}");
            }
        }
    }
}

impl Server {
    /// The node's server, which starts if it has none.
    pub fn of(core: &Arc<Core>) -> Result<Arc<Self>> {
        let mut shared = lock(&core.param_server);
        if let Some(server) = shared.as_ref().and_then(|it| it.upgrade()?.downcast().ok()) {
            return Ok(server);
        }
        let server = Arc::new(Self::start(core)?);
        *shared = Some(Arc::downgrade(&server) as _);
        Ok(server)
    }

    fn start(core: &Arc<Core>) -> Result<Self> {
        let current = Arc::<Current>::default();
        let registry = Arc::new(Mutex::new(Registry::open(core, current.clone())?));
        let builder = Node::builder(&param_server_name(&core.name)).hive(&core.helpers.0);
        let node = builder.wait_mode(WaitMode::Sleep).liveness_interval(IDLE_PERIOD).join()?;
        let inbox = node.inbox()?;
        let thread = {
            let (node, registry) = (node.clone(), registry.clone());
            StoppableThread::spawn("hivesync-params", move |is_over| {
                serve(&node, inbox, &registry, is_over)
            })
        };
        let thread =
            thread.map_err(|_| Error::Misuse("parameters need a thread, which cannot start"))?;
        let node = Mutex::new(node);
        Ok(Self { thread, registry, current, node, core: core.clone() })
    }

    /// False in a forked child, where the thread does not exist and its locks may be held.
    pub fn is_ours(&self) -> bool {
        self.core.member.is_ours()
    }

    pub fn check(&self) -> Result<()> {
        Ok(self.core.member.check()?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.is_ours() {
            self.thread.request_stop();
            let node = lock(&self.node);
            // This only wakes the thread, which otherwise ends after its idle period.
            let _ = node.send(node.key(), &[]);
        }
    }
}
