//! The machine that figures came from.

use std::fs;

use serde::Serialize;

/// What a reader needs to judge a figure.
#[derive(Debug, Clone, Serialize)]
pub struct Machine {
    /// The processor's name.
    pub cpu: String,
    /// Its family. A virtual machine gives processors of several generations one name, and this
    /// tells them apart. On ARM it is the implementer's code.
    pub cpu_family: Option<String>,
    /// Its model within that family. On ARM it is the part's code.
    pub cpu_model: Option<String>,
    /// How many cores this process may use.
    pub cores: usize,
    /// The kernel's release.
    pub kernel: String,
    /// Whether it is a virtual machine.
    #[serde(rename = "virtual")]
    pub is_virtual: bool,
}

impl Machine {
    /// This one. Call it before pinning.
    pub fn this() -> Self {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let first_of = |keys: &[&str]| {
            let mut entries = cpuinfo.lines().filter_map(|line| line.split_once(':'));
            let (_, value) = entries.find(|(key, _)| keys.contains(&key.trim()))?;
            Some(value.trim().to_owned())
        };
        Self {
            cpu: first_of(&["model name"]).unwrap_or_else(|| std::env::consts::ARCH.into()),
            cpu_family: first_of(&["cpu family", "CPU implementer"]),
            cpu_model: first_of(&["model", "CPU part"]),
            cores: core_affinity::get_core_ids().map_or(1, |cores| cores.len()),
            kernel: fs::read_to_string("/proc/sys/kernel/osrelease").map_or_else(
                |_| "unknown".into(),
                |text| text.split(['-', '+', '\n']).take(1).collect(),
            ),
            is_virtual: cpuinfo.contains(" hypervisor"),
        }
    }
}
