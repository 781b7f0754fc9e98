//! What ROS 2's environment variables say.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, ToSocketAddrs};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

/// A higher domain's ports would not fit into 16 bits.
const MAX_DOMAIN_ID: u16 = 232;

/// The DDS domain that the gateway joins.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Domain {
    /// Its number.
    pub id: u16,
    /// Whether it stays off the local network, but for its static peers.
    pub is_local: bool,
    /// The hosts that are asked directly.
    pub static_peers: Vec<Ipv4Addr>,
}

impl Display for Domain {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let range = if self.is_local { "on this host" } else { "on the local network" };
        write!(out, "ROS domain {} {range}", self.id)?;
        self.static_peers.iter().try_for_each(|peer| write!(out, " and {peer}"))
    }
}

/// The settings that the gateway shares with ROS nodes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Environment {
    /// Where ROS nodes are looked for.
    pub domain: Domain,
    /// The sourced ROS installations and workspaces.
    pub prefixes: Vec<PathBuf>,
}

fn resolve(peer: &str) -> Result<Ipv4Addr> {
    let ipv4 =
        |address: IpAddr| if let IpAddr::V4(address) = address { Some(address) } else { None };
    let found =
        (peer, 0).to_socket_addrs().ok().and_then(|mut all| all.find_map(|it| ipv4(it.ip())));
    found.with_context(|| {
        format!("ROS_STATIC_PEERS has {peer:?}, which has no IPv4 address; give hosts with `;` between them")
    })
}

impl Environment {
    /// Reads this process's variables. It warns of those that the gateway cannot follow.
    pub fn of_process() -> Result<Self> {
        Self::read(|name| Some(std::env::var_os(name)?.to_string_lossy().into()))
    }

    fn read(variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let get = |name: &str| variable(name).unwrap_or_default().trim().to_owned();
        let id = match &*get("ROS_DOMAIN_ID") {
            "" => 0,
            text => text.parse().ok().filter(|id| *id <= MAX_DOMAIN_ID).with_context(|| {
                format!("ROS_DOMAIN_ID is {text:?}; give a number from 0 to {MAX_DOMAIN_ID}")
            })?,
        };
        let is_local = match &*get("ROS_AUTOMATIC_DISCOVERY_RANGE").to_uppercase() {
            "" | "SUBNET" | "SYSTEM_DEFAULT" => get("ROS_LOCALHOST_ONLY") == "1",
            "LOCALHOST" => true,
            other => bail!(
                "ROS_AUTOMATIC_DISCOVERY_RANGE is {other:?}, with which the gateway would find no \
                 node; make it LOCALHOST or SUBNET"
            ),
        };
        ensure!(
            get("ROS_SECURITY_ENABLE") != "true",
            "ROS_SECURITY_ENABLE is set, but the gateway has no DDS security; unset it to join an \
             unsecured domain"
        );
        for name in ["ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI"] {
            if !get(name).is_empty() {
                tracing::warn!("ignoring {name}: the gateway has only DDS's own discovery");
            }
        }
        if get("RMW_IMPLEMENTATION").contains("zenoh") {
            tracing::warn!(
                "RMW_IMPLEMENTATION names Zenoh, but the gateway finds only nodes on DDS"
            );
        }
        // In ROS too, this older variable overrides the newer ones.
        let peers =
            if get("ROS_LOCALHOST_ONLY") == "1" { String::new() } else { get("ROS_STATIC_PEERS") };
        let peers = peers.split(';').map(str::trim).filter(|peer| !peer.is_empty());
        let static_peers = peers.map(resolve).collect::<Result<_>>()?;
        let prefixes = get("AMENT_PREFIX_PATH");
        let prefixes = prefixes.split(':').filter(|it| !it.is_empty()).map(Into::into).collect();
        Ok(Self { domain: Domain { id, is_local, static_peers }, prefixes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn domain(variables: &[(&str, &str)]) -> Result<Domain> {
        let find = |name: &str| variables.iter().find(|it| it.0 == name).map(|it| it.1.into());
        Ok(Environment::read(find)?.domain)
    }

    #[test]
    fn either_variable_keeps_discovery_on_the_host() {
        assert_eq!(domain(&[]).unwrap(), Domain::default());
        let humble =
            [("ROS_DOMAIN_ID", "7"), ("ROS_LOCALHOST_ONLY", "1"), ("ROS_STATIC_PEERS", "10.0.0.1")];
        assert_eq!(
            domain(&humble).unwrap(),
            Domain { id: 7, is_local: true, static_peers: vec![] }
        );
        assert!(domain(&[("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")]).unwrap().is_local);
        // Sourcing Jazzy sets the range, and the older variable still wins.
        let both = [("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET"), ("ROS_LOCALHOST_ONLY", "1")];
        assert!(domain(&both).unwrap().is_local);
    }

    #[test]
    fn what_cannot_be_honoured_is_refused_by_name() {
        for variable in [
            ("ROS_DOMAIN_ID", "233"),
            ("ROS_DOMAIN_ID", "one"),
            ("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF"),
            ("ROS_SECURITY_ENABLE", "true"),
        ] {
            assert!(domain(&[variable]).unwrap_err().to_string().contains(variable.0));
        }
    }
}
