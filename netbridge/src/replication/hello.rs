//! Checks a peer's requests to replicate tables. The replicator that gets them does not know the
//! exports.

use hivesync::bridge_support::NameKind;
use hivesync::limits::MAX_PATH_BYTES;
use hivesync_codec::hello::table_asked_for;

use super::Turn;

/// What to deliver in place of a request that the peer may not make: nothing, which is ignored.
#[inline]
pub(super) fn forbid(request: &[u8], turn: &mut Turn<'_>) -> Option<Vec<u8>> {
    let problem = match table_asked_for(request) {
        Ok(None) => return None,
        Ok(Some(table)) if turn.exports(NameKind::Table, table) => return None,
        Ok(Some(table)) => {
            let table: String = table.chars().take(MAX_PATH_BYTES).collect();
            format!("the table {table:?} is not exported to it; export that for hello to copy it")
        }
        Err(error) => error.to_string(),
    };
    turn.shared.report(turn.peer, "refusing a request", problem);
    Some(Vec::new())
}
