//! Each route's counters and state, and the table in which `hivesync ls` finds them.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hivesync::{Data, Node, TypedWriter};
use parking_lot::Mutex;

/// How many routes the table lists, those with a problem first. Its totals count them all.
const MAX_LISTED: usize = 256;
const MAX_NAME_BYTES: usize = 128;
const MAX_STATE_BYTES: usize = 320;

#[derive(Data, Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Import,
    Export,
}

/// What can go wrong with a route. Each is logged when it first happens, and counted always.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Problem {
    /// The route cannot work, for as long as the cause lasts.
    Setup,
    /// An endpoint is left out, for as long as it is there.
    Mismatch,
    /// One message or call has failed.
    Message,
}

#[derive(Debug, Default)]
struct Texts {
    type_name: String,
    state: &'static str,
    problems: HashMap<Problem, String>,
}

#[derive(Debug)]
pub struct RouteStatus {
    way: Way,
    ros_name: String,
    hive_name: String,
    messages: AtomicU64,
    dropped: AtomicU64,
    errors: AtomicU64,
    texts: Mutex<Texts>,
}

impl RouteStatus {
    fn new(way: Way, ros_name: &str, hive_name: &str) -> Arc<Self> {
        Arc::new(Self {
            way,
            ros_name: ros_name.into(),
            hive_name: hive_name.into(),
            messages: 0.into(),
            dropped: 0.into(),
            errors: 0.into(),
            texts: Mutex::default(),
        })
    }

    /// For a thread that is no route, so that it too logs each problem once.
    pub fn unlisted(ros_name: &str) -> Arc<Self> {
        Self::new(Way::Export, ros_name, "")
    }

    pub fn count_message(&self) {
        self.messages.fetch_add(1, Relaxed);
    }

    pub fn count_dropped(&self, count: u64) {
        self.dropped.fetch_add(count, Relaxed);
    }

    pub fn set_state(&self, state: &'static str) {
        self.texts.lock().state = state;
    }

    /// Logs that the route works, with this type.
    pub fn start(&self, type_name: &str) {
        let mut texts = self.texts.lock();
        let had_problem = texts.problems.remove(&Problem::Setup).is_some();
        if had_problem || texts.type_name != type_name {
            texts.type_name = type_name.into();
            texts.problems.remove(&Problem::Message);
            let Self { ros_name, hive_name, .. } = self;
            match self.way {
                Way::Import => {
                    tracing::info!(target: "hivesync", "importing /{ros_name} ({type_name}) as {hive_name}")
                }
                Way::Export => {
                    tracing::info!(target: "hivesync", "exporting {hive_name} as /{ros_name} ({type_name})")
                }
            }
        }
    }

    pub fn report(&self, problem: Problem, cause: impl Display) {
        let text = format!("{cause:#}");
        let earlier = self.texts.lock().problems.insert(problem, text.clone());
        let is_repeated = earlier.as_ref() == Some(&text);
        if problem == Problem::Message || !is_repeated {
            self.errors.fetch_add(1, Relaxed);
        }
        if earlier.is_none() || (problem != Problem::Message && !is_repeated) {
            tracing::warn!(target: "hivesync", "/{}: {text}", self.ros_name);
        }
    }

    pub fn clear(&self, problem: Problem) {
        self.texts.lock().problems.remove(&problem);
    }

    fn row(&self) -> RouteRow {
        let texts = self.texts.lock();
        let problems = [Problem::Setup, Problem::Mismatch, Problem::Message];
        let problem = problems.iter().find_map(|it| texts.problems.get(it));
        RouteRow {
            way: self.way,
            ros_name: cut(&format!("/{}", self.ros_name), MAX_NAME_BYTES),
            name: cut(&self.hive_name, MAX_NAME_BYTES),
            type_name: cut(&texts.type_name, MAX_NAME_BYTES),
            messages: self.messages.load(Relaxed),
            dropped: self.dropped.load(Relaxed),
            errors: self.errors.load(Relaxed),
            state: texts.state.into(),
            problem: cut(problem.map_or("", String::as_str), MAX_STATE_BYTES),
        }
    }
}

fn cut(text: &str, max_bytes: usize) -> String {
    let fits = |&(at, letter): &(usize, char)| at + letter.len_utf8() <= max_bytes;
    text.char_indices().take_while(fits).map(|(_, letter)| letter).collect()
}

#[derive(Data, Debug, Clone, PartialEq)]
struct RouteRow {
    way: Way,
    #[max_len = 128]
    ros_name: String,
    #[max_len = 128]
    name: String,
    #[max_len = 128]
    #[hivesync(name = "type")]
    type_name: String,
    messages: u64,
    dropped: u64,
    errors: u64,
    #[max_len = 32]
    state: String,
    #[max_len = 320]
    problem: String,
}

#[derive(Data, Debug, Clone, Default, PartialEq)]
struct GatewayRow {
    /// The messages and calls that have crossed.
    messages: u64,
    /// Those that were lost, too old or not answered.
    dropped: u64,
    /// Unknown types, malformed messages and failed calls.
    errors: u64,
    #[max_len = 256]
    routes: Vec<RouteRow>,
}

/// The routes that there are, and some that there have been.
#[derive(Debug, Default)]
pub struct Statuses(Mutex<BTreeMap<(Way, String, String), Arc<RouteStatus>>>);

impl Statuses {
    /// A route that comes back goes on with its counters.
    pub fn of(&self, way: Way, ros_name: &str, hive_name: &str) -> Arc<RouteStatus> {
        let mut routes = self.0.lock();
        if routes.len() >= 4 * crate::MAX_ROUTES {
            routes.retain(|_, status| Arc::strong_count(status) > 1);
        }
        let new = || RouteStatus::new(way, ros_name, hive_name);
        routes.entry((way, ros_name.into(), hive_name.into())).or_insert_with(new).clone()
    }
}

#[derive(Debug)]
pub struct StatusTable {
    writer: TypedWriter<GatewayRow>,
    written: GatewayRow,
}

impl StatusTable {
    pub fn open(node: &Node) -> hivesync::Result<Self> {
        let mut writer = node.writer(&format!("hivesync/ros2/{}", node.name()))?;
        writer.write(&GatewayRow::default())?;
        Ok(Self { writer, written: GatewayRow::default() })
    }

    pub fn update(&mut self, statuses: &Statuses) -> hivesync::Result<()> {
        let mut now = GatewayRow::default();
        for status in statuses.0.lock().values() {
            let mut route = status.row();
            if Arc::strong_count(status) == 1 {
                route.state = "gone".into();
            }
            now.messages += route.messages;
            now.dropped += route.dropped;
            now.errors += route.errors;
            now.routes.push(route);
        }
        if now.routes.len() > MAX_LISTED {
            now.routes.sort_by_key(|route| (route.state == "gone", route.problem.is_empty()));
            now.routes.truncate(MAX_LISTED);
        }
        if now != self.written {
            self.writer.write(&now)?;
            self.written = now;
        }
        Ok(())
    }
}
