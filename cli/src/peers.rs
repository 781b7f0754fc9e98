//! Says why something of another hive is not coming.

use std::time::Duration;

use hivesync::survey::LinkInfo;
use hivesync::{Address, Error, Key};

use crate::context::{Absent, Context};
use crate::output::{notice, with_detail};

/// Parses a node's name or key, and refuses a key that is damaged.
pub fn node_address(text: &str) -> hivesync::Result<String> {
    if matches!(Address::from(text), Address::Key(_)) {
        text.parse::<Key>()?;
    }
    Ok(text.into())
}

/// The link that `name` would cross, or why there is none. None if it is local.
pub fn link_to(context: &Context, name: &str) -> Option<Result<LinkInfo, String>> {
    let (peer, _) = name.split_once(':')?;
    let links = context.hive.survey().ok()?.links;
    let known: Vec<_> = links.iter().take(20).map(|link| link.name.clone()).collect();
    Some(match links.into_iter().find(|link| link.name == peer) {
        None if known.is_empty() => {
            Err(format!("no bridge of this hive has a peer {peer:?}; start `hivesync serve`"))
        }
        None => Err(format!("no bridge of this hive has a peer {peer:?}; the peers are {known:?}")),
        Some(link) if link.is_down() => {
            Err(format!("the link to {peer} is {}", with_detail("down", link.problem.as_deref())))
        }
        Some(link) => Ok(link),
    })
}

/// What is wrong with the link that `name` would cross. None if it is local, or the link is up.
pub fn link_problem(context: &Context, name: &str) -> Option<String> {
    link_to(context, name)?.err()
}

/// Says just why a peer's `node` is offline, if that is the error.
pub fn explain(context: &Context, node: &str, error: Error) -> anyhow::Error {
    let why = match link_to(context, node).filter(|_| matches!(error, Error::Offline { .. })) {
        Some(Ok(link)) => {
            format!(
                "of the nodes that the peer exports, only {:?} are online",
                &link.nodes[..link.nodes.len().min(20)]
            )
        }
        Some(Err(link_problem)) => link_problem,
        None => return error.into(),
    };
    Absent(format!("{node:?} is offline: {why}")).into()
}

/// How long a command waits for a peer's answer, unless it is told otherwise.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

/// Runs `ask`, which needs an answer from the peer of `name` if that has one. It fails at once if
/// there is no such peer, and a time-out says what is wrong with the link.
pub fn ask_peer<T>(
    context: &Context,
    name: &str,
    ask: impl FnOnce() -> hivesync::Result<T>,
) -> anyhow::Result<T> {
    if let Some((peer, _)) = name.split_once(':')
        && !context.hive.survey()?.links.iter().any(|link| link.name == peer)
    {
        return Err(Absent(link_problem(context, name).unwrap_or_default()).into());
    }
    ask().map_err(|error| match link_problem(context, name) {
        Some(problem) if matches!(error, Error::TimedOut) => Absent(problem).into(),
        _ => error.into(),
    })
}

/// For a command that will wait all the same.
pub fn report_link_problem(context: &Context, name: &str) {
    link_problem(context, name)
        .into_iter()
        .for_each(|link_problem| notice(format_args!("waiting, since {link_problem}")));
}
