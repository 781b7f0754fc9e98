//! Limits the rate of handshakes, each of which costs this side public-key operations.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

use hivesync::gateway::Bucket;

use crate::limits::{HANDSHAKES_PER_SECOND, HANDSHAKES_PER_SECOND_PER_ADDRESS};

/// Addresses share this many buckets, so that no number of them takes more memory.
const BUCKETS: usize = 256;

#[derive(Debug)]
pub(super) struct Doorman {
    all: Bucket,
    by_address: Vec<Bucket>,
    hasher: RandomState,
}

impl Default for Doorman {
    fn default() -> Self {
        let bucket = |rate| Bucket::new(rate, rate);
        Self {
            all: bucket(HANDSHAKES_PER_SECOND),
            by_address: vec![bucket(HANDSHAKES_PER_SECOND_PER_ADDRESS); BUCKETS],
            hasher: RandomState::new(),
        }
    }
}

impl Doorman {
    pub fn admits(&mut self, address: IpAddr, now: u64) -> bool {
        // One IPv6 host commonly has a whole /64.
        let host = match address.to_canonical() {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits() >> 64 << 64,
        };
        self.by_address[self.hasher.hash_one::<u128>(host) as usize % BUCKETS].take_one(now)
            && self.all.take_one(now)
    }
}
