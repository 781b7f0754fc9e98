//! rtipc's queue, written and read in place, with no eventfd.

use std::fs::{self, File};
use std::os::fd::AsRawFd;

use anyhow::{Context, Result, anyhow};
use hivesync_perf::{Load, Setup, Side};
use rtipc::{
    ChannelAttributes, ChannelGroup, Consumer, GroupAttributes, PopResult, Producer, TryPushResult,
};

use super::{Ends, Path, ReceivingEnd, SendingEnd, Shape, files, poll};

pub struct Queue<const BYTES: usize> {
    _group: ChannelGroup,
}

/// Its errors do not implement `Error`.
fn failure(cause: impl std::fmt::Debug) -> anyhow::Error {
    anyhow!("rtipc has failed: {cause:?}")
}

/// Its own way to connect needs both processes at once. So the first leaves its request in a file,
/// beside a link to its memory.
fn create(setup: &Setup, bytes: usize) -> Result<ChannelGroup> {
    let channel = ChannelAttributes {
        additional_messages: if setup.load == Load::PingPong { 0 } else { 1024 },
        message_size: bytes.try_into()?,
        eventfd: false,
        info: Vec::new(),
    };
    let both_ways = GroupAttributes {
        producers: vec![channel.clone()],
        consumers: vec![channel],
        info: Vec::new(),
    };
    let group = ChannelGroup::from_attr(&both_ways).map_err(failure)?;
    let (request, descriptors) = group.serialize();
    let [request_file, memory_link] = files(setup)?;
    fs::write(request_file, request)?;
    let memory = format!("/proc/{}/fd/{}", std::process::id(), descriptors[0].as_raw_fd());
    std::os::unix::fs::symlink(memory, memory_link)?;
    Ok(group)
}

fn join(setup: &Setup) -> Result<ChannelGroup> {
    let [memory_link, request_file] = files(setup)?;
    let memory = File::options().read(true).write(true).open(memory_link)?;
    ChannelGroup::deserialize(&fs::read(request_file)?, [memory.into()].into()).map_err(failure)
}

impl<const BYTES: usize> Path for Queue<BYTES> {
    type SendingEnd = Producer<[u8; BYTES]>;
    type ReceivingEnd = Consumer<[u8; BYTES]>;

    fn open(setup: &Setup, _: Shape) -> Result<Ends<Self>> {
        let mut group = if setup.side == Side::Ping { create(setup, BYTES)? } else { join(setup)? };
        Ok(Ends {
            senders: vec![group.acquire_producer(0).context("rtipc has no producer")?],
            receivers: vec![group.acquire_consumer(0).context("rtipc has no consumer")?],
            _keep: Self { _group: group },
        })
    }
}

impl<const BYTES: usize> SendingEnd for Producer<[u8; BYTES]> {
    #[inline(always)]
    fn send(&mut self, _: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        write(self.current_message());
        poll(|| Ok((self.try_push().map_err(failure)? == TryPushResult::Success).then_some(())))
    }
}

impl<const BYTES: usize> ReceivingEnd for Consumer<[u8; BYTES]> {
    #[inline(always)]
    fn receive(&mut self, mut read: impl FnMut(&[u8]) -> bool) -> Result<bool> {
        poll(|| Ok(matches!(self.pop().map_err(failure)?, PopResult::Success).then_some(())))?;
        Ok(read(self.current_message().context("rtipc has lost a message")?))
    }
}
