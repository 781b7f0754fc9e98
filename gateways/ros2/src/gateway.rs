//! Starts and stops routes as topics come and go on either side.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hivesync::dynamic::Entry;
use hivesync::{Error, Hive, Inbox, Node, WaitMode};

use crate::config::{Choice, ClockWay, Config};
use crate::dds::NodeAnnouncer;
use crate::export::{self, Finder, stream_kind};
use crate::origin::REPEAT;
use crate::shared::Shared;
use crate::status::{Problem, RouteStatus, StatusTable, Way};
use crate::workers::Workers;
use crate::{CAPABILITY, clock, import, services};

/// How often DDS's discovery is looked at.
const TURN: Duration = Duration::from_millis(10);
/// How often the hive is listed, and the counters are written.
const LISTING_PERIOD: Duration = Duration::from_millis(100);

/// A running gateway. Dropping it ends its threads, and tells ROS that it has left.
pub struct Gateway {
    imports: Workers<String>,
    exports: Workers<Entry>,
    /// The threads of the services and of the clock.
    _others: Workers<&'static str>,
    /// The commands that only a pattern for everything matches.
    held_back: Vec<Arc<RouteStatus>>,
    finder: Option<Finder>,
    announcer: NodeAnnouncer,
    status_table: StatusTable,
    inbox: Inbox,
    listed_at: Instant,
    node: Node,
    shared: Arc<Shared>,
}

impl std::fmt::Debug for Gateway {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Gateway").field("node", &self.node.name()).finish_non_exhaustive()
    }
}

fn start_others(shared: &Arc<Shared>, node: &Node) -> Result<Workers<&'static str>> {
    let mut others = Workers::default();
    let status = RouteStatus::unlisted(&shared.config.ros_node);
    let (for_thread, own_node) = (shared.clone(), node.clone());
    others.start("services", status, move |signals, _| {
        services::run(&for_thread, &own_node, signals)
    })?;
    if let Some(way) = shared.config.clock {
        let (way, run): (_, fn(&Shared, &_, &_, &_) -> _) = match way {
            ClockWay::Import => (Way::Import, clock::import),
            ClockWay::Export => (Way::Export, clock::export),
        };
        let status = shared.statuses.of(way, clock::TOPIC, "the hive's clock");
        let (shared, node) = (shared.clone(), node.clone());
        others
            .start("clock", status, move |signals, status| run(&shared, &node, signals, status))?;
    }
    Ok(others)
}

impl Gateway {
    /// Joins the ROS system, and the hive as the node `name`.
    pub fn start(hive: &Hive, name: &str, config: Config) -> Result<Self> {
        let shared = Arc::new(Shared::new(config)?);
        let capabilities = [CAPABILITY.into(), format!("{CAPABILITY}/{}", shared.participant.id)];
        let builder = Node::builder(name).hive(hive).capabilities(capabilities).requests();
        // Spinning threads would take the cores from DDS's own.
        let node = builder.wait_mode(WaitMode::Sleep).join();
        let node =
            node.context("cannot join the hive; a second gateway needs a --name of its own")?;
        let config = &shared.config;
        let finder =
            config.exports_topics().then(|| Finder::new(&node, hive, config)).transpose()?;
        tracing::info!(target: "hivesync", "joined {} as /{}", config.environment.domain, config.ros_node);
        Ok(Self {
            imports: Workers::default(),
            exports: Workers::default(),
            _others: start_others(&shared, &node)?,
            held_back: Vec::new(),
            finder,
            announcer: NodeAnnouncer::new(&shared.participant, &config.ros_node),
            status_table: StatusTable::open(&node)?,
            inbox: node.inbox()?,
            listed_at: Instant::now(),
            node,
            shared,
        })
    }

    fn update_imports(&mut self) -> Result<()> {
        for (name, _) in self.shared.participant.graph().topics() {
            let name = name.to_owned();
            if !self.imports.keep(&name) && self.shared.config.imports_topic(&name) {
                let status = self.shared.statuses.of(Way::Import, &name, &name);
                let (shared, node) = (self.shared.clone(), self.node.clone());
                self.imports.start(name.clone(), status, move |signals, status| {
                    import::run(&shared, &node, &name, signals, status)
                })?;
            }
        }
        self.imports.stop_unwanted(|_| false);
        Ok(())
    }

    fn update_exports(&mut self) -> Result<()> {
        let Some(finder) = &mut self.finder else { return Ok(()) };
        let config = &self.shared.config;
        let mut held_back = Vec::new();
        for entry in finder.entries()? {
            let Some(kind) = stream_kind(&entry).filter(|_| !self.exports.keep(&entry)) else {
                continue;
            };
            let choice = config.exports_stream(&entry.name, kind);
            if choice == Choice::No {
                continue;
            }
            let ros_name = config.ros_name_of_stream(&entry.name);
            let status = self.shared.statuses.of(Way::Export, &ros_name, &entry.name);
            if choice == Choice::UnnamedCommand {
                status.set_state("held back");
                let remedy =
                    format!("it looks like a command, so it needs `--export {}`", entry.name);
                status.report(Problem::Setup, remedy);
                held_back.push(status);
                continue;
            }
            let (shared, node) = (self.shared.clone(), self.node.clone());
            self.exports.start(entry.clone(), status, move |signals, status| {
                export::run(&shared, &node, &entry, &ros_name, signals, status)
            })?;
        }
        self.held_back = held_back;
        self.exports.stop_unwanted(|entry| finder.is_unheard(entry));
        Ok(())
    }

    /// Waits a few milliseconds, and follows what has changed. Call it in a loop.
    pub fn turn(&mut self) -> Result<()> {
        match self.inbox.recv(TURN) {
            Ok(message) => {
                if let Some(topic) = String::from_utf8_lossy(&message).strip_prefix(REPEAT) {
                    self.imports.ask_to_repeat(&topic.into());
                }
            }
            Err(Error::TimedOut) => {}
            Err(error) => return Err(error.into()),
        }
        self.shared.participant.discover();
        if self.shared.participant.take_change() {
            self.update_imports()?;
            self.imports.wake_all();
            self.exports.wake_all();
        }
        if self.listed_at.elapsed() > LISTING_PERIOD {
            self.listed_at = Instant::now();
            self.update_imports()?;
            self.update_exports()?;
            self.status_table.update(&self.shared.statuses)?;
        }
        self.announcer.update()
    }
}
