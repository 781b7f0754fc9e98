//! A bridge's listener as a service of DNS-SD (RFC 6763).

use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use hivesync::Key;
use hivesync::bridge_support::NameKind;
use mdns_sd::{IfKind, IfPredicate, InterfaceId, ResolvedService, ScopedIp, ServiceInfo};

use super::daemon::failure;
use crate::limits::MAX_FOUND_ADDRESSES;
use crate::lookup::{carrier_named, scheme_of};
use crate::{Carrier, Result, Url};

const TCP_SERVICE: &str = "_hivesync._tcp.local.";
/// DNS-SD files every protocol but TCP under `_udp`.
const OTHER_SERVICE: &str = "_hivesync._udp.local.";
pub(super) const SERVICES: [&str; 2] = [TCP_SERVICE, OTHER_SERVICE];

/// Linux gives this index to the loopback interface of every network namespace.
const LOOPBACK_INDEX: u32 = 1;

/// A hive on the local network, as it describes itself. Only a link proves that it has the key.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Announcement {
    /// What it calls itself.
    pub name: String,
    /// Its bridge's key.
    pub key: Key,
    /// Where it listens.
    pub addresses: Vec<Url>,
}

/// None if no honest host would announce it, as when a neighbour points to this host's loopback.
fn socket_address(ip: &ScopedIp, port: u16) -> Option<SocketAddr> {
    let is_loopback = |interface: &InterfaceId| interface.index == LOOPBACK_INDEX;
    let (address, is_from_this_host) = match ip {
        ScopedIp::V4(ip) => ((*ip.addr(), port).into(), ip.interface_ids().iter().any(is_loopback)),
        ScopedIp::V6(ip) => {
            let scope = if ip.addr().is_unicast_link_local() { ip.scope_id().index } else { 0 };
            let address = SocketAddr::from(SocketAddrV6::new(*ip.addr(), port, 0, scope));
            (address, is_loopback(ip.scope_id()))
        }
        _ => return None,
    };
    let ip = address.ip().to_canonical();
    let is_one_host = !ip.is_unspecified() && !ip.is_multicast();
    (port != 0 && is_one_host && (is_from_this_host || !ip.is_loopback())).then_some(address)
}

impl Announcement {
    /// None unless it is well formed, and has an address of a carrier that this build knows.
    pub(super) fn parse(service: &ResolvedService) -> Option<Self> {
        let name = service.get_property_val_str("name")?;
        NameKind::Hive.check(name).ok()?;
        let key = service.get_property_val_str("key")?.parse().ok()?;
        let carrier = carrier_named(service.get_property_val_str("carrier")?)?;
        let addresses = service.addresses.iter().filter_map(|ip| socket_address(ip, service.port));
        let mut addresses = Vec::from_iter(addresses);
        // This puts IPv4 first.
        addresses.sort();
        addresses.dedup();
        addresses.truncate(MAX_FOUND_ADDRESSES);
        let addresses = Vec::from_iter(addresses.into_iter().map(|it| Url::new(carrier, it)));
        (!addresses.is_empty()).then(|| Self { name: name.into(), key, addresses })
    }
}

/// The service that announces one listener, with whatever addresses that has from time to time.
pub(super) fn service_for(name: &str, key: Key, listener: &Url) -> Result<ServiceInfo> {
    let service = if listener.carrier() == Carrier::Tcp { TCP_SERVICE } else { OTHER_SERVICE };
    // Random names clash with nobody's, so they need no probing, and a restart is news to every cache.
    let unique = format!("{:016x}", getrandom::u64().map_err(std::io::Error::other)?);
    let (instance, host) = (format!("{name} {unique}"), format!("hivesync-{unique}.local."));
    let text = [
        ("name", name.into()),
        ("key", key.to_string()),
        ("carrier", scheme_of(listener.carrier())),
    ];
    let info = ServiceInfo::new(service, &instance, &host, (), listener.port(), &text[..]);
    let mut info = info.map_err(failure)?.enable_addr_auto();
    info.set_requires_probe(false);
    info.set_interfaces(vec![match listener.ip() {
        Some(IpAddr::V4(ip)) if ip.is_unspecified() => IfKind::IPv4,
        Some(ip) if !ip.is_unspecified() => {
            IfKind::Predicate(IfPredicate::new(move |interface| interface.ip() == ip))
        }
        _ => IfKind::All,
    }]);
    Ok(info)
}

#[cfg(test)]
mod tests {
    use hivesync::SecretKey;
    use mdns_sd::ScopedIpV4;

    use super::*;

    fn heard(name: &str, carrier: &str, ip: [u8; 4], interface: u32) -> Option<Vec<String>> {
        let key = SecretKey::from_seed(&[1; 32]).public().to_string();
        let text = [("name", name), ("key", &key), ("carrier", carrier)];
        let info = ServiceInfo::new(OTHER_SERVICE, "a", "a.local.", (), 7420, &text[..]);
        let mut service = info.unwrap().as_resolved_service();
        let interface = InterfaceId { name: "any".into(), index: interface };
        service.addresses.insert(ScopedIp::V4(ScopedIpV4::new(ip.into(), interface)));
        Some(Announcement::parse(&service)?.addresses.iter().map(Url::to_string).collect())
    }

    #[test]
    fn only_a_sound_announcement_is_taken() {
        assert_eq!(heard("rover", "udp", [10, 0, 0, 1], 2).unwrap(), ["udp://10.0.0.1:7420"]);
        assert_eq!(heard("rover", "udp", [127, 0, 0, 1], 1).unwrap(), ["udp://127.0.0.1:7420"]);
        for ip in [[127, 0, 0, 1], [0, 0, 0, 0], [224, 0, 0, 1]] {
            assert_eq!(heard("rover", "udp", ip, 2), None);
        }
        assert_eq!(heard("\x1b[2J", "udp", [10, 0, 0, 1], 2), None);
        assert_eq!(heard("rover", "pigeon", [10, 0, 0, 1], 2), None);
    }
}
