//! What the gateway carries, and under which names.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use hivesync_recording::Pattern;
use hivesync_recording::stream::StreamKind;

use crate::environment::Environment;
use crate::names::{self, is_ros_name, split_type};

/// Which side's simulated time the other follows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClockWay {
    /// `/clock` drives the hive's clock.
    Import,
    /// The hive's simulated clock is published as `/clock`.
    Export,
}

/// Where a member of a ROS message gets its value.
#[derive(Debug, Clone, PartialEq)]
pub enum FieldSource {
    /// A field, an element such as `angles[2]`, or the fields that start with this name and a dot.
    Field(String),
    /// Several fields or elements, which become a list.
    Fields(Vec<String>),
    /// A fixed value, as JSON.
    Constant(String),
}

/// How one table or topic is exported.
#[derive(Debug, Clone, Default)]
pub struct TopicRule {
    /// Its ROS name, with no slash at the start.
    pub name: Option<String>,
    /// Its ROS type, such as `sensor_msgs/msg/JointState`.
    pub type_name: Option<String>,
    /// Whether late subscribers get its last message.
    pub is_latched: Option<bool>,
    /// In place of [`Config::max_age`].
    pub max_age: Option<Duration>,
    /// By the dotted name of a member of the ROS type.
    pub members: BTreeMap<String, FieldSource>,
}

/// How one method is exported.
#[derive(Debug, Clone, Default)]
pub struct ServiceRule {
    /// Its ROS name, with no slash at the start.
    pub name: Option<String>,
    /// Its ROS type, such as `std_srvs/srv/SetBool`.
    pub type_name: Option<String>,
    /// In place of [`Config::timeout`].
    pub timeout: Option<Duration>,
    /// Whether the method takes and gives CDR, in place of JSON.
    pub is_cdr: bool,
}

/// The gateway's settings.
#[derive(Debug, Clone)]
pub struct Config {
    /// The name of its ROS node, perhaps after a namespace, with no slash at the start.
    pub ros_node: String,
    /// Its domain, and the ROS installations.
    pub environment: Environment,
    /// Folders with packages of `.msg` and `.srv` files.
    pub type_folders: Vec<PathBuf>,
    /// The ROS topics to import.
    pub imports: Vec<Pattern>,
    /// Those that become tables.
    pub tables: Vec<Pattern>,
    /// Those that become bulk topics whatever their type.
    pub bulk: Vec<Pattern>,
    /// The resolutions of those tables' floats. The first that matches counts.
    pub resolutions: Vec<(Pattern, f64)>,
    /// The tables and topics to export.
    pub exports: Vec<Pattern>,
    /// More of those, by their names in the hive.
    pub topic_rules: BTreeMap<String, TopicRule>,
    /// The ROS services to import.
    pub service_imports: Vec<Pattern>,
    /// The methods to export, as `NODE/METHOD`.
    pub service_exports: Vec<Pattern>,
    /// More of those.
    pub service_rules: BTreeMap<String, ServiceRule>,
    /// Whether `rover:odom` is `/rover/odom`, and not `/odom`.
    pub has_peer_namespaces: bool,
    /// Which way simulated time goes, if at all.
    pub clock: Option<ClockWay>,
    /// How long a call may take if its caller has no deadline, as a ROS client never has.
    pub timeout: Duration,
    /// An older tick or command is not exported, unless its topic is latched.
    pub max_age: Duration,
}

fn any_matches(patterns: &[Pattern], name: &str) -> bool {
    patterns.iter().any(|pattern| pattern.matches(name, StreamKind::Topic))
}

/// The patterns that choose something of the hive. A peer's needs a pattern that has a `:`.
fn choosing<'a>(
    patterns: &'a [Pattern],
    name: &'a str,
    kind: StreamKind,
) -> impl Iterator<Item = &'a Pattern> {
    let is_peers = name.contains(':');
    patterns.iter().filter(move |it| it.peer().is_some() == is_peers && it.matches(name, kind))
}

/// Whether a pattern is as broad as `*` or `rover:*`.
fn takes_everything(pattern: &Pattern, name: &str, kind: StreamKind) -> bool {
    let peer = name.strip_suffix(names::without_peer(name)).unwrap_or_default();
    pattern.matches(&format!("{peer}#"), kind)
}

