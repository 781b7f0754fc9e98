//! `ros2`: the gateway to ROS 2.

#[cfg(feature = "ros2")]
mod file;
#[cfg(feature = "ros2")]
mod gateway;

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use hivesync_recording::Pattern;

use crate::context::{resolution, seconds, span};

const EXAMPLES: &str = "\
With no pattern it carries nothing, and lists what it could. In a pattern, * stands for any text.
It follows ROS_DOMAIN_ID, ROS_AUTOMATIC_DISCOVERY_RANGE, ROS_LOCALHOST_ONLY and AMENT_PREFIX_PATH.

Examples:
  hivesync ros2 --import '/camera/*' --as-table /joint_states --export cmd_vel
  hivesync ros2 --export 'rover:*' --export-service 'rover:ros2/*'";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
#[cfg_attr(not(feature = "ros2"), allow(dead_code, reason = "such a build only shows the flags"))]
pub struct Ros2 {
    /// Bring these ROS topics into the hive; /joint_states becomes joint_states
    #[arg(long, value_name = "PATTERN")]
    import: Vec<Pattern>,
    /// Import these as tables, whose changes alone cross a link
    #[arg(long, value_name = "PATTERN")]
    as_table: Vec<Pattern>,
    /// Let those tables' floats be off by half of this on a link [default: exact]
    #[arg(long, value_name = "STEP", value_parser = resolution)]
    resolution: Option<f64>,
    /// Import these as bulk topics, as images and point clouds always are
    #[arg(long, value_name = "PATTERN")]
    bulk: Vec<Pattern>,
    /// Publish these tables and topics in ROS; PEER:PATTERN for another hive's
    #[arg(long, value_name = "PATTERN")]
    export: Vec<Pattern>,
    /// Export rover:odom as /rover/odom, in place of /odom
    #[arg(long)]
    peer_namespaces: bool,
    /// Export no tick or command that is older than this, unless its topic is latched [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = span)]
    max_age: Option<Duration>,
    /// Offer these ROS services as methods of the gateway's node
    #[arg(long, value_name = "PATTERN")]
    import_service: Vec<Pattern>,
    /// Serve these methods as ROS services, each named as NODE/METHOD
    #[arg(long, value_name = "PATTERN")]
    export_service: Vec<Pattern>,
    /// Give up a call after this long, if its caller has no deadline [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = span)]
    call_timeout: Option<Duration>,
    /// Let /clock drive the hive's clock
    #[arg(long, conflicts_with = "export_clock")]
    import_clock: bool,
    /// Publish the hive's clock as /clock while it is simulated
    #[arg(long)]
    export_clock: bool,
    /// Look for packages with .msg and .srv files in this folder
    #[arg(long, value_name = "DIR")]
    types: Vec<PathBuf>,
    /// The gateway's node in the hive [default: ros2]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    /// The gateway's node in ROS, perhaps with a namespace [default: hivesync, or hivesync_NAME]
    #[arg(long, value_name = "NAME")]
    ros_node: Option<String>,
    /// Take settings from this TOML file, which can also map fields to a ROS type
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Write a ROS package here for the exports that fit no standard type, and exit
    #[arg(long, value_name = "DIR")]
    write_msgs: Option<PathBuf>,
    /// How long to listen before listing [default: 2]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    seconds: Option<Duration>,
    /// List one JSON object a line
    #[arg(long)]
    json: bool,
}

#[cfg(not(feature = "ros2"))]
impl Ros2 {
    pub fn run(self, _: &crate::context::Context) -> anyhow::Result<()> {
        let problem = "this build has no ROS 2 gateway; install it with `--features ros2`";
        Err(crate::context::Usage(problem.into()).into())
    }
}
