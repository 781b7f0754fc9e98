//! Aeron IPC: exclusive publications that are written in place, and images that are polled in batches.

use std::ffi::CString;
use std::time::Duration;

use anyhow::Result;
use hivesync_perf::links::TIMEOUT;
use hivesync_perf::{Load, Setup, Side, other_hives};
use rusteron_media_driver::bindings::aeron_threading_mode_t::AERON_THREADING_MODE_SHARED;
use rusteron_media_driver::{
    Aeron, AeronContext, AeronDriver, AeronDriverContext, AeronExclusivePublication,
    AeronIdleStrategyKind, AeronImage, AeronSubscription, EmbeddedMediaDriver, Handlers,
};

use super::{Ends, Path, ReceivingEnd, SendingEnd, Shape, poll, several};

/// The most that Aeron allows, so that no payload is fragmented.
const MTU: usize = 65_504;
/// The driver has no core of its own, so it must not spin.
const DRIVER_PAUSE: Duration = Duration::from_millis(1);

/// Terms of `TERM_BYTES`, or with 0 of the size that suits the work best.
pub struct Ipc<const TERM_BYTES: usize = 0> {
    _client: Aeron,
    _driver: Option<EmbeddedMediaDriver>,
}

/// Half a term is the most that can be sent between two turns of the driver. Short terms stay in the cache.
fn term_bytes(shape: Shape, load: Load) -> usize {
    match (shape, load) {
        (Shape { senders: 2.., .. }, _) => 1 << 20,
        (Shape { bytes: 257.., .. }, _) => 64 << 20,
        (_, Load::Bursts(_)) => 16 << 20,
        _ => 4 << 20,
    }
}

fn launch(directory: &CString, term_bytes: usize) -> Result<EmbeddedMediaDriver> {
    let context = AeronDriverContext::new()?;
    context.set_dir(directory)?;
    context.set_dir_delete_on_start(true)?;
    context.set_dir_delete_on_shutdown(true)?;
    context.set_threading_mode(AERON_THREADING_MODE_SHARED)?;
    context
        .set_shared_idle_strategy_init_args(&CString::new(DRIVER_PAUSE.as_nanos().to_string())?)?;
    context.set_shared_idle_strategy_kind(AeronIdleStrategyKind::Sleeping)?;
    context.set_term_buffer_sparse_file(false)?;
    context.set_ipc_term_buffer_length(term_bytes)?;
    context.set_ipc_mtu_length(MTU)?;
    Ok(AeronDriver::launch_embedded_guard(context, false))
}

impl<const TERM_BYTES: usize> Path for Ipc<TERM_BYTES> {
    type SendingEnd = AeronExclusivePublication;
    type ReceivingEnd = Reader;

    fn open(setup: &Setup, shape: Shape) -> Result<Ends<Self>> {
        let directory = other_hives(&setup.hive).join(setup.name);
        std::fs::create_dir_all(other_hives(&setup.hive))?;
        let directory = CString::new(directory.into_os_string().into_encoded_bytes())?;
        let term_bytes = if TERM_BYTES == 0 { term_bytes(shape, setup.load) } else { TERM_BYTES };
        let _driver =
            (setup.side == Side::Ping).then(|| launch(&directory, term_bytes)).transpose()?;
        let context = AeronContext::new()?;
        context.set_dir(&directory)?;
        context.set_pre_touch_mapped_memory(true)?;
        let client = Aeron::new(&context)?;
        client.start()?;
        let [out, back] = shape.seen_from(setup);
        let stream = setup.side as i32;
        let publish = |_| {
            Ok(client
                .async_add_exclusive_publication(c"aeron:ipc", stream)?
                .poll_blocking(TIMEOUT)?)
        };
        let subscribe = |_| {
            let pending = client.async_add_subscription(
                c"aeron:ipc",
                1 - stream,
                Handlers::NONE,
                Handlers::NONE,
            )?;
            Ok(Reader {
                image: None,
                subscription: pending.poll_blocking(TIMEOUT)?,
                has_one_sender: back.senders == 1,
            })
        };
        let senders = several(out.senders, publish)?;
        let receivers = several(back.readers, subscribe)?;
        Ok(Ends { senders, receivers, _keep: Self { _client: client, _driver } })
    }
}

impl SendingEnd for AeronExclusivePublication {
    #[inline(always)]
    fn send(&mut self, bytes: usize, write: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut claim = poll(|| match self.try_claim_owned(bytes) {
            Err(error) if error.is_retryable() => Ok(None),
            claim => Ok(Some(claim?)),
        })?;
        write(claim.data());
        claim.commit()?;
        Ok(())
    }
}

pub struct Reader {
    /// With one sender, polling this is quicker.
    image: Option<AeronImage>,
    subscription: AeronSubscription,
    has_one_sender: bool,
}

impl ReceivingEnd for Reader {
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
        if self.has_one_sender && self.image.is_none() {
            self.image = Some(poll(|| Ok(self.subscription.image_at_index(0)))?);
        }
        let mut right = true;
        poll(|| {
            let limit = count.min(256);
            count -= match &self.image {
                Some(image) => image.poll_fn(|payload, _| right &= read(payload), limit)?,
                None => self.subscription.poll_fn(|payload, _| right &= read(payload), limit)?,
            } as usize;
            Ok((count == 0).then_some(right))
        })
    }
}
