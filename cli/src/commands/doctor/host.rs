//! Checks of the kernel, the limits and the CPUs.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use rustix::process::{Resource, getrlimit, getuid};

use super::{Finding, Status};
use crate::output::size;

pub fn examine() -> Vec<Finding> {
    let root = Path::new("/");
    vec![
        kernel(&rustix::system::uname().release().to_string_lossy()),
        descriptors(),
        memlock(),
        remove_ipc(root, getuid().as_raw()),
        io_uring(),
        clock(root),
        governor(root),
        isolation(root),
    ]
}

fn read(root: &Path, path: &str) -> Option<String> {
    fs::read_to_string(root.join(path)).ok().map(|text| text.trim().into())
}

fn kernel(release: &str) -> Finding {
    let version: Vec<u32> =
        release.split(['.', '-']).take(2).map_while(|part| part.parse().ok()).collect();
    Finding::ok("kernel", format!("Linux {release}")).unless(
        version < vec![5, 10],
        Status::Warn,
        "use Linux 5.10 or later",
    )
}

fn descriptors() -> Finding {
    let limit = getrlimit(Resource::Nofile).current;
    let shown = limit.map_or_else(|| "unlimited".into(), |limit| limit.to_string());
    Finding::ok("descriptors", format!("{shown}; a node keeps 2, and a waiter's descriptor 3"))
        .unless(
            limit.is_some_and(|limit| limit < 1024),
            Status::Warn,
            "raise it: `ulimit -n 4096`, or LimitNOFILE=4096 in the systemd unit",
        )
}

fn memlock() -> Finding {
    let limit = getrlimit(Resource::Memlock).current;
    Finding::ok("memlock", limit.map_or_else(|| "unlimited".into(), |limit| size(limit as f64))).unless(
        limit.is_some_and(|limit| limit < 64 << 20),
        Status::Note,
        "a real-time process that calls mlockall needs more: `ulimit -l unlimited`, or LimitMEMLOCK=infinity",
    )
}

/// logind's setting, which is on unless its files turn it off. None without systemd.
fn logind_removes_ipc(root: &Path) -> Option<bool> {
    root.join("run/systemd/system").exists().then_some(())?;
    // Later directories hide earlier ones' files of the same name, and names apply in order.
    let mut main = None;
    let mut drop_ins = BTreeMap::new();
    for directory in ["usr/lib", "usr/local/lib", "run", "etc"] {
        main = read(root, &format!("{directory}/systemd/logind.conf")).or(main);
        let entries = fs::read_dir(root.join(directory).join("systemd/logind.conf.d"));
        for path in entries.into_iter().flatten().flatten().map(|entry| entry.path()) {
            if path.extension().is_some_and(|extension| extension == "conf") {
                drop_ins.insert(
                    path.file_name()?.to_owned(),
                    fs::read_to_string(path).unwrap_or_default(),
                );
            }
        }
    }
    let lines = main.iter().chain(drop_ins.values()).flat_map(|text| text.lines());
    let last =
        lines.filter_map(|line| line.split_once('=')).rfind(|(key, _)| key.trim() == "RemoveIPC");
    Some(last.is_none_or(|(_, value)| {
        !["no", "false", "off", "0", "n", "f"].contains(&&*value.trim().to_lowercase())
    }))
}

fn remove_ipc(root: &Path, uid: u32) -> Finding {
    let lingers = std::env::var("USER")
        .is_ok_and(|user| root.join("var/lib/systemd/linger").join(user).exists());
    let (detail, at_risk) = match logind_removes_ipc(root) {
        None => ("systemd is not running here; in a container, ask the host too", false),
        Some(false) => ("logind leaves shared memory alone", false),
        Some(true) if uid < 1000 || lingers => ("it is on, but spares this user", false),
        Some(true) => ("logind will delete this user's hives at the last logout", true),
    };
    let remedy = "set RemoveIPC=no in /etc/systemd/logind.conf, or run `loginctl enable-linger`";
    Finding::ok("remove_ipc", detail).unless(at_risk, Status::Warn, remedy)
}

