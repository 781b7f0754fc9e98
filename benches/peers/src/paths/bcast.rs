//! bcast's ring, which is written in place. As with a topic, its writer never waits and its readers copy.

use anyhow::Result;
use bcast::{HEADER_SIZE, MappedWriter, MmapMutStorage, MmapStorage, SharedStorage, StorageExt};
use hivesync_perf::{Load, Setup, Side};

use super::{Ends, Path, ReceivingEnd, SendingEnd, Shape, files, poll, several};

pub struct Ring;

pub struct Reader {
    ring: bcast::Reader<SharedStorage<MmapStorage>>,
    payload: Vec<u8>,
}

impl Path for Ring {
    type SendingEnd = MappedWriter;
    type ReceivingEnd = Reader;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let [own, other] = files(setup)?;
        let [_, back] = shape.seen_from(setup);
        // A whole burst must fit, or the reader would be overrun.
        let is_burst = matches!(setup.load, Load::Bursts(_));
        let size = HEADER_SIZE + if is_burst { 2 << 20 } else { 256 << 10 };
        let sender = match setup.side {
            Side::Ping => {
                drop(MmapMutStorage::new(&other, size)?.into_writer());
                MmapMutStorage::new(&own, size)?.into_writer()
            }
            Side::Echo => MmapMutStorage::attach(&own)?.join_writer(),
        };
        let storage = MmapStorage::attach(&other)?.into_shared();
        let reader =
            |_| Ok(Reader { ring: storage.clone().into_reader(), payload: vec![0; shape.bytes] });
        Ok(Ends { senders: vec![sender], receivers: several(back.readers, reader)?, _keep: Self })
    }
}

impl SendingEnd for MappedWriter {
    #[inline(always)]
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        self.publish(bytes, true, write);
        Ok(())
    }
}

impl ReceivingEnd for Reader {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        poll(|| {
            let message = self.ring.receive_next(&mut self.payload).transpose()?;
            Ok(message.map(|message| read(message.payload)))
        })
    }
}