/// Whether a table or topic is exported.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Choice {
    Yes,
    No,
    /// It looks like a command, and only a pattern for everything matches it.
    UnnamedCommand,
}

impl Config {
    /// Settings that carry nothing.
    pub fn new(environment: Environment) -> Self {
        Self {
            ros_node: "hivesync".into(),
            environment,
            type_folders: Vec::new(),
            imports: Vec::new(),
            tables: Vec::new(),
            bulk: Vec::new(),
            resolutions: Vec::new(),
            exports: Vec::new(),
            topic_rules: BTreeMap::new(),
            service_imports: Vec::new(),
            service_exports: Vec::new(),
            service_rules: BTreeMap::new(),
            has_peer_namespaces: false,
            clock: None,
            timeout: Duration::from_secs(10),
            max_age: Duration::from_secs(1),
        }
    }

    /// Whether nothing has been chosen.
    pub fn is_empty(&self) -> bool {
        let patterns = [&self.imports, &self.tables, &self.bulk, &self.service_imports];
        patterns.iter().all(|patterns| patterns.is_empty())
            && !(self.exports_topics() || self.exports_services())
            && self.clock.is_none()
    }

    pub(crate) fn exports_topics(&self) -> bool {
        !(self.exports.is_empty() && self.topic_rules.is_empty())
    }

    pub(crate) fn exports_services(&self) -> bool {
        !(self.service_exports.is_empty() && self.service_rules.is_empty())
    }

    /// Fails on a name or a type that ROS would refuse.
    pub fn check(&self) -> Result<()> {
        let topics = self.topic_rules.values().map(|it| (&it.name, &it.type_name, "msg"));
        let services = self.service_rules.values().map(|it| (&it.name, &it.type_name, "srv"));
        let node = (&Some(self.ros_node.clone()), &None, "");
        for (name, type_name, kind) in topics.chain(services).chain([node]) {
            if let Some(name) = name {
                ensure!(
                    is_ros_name(name),
                    "{name:?} is not a ROS name; start each part with a letter, go on with letters, \
                     digits and underscores, and use at most 200 of them"
                );
            }
            if let Some(name) = type_name {
                let is_valid = split_type(name).is_some_and(|parts| parts.kind == kind);
                ensure!(is_valid, "{name:?} is not a type's name; give it as PACKAGE/{kind}/NAME");
            }
        }
        let imports = [&self.imports, &self.tables, &self.bulk, &self.service_imports];
        for pattern in imports.into_iter().flatten() {
            ensure!(
                pattern.peer().is_none(),
                "{pattern} names a peer, and no ROS name has a \":\"; import it with a gateway on \
                 that peer, and export it here"
            );
        }
        for name in self.service_exports.iter().filter_map(Pattern::exact_name) {
            ensure!(
                name.contains('/'),
                "{name:?} names no method; give NODE/METHOD, or \"{name}/*\" for all of a node's"
            );
        }
        for (name, rule) in &self.topic_rules {
            let has_type = rule.members.is_empty() || rule.type_name.is_some();
            ensure!(has_type, "{name:?} has fields or constants, so it needs a type too");
        }
        Ok(())
    }

    /// `--as-table odom` imports `odom`, but `--import odom --as-table "*"` imports nothing more.
    pub(crate) fn imports_topic(&self, name: &str) -> bool {
        let is_chosen = |pattern: &Pattern| {
            (self.imports.is_empty() || pattern.exact_name().is_some())
                && pattern.matches(name, StreamKind::Topic)
        };
        any_matches(&self.imports, name) || self.tables.iter().chain(&self.bulk).any(is_chosen)
    }

    /// What an imported topic becomes.
    pub(crate) fn kind_of(&self, name: &str, type_name: &str) -> StreamKind {
        let usual = hivesync_recording::kind_of_type(type_name);
        // An image fits no table, so a wild card leaves it out.
        let is_table = |pattern: &Pattern| {
            (usual != StreamKind::Bulk || pattern.exact_name().is_some())
                && pattern.matches(name, StreamKind::Topic)
        };
        if any_matches(&self.bulk, name) {
            StreamKind::Bulk
        } else if self.tables.iter().any(is_table) {
            StreamKind::Table
        } else {
            usual
        }
    }

