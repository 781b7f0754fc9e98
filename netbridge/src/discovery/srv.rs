//! The SRV records of a peer, and the order in which RFC 2782 has them tried.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use simple_dns::rdata::{RData, SRV};
use simple_dns::{Name, TYPE};

use super::dns::Client;
use crate::lookup::scheme_of;
use crate::{Carrier, Url};

/// Only this many records are used, those with the best priorities.
const MAX_TARGETS: usize = 16;
/// Of each of a target's two families, so that one target leaves room for the others.
const MAX_ADDRESSES_PER_FAMILY: usize = 4;

#[derive(Debug)]
struct Target {
    priority: u16,
    weight: u16,
    addresses: Vec<Url>,
}

/// What DNS says of one peer, for all carriers.
#[derive(Debug, Default)]
pub(super) struct Listing {
    targets: Vec<Target>,
    /// The least of its records' times to live.
    pub ttl_seconds: u32,
}

impl Listing {
    /// The lowest priority comes first. Within one, each place is drawn in proportion to the weights.
    pub fn in_order(&self, random: &mut fastrand::Rng) -> Vec<Url> {
        let mut left = Vec::from_iter(&self.targets);
        random.shuffle(&mut left);
        // The RFC puts the weight 0 first, where only a draw of 0 chooses it.
        left.sort_by_key(|target| (target.priority, target.weight != 0));
        let mut urls = Vec::new();
        while let Some(best) = left.first() {
            let equals = left.iter().take_while(|target| target.priority == best.priority);
            let sums = Vec::from_iter(equals.scan(0, |sum, target| {
                *sum += u32::from(target.weight);
                Some(*sum)
            }));
            // Without a weight of 0, a draw of 0 would only favour whichever is first.
            let least = u32::from(best.weight != 0);
            let draw = random.u32(least..=sums[sums.len() - 1]);
            let chosen = left.remove(sums.partition_point(|&sum| sum < draw));
            urls.extend(chosen.addresses.iter().cloned());
        }
        urls
    }
}

/// Gathers the answers to several questions, some of which may fail.
struct Inquiry {
    client: Client,
    ttl_seconds: u32,
    failure: Option<String>,
}

impl Inquiry {
    fn ask(&mut self, name: &Name<'_>, kind: TYPE) -> Vec<RData<'static>> {
        let records = self.client.ask(name, kind).unwrap_or_else(|failure| {
            self.failure.get_or_insert(failure);
            Vec::new()
        });
        self.ttl_seconds = records.iter().map(|it| it.ttl).fold(self.ttl_seconds, u32::min);
        records.into_iter().map(|record| record.rdata).collect()
    }

    fn target(&mut self, carrier: Carrier, record: &SRV<'_>) -> Target {
        let mut addresses = Vec::new();
        for kind in [TYPE::A, TYPE::AAAA] {
            for data in self.ask(&record.target, kind).into_iter().take(MAX_ADDRESSES_PER_FAMILY) {
                let ip: IpAddr = match data {
                    RData::A(it) => Ipv4Addr::from(it.address).into(),
                    RData::AAAA(it) => Ipv6Addr::from(it.address).into(),
                    _ => continue,
                };
                addresses.push(Url::new(carrier, SocketAddr::new(ip, record.port)));
            }
        }
        Target { priority: record.priority, weight: record.weight, addresses }
    }
}

/// Asks `servers`, or the system's if there are none. This blocks. It fails only if a failure of
/// the servers has left it with no address.
pub(super) fn look_up(
    domain: &str,
    carriers: &[Carrier],
    servers: Vec<SocketAddr>,
) -> Result<Listing, String> {
    let mut inquiry =
        Inquiry { client: Client::new(servers)?, ttl_seconds: u32::MAX, failure: None };
    let mut records = Vec::new();
    for &carrier in carriers {
        let name = format!("_hivesync._{}.{domain}", scheme_of(carrier));
        for data in inquiry.ask(&Name::new_unchecked(&name), TYPE::SRV) {
            // The target "." says that the service is not offered.
            if let RData::SRV(record) = data
                && !record.target.get_labels().is_empty()
                && record.port != 0
            {
                records.push((carrier, record));
            }
        }
    }
    records.sort_by_key(|(_, record)| record.priority);
    let best = records.iter().take(MAX_TARGETS);
    let mut targets = Vec::from_iter(best.map(|(carrier, it)| inquiry.target(*carrier, it)));
    targets.retain(|target| !target.addresses.is_empty());
    if targets.is_empty() {
        return inquiry.failure.map_or(Ok(Listing::default()), Err);
    }
    Ok(Listing { targets, ttl_seconds: inquiry.ttl_seconds })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn priorities_decide_the_order_and_weights_the_odds() {
        let target = |(priority, weight, port)| {
            let addresses = vec![Url::new(Carrier::Tcp, ([10, 0, 0, 1], port).into())];
            Target { priority, weight, addresses }
        };
        let targets = [(20, 0, 4), (10, 750, 0), (30, 9, 5), (10, 0, 2), (10, 250, 1), (20, 0, 3)];
        let listing = Listing { targets: targets.map(target).into(), ttl_seconds: 0 };
        let mut random = fastrand::Rng::with_seed(1);
        let (mut firsts, mut fourths) = ([0; 6], [0; 6]);
        for _ in 0..10_000 {
            let ports = Vec::from_iter(listing.in_order(&mut random).iter().map(Url::port));
            assert!(ports.len() == 6 && ports[..3].iter().all(|&port| port < 3) && ports[5] == 5);
            firsts[usize::from(ports[0])] += 1;
            fourths[usize::from(ports[3])] += 1;
        }
        assert!((7300..7700).contains(&firsts[0]) && (1..40).contains(&firsts[2]), "{firsts:?}");
        assert!((4700..5300).contains(&fourths[3]), "{fourths:?}");
    }
}
