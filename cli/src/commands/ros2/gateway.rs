//! Runs the gateway, or says what it could carry.

use std::io::Write;
use std::time::Duration;

use anyhow::{Result, ensure};
use hivesync_recording::Pattern;
use hivesync_ros2::{Candidate, ClockWay, Config, Environment, Gateway};
use serde_json::json;

use super::{Ros2, file};
use crate::context::{Context, Usage, raise_file_limit};
use crate::output::{self, notice};

const DEFAULT_NAME: &str = "ros2";
const LISTENING_TIME: Duration = Duration::from_secs(2);

fn usage(error: anyhow::Error) -> Usage {
    Usage(format!("{error:#}"))
}

fn print_candidates(candidates: &[Candidate], as_json: bool) -> Result<()> {
    let mut out = output::stdout();
    if as_json {
        for Candidate { flag, name, ros_name, type_name } in candidates {
            let (type_name, problem) = (type_name.as_ref().ok(), type_name.as_ref().err());
            let object = json!({ "flag": flag, "name": name, "ros_name": ros_name, "type": type_name, "problem": problem });
            output::json_line(&mut out, &object)?;
        }
    } else if !candidates.is_empty() {
        let row = |it: &Candidate| {
            let type_name =
                it.type_name.clone().unwrap_or_else(|problem| format!("none: {problem}"));
            [it.flag.into(), it.name.clone(), it.ros_name.clone(), type_name]
        };
        let rows = Vec::from_iter(candidates.iter().map(row));
        output::columns(&mut out, ["FLAG", "NAME", "IN ROS", "TYPE"], &rows)?;
    }
    Ok(out.flush()?)
}

impl Ros2 {
    /// The name of the hive's node, and the settings. A flag wins over the file, and patterns add up.
    fn settings(&self) -> Result<(String, Config)> {
        let mut config = Config::new(Environment::of_process().map_err(usage)?);
        let names = self.config.as_deref().map(|path| file::read(path, &mut config));
        let names = names.transpose()?.unwrap_or_default();
        config.imports.extend(self.import.iter().cloned());
        config.tables.extend(self.as_table.iter().cloned());
        config.bulk.extend(self.bulk.iter().cloned());
        config.exports.extend(self.export.iter().cloned());
        config.service_imports.extend(self.import_service.iter().cloned());
        config.service_exports.extend(self.export_service.iter().cloned());
        config.type_folders.splice(..0, self.types.iter().cloned());
        config
            .resolutions
            .extend(self.resolution.or(names.resolution).map(|it| (Pattern::new("*"), it)));
        config.has_peer_namespaces |= self.peer_namespaces;
        config.max_age = self.max_age.unwrap_or(config.max_age);
        config.timeout = self.call_timeout.unwrap_or(config.timeout);
        if self.import_clock || self.export_clock {
            config.clock =
                Some(if self.import_clock { ClockWay::Import } else { ClockWay::Export });
        }
        let name = self.name.clone().or(names.node).unwrap_or(DEFAULT_NAME.into());
        if let Some(ros_node) = self.ros_node.as_ref().or(names.ros_node.as_ref()) {
            config.ros_node = ros_node.trim_start_matches('/').into();
        } else if name != DEFAULT_NAME {
            let suffix = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
            config.ros_node = format!("{}_{suffix}", config.ros_node);
        }
        config.check().map_err(usage)?;
        ensure!(
            config.resolutions.is_empty() || !config.tables.is_empty(),
            Usage("only tables have a resolution; choose them with --as-table".into())
        );
        Ok((name, config))
    }

    pub fn run(self, context: &Context) -> Result<()> {
        let (name, config) = self.settings()?;
        // Each of DDS's endpoints has several descriptors.
        let _ = raise_file_limit();
        let time = self.seconds.unwrap_or(LISTENING_TIME);
        if let Some(folder) = &self.write_msgs {
            let node = context.join("ros2")?;
            let written =
                hivesync_ros2::write_packages(&node, &context.hive, config, time, folder)?;
            if written.is_empty() {
                notice("no table or topic that is there now needs a type of its own");
            }
            let mut out = output::stdout();
            written.iter().try_for_each(|path| writeln!(out, "{}", path.display()))?;
            return Ok(out.flush()?);
        }
        if config.is_empty() {
            let (node, domain) = (context.join("ros2")?, config.environment.domain.clone());
            let candidates = hivesync_ros2::candidates(&node, &context.hive, config, time)?;
            match candidates.is_empty() {
                true => notice(format_args!("found nothing to carry in {domain}, or in the hive")),
                false => notice(format_args!(
                    "nothing was chosen; this could be carried between {domain} and the hive"
                )),
            }
            return print_candidates(&candidates, self.json);
        }
        ensure!(
            !self.json && self.seconds.is_none(),
            Usage("--json and --seconds are for the list that comes with no pattern".into())
        );
        context.end_gracefully();
        let mut gateway = Gateway::start(&context.hive, &name, config)?;
        while !context.is_interrupted() {
            gateway.turn()?;
        }
        Ok(())
    }
}
