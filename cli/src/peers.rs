//! Says why something of another hive is not coming.

use crate::context::Context;
use crate::output::notice;

/// What is wrong with the link that `name` would cross. None if it is local, or the link is up.
pub fn obstacle(context: &Context, name: &str) -> Option<String> {
    let (peer, _) = name.split_once(':')?;
    match context.hive.survey().ok()?.links.into_iter().find(|link| link.name == peer) {
        None => {
            Some(format!("no bridge of this hive has a peer {peer:?}; see `hivesync serve --help`"))
        }
        Some(link) if link.round_trip.is_none() => {
            Some(format!("the link to {peer} is down: {}", link.problem))
        }
        Some(_) => None,
    }
}

/// For a command that will wait all the same.
pub fn mention_obstacle(context: &Context, name: &str) {
    obstacle(context, name)
        .into_iter()
        .for_each(|obstacle| notice(format_args!("waiting, since {obstacle}")));
}