fn io_uring() -> Finding {
    match io_uring::IoUring::new(2) {
        Ok(_) => Finding::ok("io_uring", "available"),
        Err(cause) => Finding::ok("io_uring", format!("unavailable ({cause}); the bridge falls back on epoll")).unless(
            true,
            Status::Note,
            "to allow it, set kernel.io_uring_disabled=0, and in Docker use a seccomp profile that permits it",
        ),
    }
}

fn clock(root: &Path) -> Finding {
    let source = read(root, "sys/devices/system/clocksource/clocksource0/current_clocksource");
    let slow = source
        .as_deref()
        .is_some_and(|source| ["hpet", "acpi_pm", "jiffies", "xen"].contains(&source));
    let remedy =
        "reading it is a system call in every commit; boot with clocksource=tsc if the CPU allows";
    Finding::ok("clock", source.unwrap_or_else(|| "unknown".into())).unless(
        slow,
        Status::Note,
        remedy,
    )
}

fn governor(root: &Path) -> Finding {
    let policies =
        fs::read_dir(root.join("sys/devices/system/cpu/cpufreq")).into_iter().flatten().flatten();
    let mut governors: Vec<_> =
        policies.filter_map(|policy| read(&policy.path(), "scaling_governor")).collect();
    governors.sort();
    governors.dedup();
    let detail = if governors.is_empty() {
        "none; the hypervisor or the firmware sets the speed".into()
    } else {
        governors.join(", ")
    };
    let remedy = "for steady latency: `cpupower frequency-set -g performance`";
    Finding::ok("governor", detail).unless(
        governors.iter().any(|name| name != "performance"),
        Status::Note,
        remedy,
    )
}

fn isolation(root: &Path) -> Finding {
    let isolated = read(root, "sys/devices/system/cpu/isolated").filter(|cores| !cores.is_empty());
    let detail = isolated
        .as_ref()
        .map_or_else(|| "no core is isolated".into(), |cores| format!("cores {cores}"));
    let remedy =
        "for the shortest tails, boot with isolcpus= and nohz_full=, and pin polling threads there";
    Finding::ok("isolation", detail).unless(isolated.is_none(), Status::Note, remedy)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(root: &Path, path: &str, text: &str) {
        fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
        fs::write(root.join(path), text).unwrap();
    }

    #[test]
    fn remove_ipc_follows_loginds_rules() {
        let root = tempfile::tempdir().unwrap();
        let (root, status) = (root.path(), |uid| remove_ipc(root.path(), uid).status);
        assert_eq!(status(1000), Status::Ok);
        put(root, "run/systemd/system/x", "");
        put(root, "etc/systemd/logind.conf", "[Login]\n#RemoveIPC=no\n");
        assert_eq!([status(1000), status(0)], [Status::Warn, Status::Ok]);
        put(root, "usr/lib/systemd/logind.conf.d/10-a.conf", "RemoveIPC = no");
        assert_eq!(status(1000), Status::Ok);
        put(root, "etc/systemd/logind.conf.d/10-a.conf", "");
        assert_eq!(status(1000), Status::Warn);
    }

    #[test]
    fn slow_settings_get_a_remedy() {
        let root = tempfile::tempdir().unwrap();
        let notes =
            || [clock, governor, isolation].map(|check| check(root.path()).remedy.is_some());
        assert_eq!(notes(), [false, false, true]);
        put(
            root.path(),
            "sys/devices/system/clocksource/clocksource0/current_clocksource",
            "hpet\n",
        );
        put(root.path(), "sys/devices/system/cpu/cpufreq/policy0/scaling_governor", "powersave\n");
        put(root.path(), "sys/devices/system/cpu/isolated", "2-3\n");
        assert_eq!(notes(), [true, true, false]);
        assert_eq!(
            ["5.4.0-1", "5.15.148-tegra"].map(|release| kernel(release).status),
            [Status::Warn, Status::Ok]
        );
    }
}
