//! Joins this hive's survey and its peers' reports into one overview.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hivesync::dynamic::{Condition, Directory, Entry, EntryKind, Health, Monitor, PeerHealth};
use hivesync::survey::{LinkCounts, LinkInfo, Survey};
use hivesync::{Hive, Node};
use serde_json::{Value as Json, json};

use super::rows::{self, Key, Rows};
use crate::json::without_nulls;
use crate::recording::Recording;

/// A link's rates are means over about this long.
const LINK_WINDOW: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
struct Peer {
    /// Open only while the link is up, so that looking opens no link that is closed on purpose.
    readers: Option<(PeerHealth, Directory)>,
    /// Its last report, which is kept while the link is down.
    report: BTreeMap<Entry, Health>,
    params: Vec<Entry>,
    /// Why it sends no report.
    problem: Option<String>,
    counts: VecDeque<(Instant, LinkCounts)>,
}

impl Peer {
    fn read(&mut self, node: &Node, name: &str) -> hivesync::Result<()> {
        let (health, directory) = match &mut self.readers {
            Some(readers) => readers,
            closed => closed.insert((node.peer_health(name)?, node.peer_directory(name)?)),
        };
        if let Some(report) = health.read()? {
            self.report = report;
        }
        self.params = directory.entries()?;
        self.params.retain(|entry| entry.kind == EntryKind::Param);
        Ok(())
    }

    fn update(&mut self, node: &Node, link: &LinkInfo) {
        let now = Instant::now();
        self.counts.push_back((now, link.counts));
        while self.counts.len() > 2 && now - self.counts[0].0 > LINK_WINDOW {
            self.counts.pop_front();
        }
        if link.round_trip.is_none() {
            self.readers = None;
            return;
        }
        self.problem = self.read(node, &link.name).err().map(|error| error.to_string());
        if self.problem.is_some() {
            // A bridge of the first release names only its nodes.
            let mut health = Health::default();
            health.condition = Condition::Live;
            let entry = |node| Entry::new(EntryKind::Node, format!("{}:{node}", link.name));
            self.report = link.nodes.iter().map(|node| (entry(node), health.clone())).collect();
        }
    }

    fn link_row(&self, link: &LinkInfo) -> Json {
        let (then, before) = &self.counts[0];
        let mut row = rows::of_link(link, before, then.elapsed());
        row["reportProblem"] = json!(self.problem);
        without_nulls(row)
    }
}

#[derive(Debug)]
pub struct Surveyor {
    node: Node,
    hive: Hive,
    recording: Arc<Recording>,
    monitor: Monitor,
    peers: HashMap<String, Peer>,
    last: Arc<Rows>,
    last_steady_ns: Option<u64>,
}

impl Surveyor {
    pub fn new(node: &Node, hive: &Hive, recording: Arc<Recording>) -> Self {
        Self {
            node: node.clone(),
            hive: hive.clone(),
            recording,
            monitor: Monitor::default(),
            peers: HashMap::new(),
            last: Arc::default(),
            last_steady_ns: None,
        }
    }

    /// Looking must not change the picture, so the gateway's own reading is left out.
    fn hide_own_node(&self, survey: &mut Survey) {
        let own = self.node.name();
        survey.nodes.retain(|node| node.name != own);
        survey.tables.retain_mut(|table| {
            table.readers.retain(|reader| reader.node != own);
            table.tick > 0 || table.writer.is_some() || !table.readers.is_empty()
        });
        survey.topics.retain_mut(|topic| {
            topic.subscribers.retain(|reader| reader.node != own);
            topic.published > 0 || topic.publishers > 0 || !topic.subscribers.is_empty()
        });
    }

    fn add_peers(
        &mut self,
        links: &[LinkInfo],
        local: &mut BTreeMap<Entry, Health>,
        add: &mut impl FnMut(&'static str, &str, Json),
    ) {
        self.peers.retain(|name, _| links.iter().any(|link| link.name == *name));
        for link in links {
            let peer = self.peers.entry(link.name.clone()).or_default();
            peer.update(&self.node, link);
            add("link", &link.name, peer.link_row(link));
            let is_up = link.round_trip.is_some();
            for (entry, health) in &peer.report {
                let mut health = health.clone();
                // This hive's mirror of it knows the readers here.
                if let Some(mirror) = local.remove(entry) {
                    health.readers.extend(mirror.readers);
                    health.losses = health.losses.saturating_add(mirror.losses);
                    health.is_losing |= mirror.is_losing;
                }
                add(entry.kind.name(), &entry.name, rows::of_health(entry.kind, &health, is_up));
            }
            peer.params.iter().for_each(|param| add("param", &param.name, json!({})));
        }
    }

    fn add_rows(&mut self, mut survey: Survey, add: &mut impl FnMut(&'static str, &str, Json)) {
        self.hide_own_node(&mut survey);
        let mut local = self.monitor.update(&survey);
        self.add_peers(&survey.links, &mut local, add);
        for (entry, health) in &local {
            // A mirror that nobody reads is only left over.
            if !entry.name.contains(':') || !health.readers.is_empty() {
                add(entry.kind.name(), &entry.name, rows::of_health(entry.kind, health, true));
            }
        }
        for (owner, param) in &survey.params {
            let row = without_nulls(json!({ "problem": param.problem }));
            add("param", &format!("{owner}/{}", param.name()), row);
        }
        let is_paused =
            self.last_steady_ns.replace(survey.clock.steady_ns) == Some(survey.clock.steady_ns);
        if survey.clock.is_simulated {
            let seconds = survey.clock.now_ns as f64 / 1e9;
            add("clock", "simulated", json!({ "seconds": seconds, "paused": is_paused }));
        }
        survey.problems.iter().for_each(|problem| add("problem", problem, json!({})));
    }

    pub fn survey(&mut self) -> Arc<Rows> {
        let last = self.last.clone();
        let mut rows = Rows::new();
        let mut add = |kind: &'static str, name: &str, mut row: Json| {
            row["kind"] = kind.into();
            row["name"] = name.into();
            let key = Key { kind, name: name.into() };
            let same = last.get(&key).filter(|old| ***old == row).cloned();
            rows.insert(key, same.unwrap_or_else(|| row.into()));
        };
        match self.hive.survey() {
            Ok(survey) => self.add_rows(survey, &mut add),
            Err(error) => add("problem", &error.to_string(), json!({})),
        }
        if let Some(status) = self.recording.status() {
            add("recording", "gateway", status);
        }
        self.last = rows.into();
        self.last.clone()
    }
}
