//! iceoryx2's blackboard, with the whole payload as one entry, so that it is never torn.

use anyhow::{Context, Result};
use hivesync_perf::{Setup, Side};
use iceoryx2::port::reader::{BlackboardValue, EntryHandle};
use iceoryx2::port::writer::EntryHandleMut;
use iceoryx2::prelude::*;

use super::{Ends, Path, ReceivingEnd, SendingEnd, Shape, iceoryx, poll};

const KEY: u8 = 0;

pub struct Blackboard<const BYTES: usize> {
    _node: Node<ipc::Service>,
}

/// None only while it is on loan.
type Writer<const BYTES: usize> = Option<EntryHandleMut<ipc::Service, u8, [u8; BYTES]>>;

pub struct Reader<const BYTES: usize> {
    entry: EntryHandle<ipc::Service, u8, [u8; BYTES]>,
    last: Box<BlackboardValue<[u8; BYTES]>>,
}

impl<const BYTES: usize> Path for Blackboard<BYTES> {
    type SendingEnd = Writer<BYTES>;
    type ReceivingEnd = Reader<BYTES>;

    fn open(setup: &Setup, _: Shape) -> Result<Ends<Self>> {
        let (node, [own, other]) = iceoryx::join::<ipc::Service>(setup)?;
        let service = |name| -> Result<_> {
            let builder = node.service_builder(name);
            Ok(match setup.side {
                Side::Ping => builder.blackboard_creator().add(KEY, [0_u8; BYTES]).create()?,
                Side::Echo => builder.blackboard_opener().open()?,
            })
        };
        let writer = service(&own)?.writer_builder().create()?.entry(&KEY)?;
        let entry = service(&other)?.reader_builder().create()?.entry(&KEY)?;
        Ok(Ends {
            senders: vec![Some(writer)],
            receivers: vec![Reader { last: Box::new(entry.get()), entry }],
            _keep: Self { _node: node },
        })
    }
}

impl<const BYTES: usize> SendingEnd for Writer<BYTES> {
    #[inline(always)]
    fn send(&mut self, _: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut value = self.take().context("the entry is on loan")?.loan_uninit();
        // SAFETY: shared memory starts as zeros, and any bytes are valid.
        write(unsafe { value.value_mut().assume_init_mut() });
        // SAFETY: as above.
        *self = Some(unsafe { value.assume_init_and_update() });
        Ok(())
    }
}

impl<const BYTES: usize> ReceivingEnd for Reader<BYTES> {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        poll(|| Ok((!self.entry.is_up_to_date(&self.last)).then_some(())))?;
        *self.last = self.entry.get();
        Ok(read(&self.last[..]))
    }
}
