//! The names of topics, services and types: in ROS, in DDS and in a hive.
//!
//! Within this crate a ROS name has no slash at its start, so it is also the name in the hive.

use hivesync::limits::MAX_PATH_BYTES;

pub fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
}

/// Whether a topic, a service or a node may have this name. That leaves out ROS's hidden names, such
/// as the `_action` of an action's topics.
pub fn is_ros_name(name: &str) -> bool {
    name.len() <= MAX_PATH_BYTES && name.split('/').all(is_identifier)
}

/// The nearest name that ROS accepts. `left-arm/2d` becomes `left_arm/x2d`.
pub fn ros_name(hive_name: &str) -> String {
    let part = |part: &str| {
        let part = part.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
        if is_identifier(&part) { part } else { format!("x{part}") }
    };
    Vec::from_iter(hive_name.split(['/', ':']).map(part)).join("/")
}

/// The name without its peer's.
pub fn without_peer(hive_name: &str) -> &str {
    hive_name.split_once(':').map_or(hive_name, |parts| parts.1)
}

/// Whether ROS users give this name to something that moves a robot.
pub fn is_command(name: &str) -> bool {
    let name = ros_name(name).to_ascii_lowercase();
    let is_command_word = |word: &str| ["cmd", "command", "commands", "goal"].contains(&word);
    name.split(['/', '_']).any(is_command_word) || name.ends_with("joint_trajectory")
}

/// The parts of `sensor_msgs/msg/Image`.
#[derive(Debug, Clone, Copy)]
pub struct TypeName<'a> {
    pub package: &'a str,
    /// `msg`, `srv` or `action`.
    pub kind: &'a str,
    pub name: &'a str,
}

/// None unless there are three identifiers. They become parts of a path, so that matters.
pub fn split_type(type_name: &str) -> Option<TypeName<'_>> {
    let mut parts = type_name.split('/');
    let split = TypeName { package: parts.next()?, kind: parts.next()?, name: parts.next()? };
    let is_valid = type_name.len() <= 255 && type_name.split('/').all(is_identifier);
    (is_valid && parts.next().is_none()).then_some(split)
}

pub fn is_type_hash(text: &str) -> bool {
    let digits = text.strip_prefix("RIHS01_").unwrap_or_default();
    digits.len() == 64 && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
}

/// `std_srvs/srv/SetBool` for `std_srvs/srv/SetBool_Request` and `…_Response`.
pub fn service_type(half: &str) -> &str {
    half.strip_suffix("_Request").or(half.strip_suffix("_Response")).unwrap_or(half)
}

/// `std_msgs::msg::dds_::String_` for `std_msgs/msg/String`.
pub fn to_dds_type(type_name: &str) -> String {
    let (folder, name) = type_name.rsplit_once('/').unwrap_or(("", type_name));
    format!("{}::dds_::{name}_", folder.replace('/', "::"))
}

/// A name that ROS has not made stays as it is.
pub fn from_dds_type(dds_type: &str) -> String {
    match dds_type.strip_suffix('_').and_then(|name| name.split_once("::dds_::")) {
        Some((folder, name)) => format!("{}/{name}", folder.replace("::", "/")),
        None => dds_type.into(),
    }
}

pub fn dds_topic(name: &str) -> String {
    format!("rt/{name}")
}

pub fn request_topic(service: &str) -> String {
    format!("rq/{service}Request")
}

pub fn reply_topic(service: &str) -> String {
    format!("rr/{service}Reply")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hives_names_become_ones_that_ros_accepts() {
        for (given, expected) in [
            ("arm/joints", "arm/joints"),
            ("left-arm/2d", "left_arm/x2d"),
            ("rover:_caméra.raw", "rover/x_cam_ra_raw"),
        ] {
            assert_eq!(ros_name(given), expected);
            assert!(is_ros_name(expected));
        }
        assert!(!is_ros_name("fibonacci/_action/status"));
    }

    #[test]
    fn a_type_name_cannot_leave_its_folder() {
        assert!(split_type("sensor_msgs/msg/Image").is_some());
        for name in ["../msg/Image", "a/msg/../../b", "/etc/passwd", "a/msg/B/C", "a/msg/", "a/B"] {
            assert!(split_type(name).is_none(), "{name}");
        }
    }

    #[test]
    fn commands_are_known_by_whole_words() {
        for name in ["cmd_vel", "base/cmd_vel_nav", "arm/commands", "arm/joint_trajectory"] {
            assert!(is_command(name), "{name}");
        }
        assert!(!is_command("commander/state") && !is_command("odom"));
    }
}
