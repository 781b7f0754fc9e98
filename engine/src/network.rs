//! A range of IP addresses.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use crate::{Error, Result};

/// One IP address, or a range such as `10.0.0.0/8`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Network(IpNet);

impl Network {
    /// Whether it includes `address`. An IPv4 address counts as itself when it is mapped into IPv6.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl From<IpAddr> for Network {
    fn from(address: IpAddr) -> Self {
        Self(address.to_canonical().into())
    }
}

impl FromStr for Network {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let network = text.parse().map(Self).or_else(|_| text.parse::<IpAddr>().map(Self::from));
        network.map_err(|_| Error::BadName {
            what: "network",
            name: text.chars().take(80).collect(),
            problem: "give an IP address, or a range such as 10.0.0.0/8".into(),
        })
    }
}

impl fmt::Display for Network {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_the_same_in_either_family() {
        let contains = |network: &str, address: &str| {
            network.parse::<Network>().unwrap().contains(address.parse().unwrap())
        };
        assert!(
            contains("10.0.0.0/8", "::ffff:10.1.2.3") && contains("::ffff:10.1.2.3", "10.1.2.3")
        );
        assert!(!contains("10.0.0.0/8", "11.0.0.1") && !contains("10.1.2.3", "10.1.2.4"));
        assert!(
            "10.0.0.0/33".parse::<Network>().unwrap_err().to_string().contains("a range such as")
        );
    }
}
