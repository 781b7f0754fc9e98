//! Checks a peer's requests to set parameters. The server that gets them does not know who may.

use hivesync_codec::param::ParamMessage;

use super::Turn;

/// What to deliver in place of a request that the peer may not make. The server then refuses it, or
/// ignores it if it is empty.
#[cold]
pub(super) fn forbid(request: &[u8], turn: &Turn<'_>) -> Option<Vec<u8>> {
    let Ok(ParamMessage::Set { id, node, changes }) = ParamMessage::parse(request) else {
        return Some(Vec::new());
    };
    let mut names = changes.into_iter().map(|(name, _)| name);
    let name = names.find(|name| !turn.peer.may_set(&node, name, turn.token))?;
    Some(ParamMessage::Forbidden { id, name }.to_bytes())
}
