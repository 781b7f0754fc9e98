//! Where the state machine's frames go, and the frames that report a fault.

use hivesync_codec::general::{Failure, GeneralFrame, MessageType};

use super::incoming::RemoteNode;
use crate::{Error, Fault, Result};

/// Where frames go.
pub(super) trait FrameSink {
    /// Sends a frame that is to be dropped if it has not been read by the deadline.
    fn send_until(
        &mut self,
        to: &RemoteNode,
        frame: &GeneralFrame<'_>,
        deadline: Option<u64>,
    ) -> Result<()>;

    #[inline(always)]
    fn send(&mut self, to: &RemoteNode, frame: &GeneralFrame<'_>) -> Result<()> {
        self.send_until(to, frame, None)
    }

    /// Whether a frame for this node would not be refused as one too many.
    fn has_room(&self, _to: &RemoteNode) -> bool {
        true
    }
}

pub(super) fn failure_frame(message_type: MessageType, fault: &Fault) -> GeneralFrame<'static> {
    GeneralFrame::new(
        message_type,
        Failure { code: fault.code, message: &fault.message }.to_bytes(),
    )
}

pub(super) fn parse_fault(payload: &[u8]) -> Error {
    Failure::parse(payload).map_or_else(Into::into, |it| Fault::new(it.code, it.message).into())
}
