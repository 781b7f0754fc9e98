//! A model of a bad network path. It reads no clock, and its seed decides all that it draws.

use std::collections::VecDeque;
use std::time::Duration;

/// What a path does to packets. It is the same in both directions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Profile {
    /// What it is called.
    pub name: &'static str,
    /// The bottleneck's rate, in bits of IP packets.
    pub bits_per_second: u64,
    /// The round trip while nothing is queued.
    pub round_trip: Duration,
    /// Each way takes up to this much more or less. Packets stay in order.
    pub jitter: Duration,
    /// The share of the packets that is lost after they have taken their time on the bottleneck.
    pub loss: f64,
    /// How many packets in a row are lost, on average. It is at least 1.
    pub burst: f64,
    /// How much can wait for the bottleneck. A packet that does not fit is dropped.
    pub queue_bytes: u64,
    /// A longer IP packet vanishes, and nobody is told.
    pub mtu: usize,
}

impl Profile {
    /// A telemetry radio.
    pub const NARROW: Self = Self::clean("narrow", 64_000, 200).queue_ms(10_000);
    /// A poor cellular link.
    pub const SLOW: Self = Self::clean("slow", 128_000, 100).queue_ms(5_000);
    /// The same at the edge of its range.
    pub const SLOW_LOSSY: Self = Self::clean("slow-lossy", 128_000, 200).queue_ms(5_000).lose(0.05);
    /// A cellular link that hides its losses by sending again.
    pub const JITTER: Self = Self::clean("jitter", 2_000_000, 200).queue_ms(5_000).jitter_ms(35);
    /// A mesh radio.
    pub const LOSSY: Self = Self::clean("lossy", 2_000_000, 100).queue_ms(1_000).lose(0.05);
    /// A modem with room for four packets.
    pub const SHALLOW: Self = Self { queue_bytes: 6_000, ..Self::clean("shallow", 2_000_000, 50) };
    /// A geostationary satellite.
    pub const SATELLITE: Self =
        Self::clean("satellite", 10_000_000, 600).queue_ms(1_000).jitter_ms(10).lose(0.01);
    /// Good Wi-Fi.
    pub const WIFI: Self = Self::clean("wifi", 50_000_000, 10).queue_ms(100).jitter_ms(3);

    /// Every named profile.
    pub const ALL: [Self; 8] = [
        Self::NARROW,
        Self::SLOW,
        Self::SLOW_LOSSY,
        Self::JITTER,
        Self::LOSSY,
        Self::SHALLOW,
        Self::SATELLITE,
        Self::WIFI,
    ];

    /// A path with no jitter and no loss, and a queue of one round trip.
    pub const fn clean(name: &'static str, bits_per_second: u64, round_trip_ms: u64) -> Self {
        let unqueued = Self {
            name,
            bits_per_second,
            round_trip: Duration::from_millis(round_trip_ms),
            jitter: Duration::ZERO,
            loss: 0.0,
            burst: 3.0,
            queue_bytes: 0,
            mtu: 1500,
        };
        unqueued.queue_ms(round_trip_ms)
    }

    /// The same with a queue that takes this long to empty.
    pub const fn queue_ms(self, milliseconds: u64) -> Self {
        Self { queue_bytes: self.bits_per_second * milliseconds / 8_000, ..self }
    }

    /// The same with this much jitter each way.
    pub const fn jitter_ms(self, milliseconds: u64) -> Self {
        Self { jitter: Duration::from_millis(milliseconds), ..self }
    }

    /// The same with this share of the packets lost.
    pub const fn lose(self, loss: f64) -> Self {
        Self { loss, ..self }
    }

    /// The bottleneck's rate.
    pub fn bytes_per_second(&self) -> f64 {
        self.bits_per_second as f64 / 8.0
    }
}

/// One direction of a path: a queue, the bottleneck, and then loss and delay. `P` stands for a
/// packet. Times are nanoseconds on any clock that does not go back.
#[derive(Debug)]
pub struct Path<P> {
    profile: Profile,
    random: fastrand::Rng,
    /// With their lengths. The first is on the bottleneck.
    queue: VecDeque<(u64, P)>,
    queued_bytes: u64,
    /// When the first of the queue will have left the bottleneck.
    sent_at: u64,
    /// The state of Gilbert's model, in which every packet is lost or none.
    is_in_burst: bool,
    /// With the times of their arrival.
    flying: VecDeque<(u64, P)>,
}

impl<P> Path<P> {
    /// An empty path. Give the two directions different seeds.
    pub fn new(profile: Profile, seed: u64) -> Self {
        Self {
            profile,
            random: fastrand::Rng::with_seed(seed),
            queue: VecDeque::new(),
            queued_bytes: 0,
            sent_at: 0,
            is_in_burst: false,
            flying: VecDeque::new(),
        }
    }

    /// Changes the path, also for the packets that are waiting for the bottleneck.
    pub fn set_profile(&mut self, now: u64, profile: Profile) {
        self.advance(now);
        self.profile = profile;
        // A burst is counted in packets, so a sender that has backed off would still be in it long after.
        self.is_in_burst &= profile.loss > 0.0;
    }

    /// Takes an IP packet of `bytes`. False if it is too long, or if the queue has no room for it.
    pub fn send(&mut self, now: u64, bytes: usize, packet: P) -> bool {
        self.advance(now);
        if bytes > self.profile.mtu {
            return false;
        }
        let bytes = bytes as u64;
        match self.queue.front() {
            None => self.sent_at = now + self.sending_time(bytes),
            Some((leaving, _)) => {
                if self.queued_bytes - leaving + bytes > self.profile.queue_bytes {
                    return false;
                }
            }
        }
        self.queued_bytes += bytes;
        self.queue.push_back((bytes, packet));
        true
    }

