//! Renews a link's keys, so that keys which are stolen later open little of what was recorded.
//!
//! The dialler starts a fresh key exchange inside the link, and repeats its message until the answer
//! comes. It then seals with the new keys, and the listener follows at the first such packet.

use hivesync_codec::link::LinkFrame;

use super::secure::{Cipher, Renewal};
use crate::SECOND;
use crate::error::{Violation, require};

const INTERVAL: u64 = 120 * SECOND;
const MAX_BACK_OFF: u32 = 6;

#[derive(Default)]
pub(super) struct Rekeying {
    /// Of the last exchange that has begun.
    pub generation: u64,
    /// This side's message in it.
    message: Vec<u8>,
    /// The dialler's side of it, until the answer has come.
    renewal: Option<Renewal>,
    repeats: u32,
    /// When to send the message, or to begin the next exchange.
    due_at: Option<u64>,
}

impl Rekeying {
    /// For the dialler of a link whose listener can renew keys.
    pub fn schedule(&mut self, now: u64) {
        self.due_at = Some(now + INTERVAL);
    }

    #[inline]
    pub fn due_at(&self) -> u64 {
        self.due_at.unwrap_or(u64::MAX)
    }

    /// Appends the frame that is due. An answer may take `timeout`.
    #[cold]
    pub fn write(&mut self, cipher: &Cipher, timeout: u64, now: u64, packet: &mut Vec<u8>) {
        self.due_at = None;
        if cipher.dialled {
            if self.renewal.is_none() {
                let Some((renewal, message)) = cipher.begin_renewal(self.generation + 1) else {
                    return self.schedule(now);
                };
                self.generation += 1;
                self.renewal = Some(renewal);
                self.message = message;
                self.repeats = 0;
            }
            self.due_at = Some(now + (timeout << self.repeats.min(MAX_BACK_OFF)));
            self.repeats += 1;
        }
        LinkFrame::Rekey { generation: self.generation, noise: &self.message }.write(packet);
    }

    #[cold]
    pub fn receive(
        &mut self,
        generation: u64,
        noise: &[u8],
        cipher: &mut Cipher,
        now: u64,
    ) -> Result<(), Violation> {
        const FAILED: Violation = Violation::Rule("its renewal of the keys has failed");
        if cipher.dialled {
            if let Some(renewal) = self.renewal.take_if(|_| generation == self.generation) {
                cipher.finish_renewal(renewal, noise).ok_or(FAILED)?;
                self.schedule(now);
            }
        } else if generation > self.generation {
            // The dialler asks again only with the last keys, which also limits how often it can.
            let is_in_turn = generation == self.generation + 1 && !cipher.is_renewing();
            require(is_in_turn, "it renews the keys out of turn")?;
            self.message = cipher.answer_renewal(generation, noise).ok_or(FAILED)?;
            self.generation = generation;
            self.due_at = Some(now);
        } else if generation == self.generation && cipher.is_renewing() {
            self.due_at = Some(now);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::secure::tests::linked_ciphers;

    struct Side {
        cipher: Cipher,
        rekeying: Rekeying,
    }

    impl Side {
        fn packet(&mut self, number: u64, now: u64) -> Vec<u8> {
            let mut frames = Vec::new();
            if now >= self.rekeying.due_at() {
                self.rekeying.write(&self.cipher, SECOND, now, &mut frames);
            }
            let mut sealed = Vec::new();
            self.cipher.seal(number, &frames, &mut sealed);
            sealed
        }

        fn opens(&mut self, number: u64, sealed: &[u8], now: u64) -> bool {
            let mut buffer = Vec::new();
            let Some(mut frames) = self.cipher.open(number, sealed, &mut buffer) else {
                return false;
            };
            if let Ok(LinkFrame::Rekey { generation, noise }) = LinkFrame::take(&mut frames) {
                self.rekeying.receive(generation, noise, &mut self.cipher, now).unwrap();
            }
            true
        }
    }

    #[test]
    fn keys_are_renewed_through_loss_and_old_ones_are_dropped() {
        let [mut dialler, mut listener] =
            linked_ciphers().map(|cipher| Side { cipher, rekeying: Rekeying::default() });
        dialler.rekeying.schedule(0);
        let oldest = [dialler.packet(0, 0), listener.packet(0, 0)];
        let mut random = fastrand::Rng::with_seed(1);
        let mut late = oldest.clone();
        for second in 1..450 {
            let now = second * SECOND;
            let packets = [dialler.packet(second, now), listener.packet(second, now)];
            // Each packet comes after its successor was sealed, or is lost.
            let [out, back] = std::mem::replace(&mut late, packets);
            assert!(random.u8(..) < 80 || listener.opens(second - 1, &out, now), "{second}");
            assert!(random.u8(..) < 80 || dialler.opens(second - 1, &back, now), "{second}");
        }
        assert_eq!(listener.rekeying.generation, 3);
        assert!(!listener.opens(0, &oldest[0], 0) && !dialler.opens(0, &oldest[1], 0));
    }
}
