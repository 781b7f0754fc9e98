//! The counters of the hive's ROS 2 gateways, which each keeps in a table.

use anyhow::Result;
use hivesync::Data;
use hivesync::survey::Survey;
use serde::Serialize;

use crate::context::Context;
use crate::output;

const TABLE_PREFIX: &str = "hivesync/ros2/";
pub const HEADINGS: [&str; 8] =
    ["ROS 2", "WAY", "IN THE HIVE", ">MESSAGES", ">DROPPED", ">ERRORS", "TYPE", "STATE"];

#[derive(Data, Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum Way {
    Import,
    Export,
}

/// One topic or service that a gateway carries.
#[derive(Data, Debug, Clone, Serialize)]
#[serde(tag = "kind", rename = "ros2")]
pub struct Route {
    /// The gateway's node.
    #[hivesync(default)]
    gateway: String,
    way: Way,
    ros_name: String,
    name: String,
    #[hivesync(name = "type")]
    #[serde(rename = "type")]
    type_name: String,
    messages: u64,
    dropped: u64,
    errors: u64,
    state: String,
    problem: String,
}

#[derive(Data, Debug)]
struct Gateway {
    routes: Vec<Route>,
}

impl Route {
    pub fn cells(&self) -> [String; 8] {
        let problem = Some(&*self.problem).filter(|problem| !problem.is_empty());
        [
            self.ros_name.clone(),
            format!("{:?}", self.way).to_lowercase(),
            self.name.clone(),
            self.messages.to_string(),
            self.dropped.to_string(),
            self.errors.to_string(),
            self.type_name.clone(),
            output::with_detail(&self.state, problem),
        ]
    }
}

/// The routes of the live gateways. It joins the hive only if there is one.
pub fn read(context: &Context, survey: &Survey) -> Result<Vec<Route>> {
    let mut routes = Vec::new();
    for table in &survey.tables {
        let Some(gateway) = table.name.strip_prefix(TABLE_PREFIX) else { continue };
        if table.writer.as_deref() == Some(gateway) && table.tick > 0 {
            let listed = context.join("ls")?.reader::<Gateway>(&table.name)?.latest()?.value.routes;
            routes
                .extend(listed.into_iter().map(|route| Route { gateway: gateway.into(), ..route }));
        }
    }
    Ok(routes)
}
