//! What a general frame is for.

use crate::{Error, Result};

macro_rules! message_types {
    ($($name:ident = $code:literal, $doc:literal;)*) => {
        /// What a general frame is for.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum MessageType {
            $(#[doc = $doc] $name = $code,)*
        }

        impl MessageType {
            /// Every type.
            pub const ALL: &[Self] = &[$(Self::$name),*];

            #[inline]
            pub(super) fn from_code(code: u8) -> Result<Self> {
                match code {
                    $($code => Ok(Self::$name),)*
                    _ => Err(Error::Unknown { what: "message type", code }),
                }
            }
        }
    };
}

message_types! {
    Send = 0x01, "A message, or with a correlation id a request.";
    Reply = 0x02, "The answer to the request that had the same correlation id.";
    StreamStart = 0x03, "Opens a stream.";
    StreamData = 0x04, "The next part of a stream.";
    StreamEnd = 0x05, "Ends a stream.";
    Error = 0x06, "A request or a stream has failed.";
    Belief = 0x10, "A BELIEF term.";
    Goal = 0x11, "A GOAL term.";
    Intention = 0x12, "An INTENTION term.";
    Query = 0x13, "Asks for state once.";
    Observe = 0x14, "Asks for state from now on.";
    Sync = 0x15, "Replicated state.";
    Ping = 0x20, "Asks for a PONG.";
    Pong = 0x21, "Answers a PING.";
    Flow = 0x22, "Credit for more of a stream.";
    Close = 0x23, "Ends the conversation.";
    Redirect = 0x24, "Says where else to ask.";
    Join = 0x30, "A member has come.";
    Leave = 0x31, "A member has gone.";
    Announce = 0x32, "What a member offers.";
    Discover = 0x33, "Asks who offers something.";
    Handoff = 0x34, "Passes a duty to another member.";
}
