//! The namespaces of a run. None has a name, so each goes away with its last process.

use std::env;
use std::net::Ipv4Addr;
use std::process::{self, Command};

use anyhow::{Context, Result, ensure};
use tappers::{Interface, Tun};

use super::run::Side;

const NEEDS: &str = "`bench radio` makes network namespaces. It needs `unshare`, `nsenter`, `mount` \
    and `ip`, the right to open /dev/net/tun, and either root or user namespaces";

impl Side {
    /// Each side has a subnet of its own.
    pub(super) fn address(self) -> Ipv4Addr {
        Ipv4Addr::new(10, 77, self as u8, 1)
    }

    fn second_address(self) -> Ipv4Addr {
        Ipv4Addr::new(10, 77, self as u8, 2)
    }

    fn device(self) -> &'static str {
        ["robot", "base"][self as usize]
    }
}

/// A program from util-linux or iproute2, which an ordinary user's PATH may lack.
fn tool(program: &str) -> Command {
    let mut path = env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    let mut command = Command::new(program);
    command.env("PATH", path);
    command
}

/// Runs the words of `line` as a command.
fn execute(line: &str) -> Result<()> {
    let mut words = line.split_whitespace();
    let output = tool(words.next().unwrap_or_default()).args(words).output();
    let output = output.with_context(|| format!("cannot run `{line}`"))?;
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "`{line}` has failed: {}", said.trim());
    Ok(())
}

/// The flags with which `unshare` gives a robot its own network and mounts.
pub(super) struct Isolation(&'static str);

impl Isolation {
    /// Tries as this user, and then as the root of a user namespace.
    pub fn find() -> Result<Self> {
        let attempt = |flags| -> Result<Self> {
            execute(&format!("unshare {flags} nsenter --version"))?;
            execute(&format!("unshare {flags} mount -t tmpfs radio /tmp"))?;
            execute(&format!("unshare {flags} ip tuntap add mode tun"))?;
            Ok(Self(flags))
        };
        let found = attempt("--net --mount");
        found.or_else(|_| attempt("--net --mount --user --map-root-user")).context(NEEDS)
    }

    pub fn around(&self, part: &Command) -> Command {
        let mut command = tool("unshare");
        command.args(self.0.split(' ')).arg(part.get_program()).args(part.get_args());
        command
    }
}

/// Gives the robot's mount namespace its own places for hives and for the files of bulk topics.
pub(super) fn keep_files_private() -> Result<()> {
    execute("mount -t tmpfs radio /dev/shm")?;
    execute("mount -t tmpfs radio /tmp")
}

/// This program, even if its file was under the host's /tmp.
pub(super) fn this_program() -> String {
    format!("/proc/{}/exe", process::id())
}

/// This command again, with a network of its own.
pub(super) fn base_command() -> Command {
    let mut command = tool("unshare");
    command.arg("--net").arg(this_program()).args(env::args_os().skip(1));
    command
}

/// The networks of this process, which is the robot, and of the base.
pub(super) struct Networks {
    pub base_process: u32,
}

impl Networks {
    fn ip(&self, side: Side, arguments: &str) -> Result<()> {
        match side {
            Side::Robot => execute(&format!("ip {arguments}")),
            Side::Base => execute(&format!("nsenter -n -t {} ip {arguments}", self.base_process)),
        }
    }

    /// Gives a side a device through which all its packets leave.
    pub fn plug_in(&self, side: Side) -> Result<Tun> {
        let device = side.device();
        let mut tun = Tun::new_named(Interface::new(device)?).context(NEEDS)?;
        tun.set_nonblocking(true)?;
        if side == Side::Base {
            self.ip(Side::Robot, &format!("link set {device} netns {}", self.base_process))?;
        }
        self.ip(side, "link set lo up")?;
        // So long that only the emulated queue drops packets.
        self.ip(side, &format!("link set {device} up txqueuelen 10000"))?;
        self.ip(side, &format!("address add {}/32 dev {device}", side.address()))?;
        self.ip(side, &format!("route add default dev {device}"))?;
        Ok(tun)
    }

    /// Gives a side a new address, and takes its old one away.
    pub fn renumber(&self, side: Side) -> Result<()> {
        let device = side.device();
        self.ip(side, &format!("address add {}/32 dev {device}", side.second_address()))?;
        self.ip(side, &format!("address del {}/32 dev {device}", side.address()))
    }
}
