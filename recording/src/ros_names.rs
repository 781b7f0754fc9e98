//! Gives the topics of other systems names and kinds that a hive accepts.

use std::collections::{HashMap, HashSet};

use hivesync::limits::MAX_PATH_BYTES;

use crate::stream::StreamKind;

/// Images and point clouds are bulk topics whatever their size, so that a program knows where to
/// subscribe.
pub fn kind_of_type(type_name: &str) -> StreamKind {
    let name = type_name.strip_prefix("sensor_msgs/").and_then(|rest| rest.rsplit('/').next());
    match name {
        Some("Image" | "CompressedImage" | "PointCloud2") => StreamKind::Bulk,
        _ => StreamKind::Topic,
    }
}

/// A valid name for a table or a topic. `/robot/odom` becomes `robot/odom`.
pub(crate) fn hive_name(foreign: &str) -> String {
    let mut name = String::new();
    for part in foreign.split('/').filter(|part| !part.is_empty()) {
        if !name.is_empty() {
            name.push('/');
        }
        for letter in part.chars().take(MAX_PATH_BYTES) {
            let is_allowed = match letter {
                '.' => part != "." && !name.ends_with('.'),
                _ => letter.is_alphanumeric() || letter == '_' || letter == '-',
            };
            name.push(if is_allowed { letter } else { '_' });
        }
        if name.len() > MAX_PATH_BYTES {
            return shortened(&name, MAX_PATH_BYTES).into();
        }
    }
    if name.is_empty() { "unnamed".into() } else { name }
}

/// The start of a valid name, which is valid too.
fn shortened(name: &str, max_bytes: usize) -> &str {
    if name.len() <= max_bytes {
        return name;
    }
    let end = (0..=max_bytes).rfind(|&end| name.is_char_boundary(end)).unwrap_or(0);
    let start = &name[..end];
    start.strip_suffix("/.").or(start.strip_suffix('/')).unwrap_or(start)
}

/// Gives each stream of a file its own name, even if [`hive_name`] makes two of them alike.
#[derive(Debug, Default)]
pub(crate) struct DistinctNames {
    taken: HashSet<String>,
    /// The last number that was put after each stem, so that no number is tried twice.
    last_numbers: HashMap<String, u32>,
}

impl DistinctNames {
    /// The [`hive_name`] of `foreign`. If that has been given out, `_2`, `_3` and so on is added.
    pub(crate) fn assign(&mut self, foreign: &str) -> String {
        let mut name = hive_name(foreign);
        let stem = shortened(&name, MAX_PATH_BYTES - "_4294967295".len()).to_owned();
        while !self.taken.insert(name.clone()) {
            let number = self.last_numbers.entry(stem.clone()).or_insert(1);
            *number += 1;
            name = format!("{stem}_{number}");
        }
        name
    }
}

#[cfg(test)]
mod tests {
    use hivesync_testkit::TestHive;

    use super::*;

    #[test]
    fn only_what_a_hive_refuses_is_changed() {
        for (foreign, expected) in [
            ("/odom", "odom"),
            ("/robot-1/caméra/image.raw", "robot-1/caméra/image.raw"),
            ("//a//b/", "a/b"),
            ("rover:imu data", "rover_imu_data"),
            ("/../a/./b", "._/a/_/b"),
            ("/", "unnamed"),
        ] {
            assert_eq!(hive_name(foreign), expected);
        }
    }

    #[test]
    fn names_that_become_alike_are_numbered() {
        let mut names = DistinctNames::default();
        let given = ["/a b", "a_b_2", "a:b", "/a_b"].map(|foreign| names.assign(foreign));
        assert_eq!(given, ["a_b", "a_b_2", "a_b_3", "a_b_4"]);
    }

    #[test]
    fn a_hive_accepts_every_name() {
        let hive = TestHive::new();
        let node = hive.join("player");
        let mut names = DistinctNames::default();
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let mut foreign = "x".repeat([0, 185, 196][random.usize(..3)]);
            let letters = ['/', '/', '.', '.', 'é', ':', '\0', 'a'];
            foreign.extend((0..random.usize(..8)).map(|_| letters[random.usize(..letters.len())]));
            let name = names.assign(&foreign);
            assert!(node.table(&name).fields(["x"]).create().is_ok(), "{foreign:?} as {name:?}");
        }
    }
}
