//! shaq's queues, written and read in place: one for a single reader, and one that broadcasts.

use std::fs::File;
use std::num::NonZeroUsize;

use anyhow::Result;
use hivesync_perf::{Load, Setup, Side};
use shaq::broadcast::{self, BroadcastConfig, ProducerId};
use shaq::spsc;

use super::{Ends, Path, ReceivingEnd, SendingEnd, Shape, files, poll, several};

fn capacity(setup: &Setup) -> usize {
    if matches!(setup.load, Load::Bursts(_)) { 32_768 } else { 256 }
}

fn open_files(setup: &Setup) -> Result<[File; 2]> {
    let open =
        |path| File::options().read(true).write(true).create(true).truncate(false).open(path);
    let [own, other] = files(setup)?;
    Ok([open(own)?, open(other)?])
}

pub struct Single<const BYTES: usize>;

impl<const BYTES: usize> Path for Single<BYTES> {
    type SendingEnd = spsc::Producer<[u8; BYTES]>;
    type ReceivingEnd = spsc::Consumer<[u8; BYTES]>;

    fn open(setup: &Setup, _: Shape) -> Result<Ends<Self>> {
        let [own, other] = open_files(setup)?;
        let size = spsc::minimum_file_size::<[u8; BYTES]>(capacity(setup)).next_multiple_of(4096);
        // SAFETY: the first side creates both queues before the second starts. Each has one
        // producer and one consumer, and holds plain bytes.
        let (sender, receiver) = unsafe {
            match setup.side {
                Side::Ping => {
                    (spsc::Producer::create(&own, size)?, spsc::Consumer::create(&other, size)?)
                }
                Side::Echo => (spsc::Producer::join(&own)?, spsc::Consumer::join(&other)?),
            }
        };
        Ok(Ends { senders: vec![sender], receivers: vec![receiver], _keep: Self })
    }
}

impl<const BYTES: usize> SendingEnd for spsc::Producer<[u8; BYTES]> {
    #[inline(always)]
    fn send(&mut self, _: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        loop {
            let mut batch = self.write_batch();
            // SAFETY: the slot is filled before the batch is dropped.
            if let Some(slot) = unsafe { batch.try_as_mut() } {
                // SAFETY: shared memory starts as zeros, and any bytes are valid.
                write(unsafe { slot.assume_init_mut() });
                return Ok(());
            }
        }
    }
}

impl<const BYTES: usize> ReceivingEnd for spsc::Consumer<[u8; BYTES]> {
    #[inline(always)]
    fn receive(&mut self, read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        self.receive_many(1, read)
    }

    #[inline(always)]
    fn receive_many(
        &mut self,
        mut count: usize,
        mut read: impl FnMut(&[u8]) -> bool,
    ) -> Result<bool> {
        let mut right = true;
        while let Some(most) = NonZeroUsize::new(count) {
            count -= poll(|| {
                Ok(self.try_reserve_read_batch(most).map(|batch| {
                    batch.iter().for_each(|payload| right &= read(payload));
                    batch.len()
                }))
            })?;
        }
        Ok(right)
    }
}

pub struct Broadcast<const BYTES: usize>;

impl<const BYTES: usize> Path for Broadcast<BYTES> {
    type SendingEnd = broadcast::Producer<[u8; BYTES]>;
    type ReceivingEnd = broadcast::Consumer<[u8; BYTES]>;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let [own, other] = open_files(setup)?;
        let [out, back] = shape.seen_from(setup);
        let queue = |file, shape: Shape| {
            let config = BroadcastConfig {
                capacity: capacity(setup),
                producer_slots: shape.senders,
                consumer_slots: shape.readers,
            };
            // SAFETY: the first side creates both queues before the second starts, and they hold
            // plain bytes.
            unsafe {
                match setup.side {
                    Side::Ping => broadcast::Broadcast::<[u8; BYTES]>::create(file, config),
                    Side::Echo => broadcast::Broadcast::join(file),
                }
            }
        };
        let sent = queue(&own, out)?;
        let received = queue(&other, back)?;
        Ok(Ends {
            senders: several(out.senders, |index| {
                Ok(sent.producer(ProducerId::new(index as u64))?)
            })?,
            receivers: several(back.readers, |_| Ok(received.consumer()?))?,
            _keep: Self,
        })
    }
}

impl<const BYTES: usize> SendingEnd for broadcast::Producer<[u8; BYTES]> {
    #[inline(always)]
    fn send(&mut self, _: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut payload = [0; BYTES];
        write(&mut payload);
        poll(|| Ok(self.try_write(payload).ok()))
    }
}

impl<const BYTES: usize> ReceivingEnd for broadcast::Consumer<[u8; BYTES]> {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        poll(|| Ok(self.try_reserve_read().map(|payload| read(payload.as_ref()))))
    }
}
