//! The server's side of WebSocket framing. Unlike a whole `tungstenite` socket, it keeps no buffer
//! between messages, and passes over the rest of one that is too long.

use std::io::Cursor;

use hivesync::limits::MAX_PAYLOAD_BYTES;
use tungstenite::protocol::frame::FrameHeader;
use tungstenite::protocol::frame::coding::{Control, Data, OpCode};

/// Enough of a ROUTE to see that it is too long.
const KEPT_BYTES: usize = 1 + 32 + MAX_PAYLOAD_BYTES + 1;
/// A longer message ends its connection.
const MAX_MESSAGE_BYTES: u64 = 16 << 20;
const MAX_CONTROL_BYTES: u64 = 125;
const MAX_HEADER_BYTES: usize = 14;

/// The close codes of RFC 6455.
pub(super) const NORMAL: u16 = 1000;
pub(super) const GOING_AWAY: u16 = 1001;
const PROTOCOL_ERROR: u16 = 1002;
const UNSUPPORTED_DATA: u16 = 1003;
const TOO_BIG: u16 = 1009;

/// What a client has sent.
#[derive(Debug, PartialEq, Eq)]
pub enum Message {
    /// A binary message, cut just past the longest that ARP has.
    Binary(Vec<u8>),
    /// A ping, with its payload.
    Ping(Vec<u8>),
    /// A pong.
    Pong,
    /// The connection is to be closed with this code.
    Close(u16),
}

#[derive(Debug)]
struct WebSocketFrame {
    header: FrameHeader,
    len: u64,
    taken: u64,
}

/// Turns a client's bytes into messages.
#[derive(Debug, Default)]
pub struct Reader {
    header: Vec<u8>,
    frame: Option<WebSocketFrame>,
    /// The unfinished message and its true length.
    data: Option<(Vec<u8>, u64)>,
    control: Vec<u8>,
}

impl Reader {
    /// Takes bytes from the front of `input` until it has a message. Nothing follows a `Close`.
    pub fn next(&mut self, input: &mut &[u8]) -> Option<Message> {
        loop {
            if self.frame.is_none()
                && let Err(code) = self.read_header(input)?
            {
                return Some(Message::Close(code));
            }
            let frame = self.frame.as_mut()?;
            let bytes = input.split_off(..input.len().min((frame.len - frame.taken) as usize))?;
            let buffer = match (frame.header.opcode, &mut self.data) {
                (OpCode::Data(_), Some((data, _))) => data,
                _ => &mut self.control,
            };
            let mask = frame.header.mask?.into_iter().cycle().skip(frame.taken as usize % 4);
            buffer.extend(
                bytes
                    .iter()
                    .zip(mask)
                    .map(|(byte, mask)| byte ^ mask)
                    .take(KEPT_BYTES - buffer.len()),
            );
            frame.taken += bytes.len() as u64;
            let FrameHeader { opcode, is_final, .. } =
                self.frame.take_if(|it| it.taken == it.len)?.header;
            let control = std::mem::take(&mut self.control);
            match opcode {
                OpCode::Control(Control::Ping) => return Some(Message::Ping(control)),
                OpCode::Control(Control::Pong) => return Some(Message::Pong),
                OpCode::Control(_) => return Some(Message::Close(NORMAL)),
                OpCode::Data(_) if is_final => return Some(Message::Binary(self.data.take()?.0)),
                OpCode::Data(_) => {}
            }
        }
    }

    /// None until the whole header has come.
    fn read_header(&mut self, input: &mut &[u8]) -> Option<Result<(), u16>> {
        let before = self.header.len();
        self.header.extend(input.iter().take(MAX_HEADER_BYTES - before));
        let mut cursor = Cursor::new(&self.header);
        let Ok(parsed) = FrameHeader::parse(&mut cursor) else { return Some(Err(PROTOCOL_ERROR)) };
        let used = if parsed.is_some() { cursor.position() as usize } else { self.header.len() };
        *input = &input[used - before..];
        let (header, len) = parsed?;
        self.header.clear();
        Some(
            self.check(&header, len)
                .map(|()| self.frame = Some(WebSocketFrame { header, len, taken: 0 })),
        )
    }

    fn check(&mut self, header: &FrameHeader, len: u64) -> Result<(), u16> {
        if header.mask.is_none() || header.rsv1 || header.rsv2 || header.rsv3 {
            return Err(PROTOCOL_ERROR);
        }
        match (header.opcode, self.data.is_some()) {
            (OpCode::Control(_), _) if header.is_final && len <= MAX_CONTROL_BYTES => Ok(()),
            (OpCode::Data(Data::Text), _) => Err(UNSUPPORTED_DATA),
            (OpCode::Data(Data::Binary), false) | (OpCode::Data(Data::Continue), true) => {
                let (_, total) = self.data.get_or_insert_default();
                *total = total.saturating_add(len);
                if *total <= MAX_MESSAGE_BYTES { Ok(()) } else { Err(TOO_BIG) }
            }
            _ => Err(PROTOCOL_ERROR),
        }
    }
}

/// Appends a whole frame.
pub(super) fn write(opcode: OpCode, payload: &[u8], out: &mut Vec<u8>) {
    // Writing to a vector cannot fail.
    let _ = FrameHeader { opcode, ..FrameHeader::default() }.format(payload.len() as u64, out);
    out.extend_from_slice(payload);
}
