//! What the gateway could carry, and the `.msg` files that ROS would need for it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hivesync::dynamic::Entry;
use hivesync::{Hive, Node};
use hivesync_recording::Pattern;

use crate::config::{Choice, Config};
use crate::export::{Finder, Source, Target, generated, stream_kind};
use crate::names::{is_ros_name, service_type, split_type};
use crate::shared::Shared;
use crate::types::msg_file;

/// Something that the gateway could carry.
#[derive(Debug, Clone)]
pub struct Candidate {
    /// The flag that would choose it, such as `--import`.
    pub flag: &'static str,
    /// The pattern that would.
    pub name: String,
    /// Its name in ROS.
    pub ros_name: String,
    /// Its ROS type, or why it has none.
    pub type_name: Result<String, String>,
}

/// Joins ROS and the hive, and listens to both. With no export pattern, it takes everything.
fn listen(
    node: &Node,
    hive: &Hive,
    mut config: Config,
    time: Duration,
) -> Result<(Shared, Vec<Entry>)> {
    if !config.exports_topics() {
        config.exports = ["*", "*:*"].map(Pattern::new).into();
    }
    let mut finder = Finder::new(node, hive, &config)?;
    let shared = Shared::new(config)?;
    let started = Instant::now();
    finder.entries()?;
    while started.elapsed() < time {
        thread::sleep(Duration::from_millis(20));
        shared.participant.discover();
    }
    let mut entries = finder.entries()?;
    entries.retain(|entry| {
        stream_kind(entry)
            .is_some_and(|it| shared.config.exports_stream(&entry.name, it) != Choice::No)
    });
    Ok((shared, entries))
}

fn describe(shared: &Shared, node: &Node, entry: &Entry) -> Result<(Source, Target)> {
    let source = Source::describe(node, entry, &shared.participant.graph())?;
    let rule = shared.config.topic_rules.get(&entry.name).cloned().unwrap_or_default();
    let target =
        Target::choose(shared, &source, &rule, &[])?.context("its type is not known yet")?;
    Ok((source, target))
}

/// Listens for `time`, and lists ROS's topics and services and the hive's tables and topics.
pub fn candidates(
    node: &Node,
    hive: &Hive,
    config: Config,
    time: Duration,
) -> Result<Vec<Candidate>> {
    let (shared, entries) = listen(node, hive, config, time)?;
    let graph = shared.participant.graph();
    let from_ros = |flag, name: &str, type_name: &str| Candidate {
        flag,
        name: name.into(),
        ros_name: format!("/{name}"),
        type_name: Ok(type_name.into()),
    };
    let topics = graph
        .topics()
        .filter_map(|(name, writers)| Some(from_ros("--import", name, &writers.last()?.type_name)));
    // Every node has these, for ROS's own tools.
    let is_plumbing = |type_name: &str| {
        type_name.starts_with("rcl_interfaces/")
            || type_name.starts_with("type_description_interfaces/")
    };
    let services =
        graph.services().filter(|(name, it)| is_ros_name(name) && !is_plumbing(&it.type_name));
    let services =
        services.map(|(name, it)| from_ros("--import-service", name, service_type(&it.type_name)));
    let streams = entries.iter().map(|entry| Candidate {
        flag: "--export",
        name: entry.name.clone(),
        ros_name: format!("/{}", shared.config.ros_name_of_stream(&entry.name)),
        type_name: describe(&shared, node, entry)
            .map(|it| it.1.type_name)
            .map_err(|it| format!("{it:#}")),
    });
    Ok(topics.chain(services).chain(streams).collect())
}

/// A package's `.msg` files, by the names of their types.
type Package = BTreeMap<String, String>;

fn write_package(folder: &Path, name: &str, messages: &Package) -> Result<()> {
    let mut needed = BTreeSet::new();
    for (message, text) in messages {
        for member in msg_file::parse(&format!("{name}/msg/{message}"), text)?.fields {
            let other = split_type(&member.member_type.nested_type_name).map(|it| it.package);
            needed.extend(other.filter(|it| *it != name).map(str::to_owned));
        }
    }
    let each = |line: fn(&String) -> String| needed.iter().map(line).collect::<String>();
    let files: String = messages.keys().map(|message| format!("  msg/{message}.msg\n")).collect();
    let dependencies = if needed.is_empty() {
        String::new()
    } else {
        format!("  DEPENDENCIES{}\n", each(|it| format!(" {it}")))
    };
    let cmake = format!(
        include_str!("package/CMakeLists.txt.in"),
        name = name,
        finds = each(|it| format!("find_package({it} REQUIRED)\n")),
        files = files,
        dependencies = dependencies,
    );
    let depends = each(|it| format!("  <depend>{it}</depend>\n"));
    let manifest = format!(include_str!("package/package.xml.in"), name = name, depends = depends);
    fs::create_dir_all(folder.join("msg"))?;
    for (message, text) in messages {
        fs::write(folder.join(format!("msg/{message}.msg")), text)?;
    }
    fs::write(folder.join("CMakeLists.txt"), cmake)?;
    Ok(fs::write(folder.join("package.xml"), manifest)?)
}

/// Writes a ROS package into `folder` for the types of the exports that this host does not know, and
/// returns each `.msg` file. It changes no package that it has not written itself.
pub fn write_packages(
    node: &Node,
    hive: &Hive,
    config: Config,
    time: Duration,
    folder: &Path,
) -> Result<Vec<PathBuf>> {
    let (shared, entries) = listen(node, hive, config, time)?;
    let mut packages: BTreeMap<String, Package> = BTreeMap::new();
    for entry in &entries {
        let (source, target) = match describe(&shared, node, entry) {
            Ok(described) => described,
            Err(error) => {
                tracing::warn!("leaving out {}: {error:#}", entry.name);
                continue;
            }
        };
        let files = generated::files(&source);
        let is_own_type = files.first().is_some_and(|file| file.0 == target.type_name);
        for (type_name, text) in files.into_iter().filter(|_| is_own_type) {
            let Some(parts) = split_type(&type_name) else { continue };
            if parts.package == generated::PACKAGE || shared.types.local(&type_name).is_err() {
                let known =
                    packages.entry(parts.package.into()).or_default().entry(parts.name.into());
                let known = known.or_insert_with(|| text.clone());
                let members = |text: &str| msg_file::parse(&type_name, text).ok();
                ensure!(
                    members(known) == members(&text),
                    "{} has a {type_name} that differs from another export's; rename one of the two",
                    entry.name
                );
            }
        }
    }
    for name in packages.keys() {
        let place = folder.join(name);
        let manifest = fs::read_to_string(place.join("package.xml")).unwrap_or_default();
        let is_ours = !place.exists() || manifest.contains("hivesync ros2 --write-msgs");
        ensure!(
            is_ours,
            "{place:?} is there already, and hivesync has not written it; give another folder"
        );
    }
    let mut written = Vec::new();
    for (name, messages) in &packages {
        let place = folder.join(name);
        write_package(&place, name, messages).with_context(|| format!("cannot write {place:?}"))?;
        written.extend(messages.keys().map(|message| place.join(format!("msg/{message}.msg"))));
    }
    Ok(written)
}