    pub(crate) fn resolution_of(&self, name: &str) -> f64 {
        let found = self.resolutions.iter().find(|it| it.0.matches(name, StreamKind::Topic));
        found.map_or(0.0, |it| it.1)
    }

    pub(crate) fn imports_service(&self, name: &str) -> bool {
        is_ros_name(name) && any_matches(&self.service_imports, name)
    }

    pub(crate) fn exports_stream(&self, name: &str, kind: StreamKind) -> Choice {
        let local_name = names::without_peer(name);
        let mut patterns = choosing(&self.exports, name, kind).peekable();
        let is_matched = patterns.peek().is_some();
        if self.topic_rules.contains_key(name)
            || patterns.any(|it| !takes_everything(it, name, kind))
        {
            Choice::Yes
        } else if !is_matched || local_name.starts_with("hivesync/") {
            Choice::No
        } else if names::is_command(local_name) {
            Choice::UnnamedCommand
        } else {
            Choice::Yes
        }
    }

    /// `path` is `NODE/METHOD`.
    pub(crate) fn exports_method(&self, path: &str) -> bool {
        self.service_rules.contains_key(path)
            || choosing(&self.service_exports, path, StreamKind::Topic).next().is_some()
    }

    /// Whether the node is worth asking for its methods.
    pub(crate) fn may_export_from(&self, node: &str) -> bool {
        let prefix = format!("{node}/");
        let may_match = |pattern: &Pattern| {
            let start = pattern.literal_start();
            pattern.peer().is_some() == node.contains(':')
                && (start.starts_with(&prefix) || prefix.starts_with(start))
        };
        self.service_rules.keys().any(|path| path.starts_with(&prefix))
            || self.service_exports.iter().any(may_match)
    }

    pub(crate) fn ros_name_of_stream(&self, hive_name: &str) -> String {
        let given = self.topic_rules.get(hive_name).and_then(|rule| rule.name.clone());
        given.unwrap_or_else(|| self.ros_name_of(hive_name))
    }

    /// The ROS name of something that is exported under its own name.
    pub(crate) fn ros_name_of(&self, hive_name: &str) -> String {
        let name =
            if self.has_peer_namespaces { hive_name } else { names::without_peer(hive_name) };
        names::ros_name(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patterns(texts: &[&str]) -> Vec<Pattern> {
        texts.iter().map(|text| Pattern::new(text)).collect()
    }

    #[test]
    fn a_pattern_for_everything_exports_no_command_and_nothing_of_a_peer() {
        for (given, name, expected) in [
            (&["*"][..], "odom", Choice::Yes),
            (&["*"], "cmd_vel", Choice::UnnamedCommand),
            (&["*"], "cmd-vel", Choice::UnnamedCommand),
            (&["*"], "arm.Cmd", Choice::UnnamedCommand),
            (&["*", "/cmd_vel"], "cmd_vel", Choice::Yes),
            (&["arm/*"], "arm/commands", Choice::Yes),
            (&["*"], "rover:odom", Choice::No),
            (&["*:odom"], "rover:odom", Choice::Yes),
            (&["base:*"], "base:cmd_vel", Choice::UnnamedCommand),
            (&["base:cmd_*"], "base:cmd_vel", Choice::Yes),
            (&["*"], "hivesync/ros2/ros2", Choice::No),
            (&[], "odom", Choice::No),
        ] {
            let config = Config { exports: patterns(given), ..Config::new(Environment::default()) };
            assert_eq!(
                config.exports_stream(name, StreamKind::Table),
                expected,
                "{given:?} {name}"
            );
        }
    }

    #[test]
    fn a_wild_card_for_tables_widens_no_import() {
        let mut config = Config::new(Environment::default());
        config.tables = patterns(&["*", "imu"]);
        assert!(config.imports_topic("scan"));
        config.imports = patterns(&["odom"]);
        assert_eq!(["odom", "imu", "scan"].map(|it| config.imports_topic(it)), [true, true, false]);
        assert_eq!(config.kind_of("camera", "sensor_msgs/msg/Image"), StreamKind::Bulk);
    }
}
