//! Looks host names up. A look-up outlasts its dial and serves the next, since DNS can be slower than that.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Mutex;

use tokio::sync::watch;

use super::mailbox::lock;
use crate::Url;
use crate::carrier::resolver::resolve;

type Answer = Result<Vec<SocketAddr>, String>;

/// The look-ups whose answers nobody has had yet, by their URLs.
#[derive(Default)]
pub(super) struct Names(Mutex<HashMap<String, watch::Receiver<Option<Answer>>>>);

impl Names {
    pub async fn look_up(&self, url: &Url) -> Answer {
        let name = url.to_string();
        let mut look_up = lock(&self.0).entry(name.clone()).or_insert_with(|| begin(url)).clone();
        let answer = look_up.wait_for(Option::is_some).await.ok().and_then(|it| it.clone());
        lock(&self.0).remove(&name);
        answer.unwrap_or_else(|| Err("no thread could look the host up".into()))
    }
}

fn begin(url: &Url) -> watch::Receiver<Option<Answer>> {
    let (found, answer) = watch::channel(None);
    let url = url.clone();
    tokio::task::spawn_blocking(move || {
        let _ = found.send(Some(resolve(&url).map_err(|cause| cause.to_string())));
    });
    answer
}