    /// The next packet that has arrived by `now`.
    pub fn receive(&mut self, now: u64) -> Option<P> {
        self.advance(now);
        let (arrival, _) = self.flying.front()?;
        if *arrival > now {
            return None;
        }
        self.flying.pop_front().map(|(_, packet)| packet)
    }

    /// No packet arrives before this time. None if the path is empty.
    pub fn next_due(&self) -> Option<u64> {
        let arrival = self.flying.front().map(|(arrival, _)| *arrival);
        arrival.or_else(|| self.queue.front().map(|_| self.sent_at))
    }

    fn sending_time(&self, bytes: u64) -> u64 {
        bytes * 8_000_000_000 / self.profile.bits_per_second
    }

    /// Moves on the packets that have left the bottleneck by `now`.
    fn advance(&mut self, now: u64) {
        while self.sent_at <= now
            && let Some((bytes, packet)) = self.queue.pop_front()
        {
            self.queued_bytes -= bytes;
            if !self.draw_loss() {
                let arrival = self.sent_at + self.draw_delay();
                self.flying.push_back((arrival, packet));
            }
            if let Some((next, _)) = self.queue.front() {
                self.sent_at += self.sending_time(*next);
            }
        }
    }

    fn draw_loss(&mut self) -> bool {
        let Profile { loss, burst, .. } = self.profile;
        let chance_to_end = 1.0 / burst;
        let chance_to_start = chance_to_end * loss / (1.0 - loss);
        let draw = self.random.f64();
        self.is_in_burst = if self.is_in_burst && loss < 1.0 {
            draw >= chance_to_end
        } else {
            draw < chance_to_start
        };
        self.is_in_burst
    }

    fn draw_delay(&mut self) -> u64 {
        let one_way = self.profile.round_trip.as_nanos() as u64 / 2;
        let jitter = self.profile.jitter.as_nanos() as u64;
        self.random.u64(one_way.saturating_sub(jitter)..=one_way + jitter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: u64 = 1_000_000;
    /// It sends 1,000 bytes in a millisecond, and takes 10 ms one way.
    const PLAIN: Profile = Profile::clean("plain", 8_000_000, 20);

    /// Each packet that arrives from `now` on, and when.
    fn drain(path: &mut Path<u64>, mut now: u64) -> Vec<(u64, u64)> {
        let mut arrivals = Vec::new();
        while let Some(due) = path.next_due() {
            now = now.max(due);
            arrivals.extend(path.receive(now).map(|packet| (packet, now)));
        }
        arrivals
    }

    /// Sends 1,000 bytes for each number, all at once.
    fn burst(profile: Profile, seed: u64, packets: u64) -> Vec<(u64, u64)> {
        let mut path = Path::new(Profile { queue_bytes: u64::MAX, ..profile }, seed);
        assert!((0..packets).all(|packet| path.send(0, 1000, packet)));
        drain(&mut path, 0)
    }

    #[test]
    fn packets_take_turns_and_those_that_do_not_fit_are_dropped() {
        let mut path = Path::new(Profile { queue_bytes: 2000, ..PLAIN }, 1);
        assert!(!path.send(0, 1501, 9));
        let taken = [0, 1, 2, 3].map(|packet| path.send(0, 1000, packet));
        assert_eq!(taken, [true, true, true, false]);
        assert!(path.send(MILLISECOND, 1000, 4));
        let expected = [(0, 11), (1, 12), (2, 13), (4, 14)];
        assert_eq!(drain(&mut path, 0), expected.map(|(packet, ms)| (packet, ms * MILLISECOND)));
    }

    #[test]
    fn a_new_rate_applies_to_the_packets_that_wait() {
        let mut path = Path::new(PLAIN, 1);
        assert!(path.send(0, 1000, 0) && path.send(0, 1000, 1));
        path.set_profile(0, Profile { bits_per_second: 1_000_000, ..PLAIN });
        assert_eq!(drain(&mut path, 0), [(0, 11 * MILLISECOND), (1, 19 * MILLISECOND)]);
    }

    #[test]
    fn jitter_keeps_its_bounds_and_the_order() {
        let arrivals = burst(PLAIN.jitter_ms(5), 1, 1000);
        assert!(arrivals.iter().map(|(packet, _)| *packet).eq(0..1000));
        let delays = || arrivals.iter().map(|(packet, at)| at - (packet + 1) * MILLISECOND);
        assert!(delays().all(|delay| (5 * MILLISECOND..=15 * MILLISECOND).contains(&delay)));
        assert!(delays().max().unwrap() - delays().min().unwrap() > 4 * MILLISECOND);
    }

    #[test]
    fn losses_have_the_profiles_share_and_length_and_follow_the_seed() {
        let arrivals = burst(PLAIN.lose(0.05), 1, 100_000);
        let lost = (100_000 - arrivals.len()) as f64;
        let bursts = arrivals.windows(2).filter(|pair| pair[1].0 > pair[0].0 + 1).count() as f64;
        assert!((4500.0..5500.0).contains(&lost), "{lost}");
        assert!((2.7..3.3).contains(&(lost / bursts)), "{lost} in {bursts}");
        assert!(arrivals == burst(PLAIN.lose(0.05), 1, 100_000));
        assert!(arrivals != burst(PLAIN.lose(0.05), 2, 100_000));
        assert_eq!(burst(PLAIN.lose(1.0), 1, 100), []);
    }
}
