//! Limits the rate of handshakes, each of which costs this side public-key operations.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use hivesync::TokenBucket;

use crate::limits::{HANDSHAKES_PER_SECOND, HANDSHAKES_PER_SECOND_PER_ADDRESS};

/// Addresses share this many buckets, so that no number of them takes more memory.
const BUCKETS: usize = 256;

#[derive(Debug)]
pub(crate) struct HandshakeLimiter {
    all: TokenBucket,
    by_address: Vec<TokenBucket>,
    /// Keeps a stranger from choosing an address that shares a peer's bucket.
    salt: u64,
}

impl HandshakeLimiter {
    pub fn new(salt: u64) -> Self {
        let bucket = |rate| TokenBucket::new(rate, rate);
        Self {
            all: bucket(HANDSHAKES_PER_SECOND),
            by_address: vec![bucket(HANDSHAKES_PER_SECOND_PER_ADDRESS); BUCKETS],
            salt,
        }
    }

    pub fn admits(&mut self, address: IpAddr, now: u64) -> bool {
        // One IPv6 host commonly has a whole /64.
        let host: u128 = match address.to_canonical() {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits() >> 64 << 64,
        };
        let mut hasher = DefaultHasher::new();
        (self.salt, host).hash(&mut hasher);
        self.by_address[hasher.finish() as usize % BUCKETS].take_one(now) && self.all.take_one(now)
    }
}
