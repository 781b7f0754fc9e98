//! The QUIC thread: it gets its ports, and starts a task for each connection.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use iroh::Endpoint;
use tokio::sync::mpsc::UnboundedReceiver;

use super::context::Context;
use super::dht::Dht;
use super::dial::Dial;
use super::endpoint::Settings;
use super::mailbox::{Mailbox, Notice};
use super::{answer, home};
use crate::transport::quic::News;
use crate::{Carrier, Event, Url};

const REBIND_INTERVAL: Duration = Duration::from_secs(1);
/// How long the links have to send their last bytes when the bridge stops, and then to close.
const LAST_WORDS: Duration = Duration::from_millis(60);
const CLOSING: Duration = Duration::from_millis(300);

pub(super) struct Runner {
    pub settings: Settings,
    pub mailbox: Arc<Mailbox>,
    /// The bridge has gone when this ends.
    pub dials: UnboundedReceiver<Dial>,
    /// Takes the outcome of the first attempt to get the ports.
    pub bound: Sender<io::Result<Vec<SocketAddr>>>,
}

impl Runner {
    pub async fn run(mut self) {
        let Some(endpoint) = self.bind().await else { return };
        let Self { settings, mailbox, mut dials, .. } = self;
        let quic = settings.quic.clone();
        if !quic.relays.is_empty() {
            tokio::spawn(home::watch(endpoint.clone(), quic.relays.clone(), mailbox.clone()));
        }
        let dht = quic.has_dht().then(Arc::<Dht>::default);
        if let Some(dht) = dht.clone() {
            tokio::spawn(dht.run(quic, endpoint.clone(), mailbox.clone()));
        }
        let (names, legacies) = Default::default();
        let context = Arc::new(Context { settings, endpoint, mailbox, dht, names, legacies });
        tokio::spawn(answer::take_calls(context.clone()));
        while let Some(dial) = dials.recv().await {
            tokio::spawn(dial.run(context.clone()));
        }
        tokio::time::sleep(LAST_WORDS).await;
        let _ = tokio::time::timeout(CLOSING, context.endpoint.close()).await;
    }

    /// Tries until it has its ports, or the bridge has gone.
    async fn bind(&mut self) -> Option<Endpoint> {
        let mut problem = match self.settings.bind().await {
            Ok(endpoint) => {
                let _ = self.bound.send(Ok(endpoint.bound_sockets()));
                return Some(endpoint);
            }
            Err(cause) => {
                let problem = cause.to_string();
                let _ = self.bound.send(Err(cause));
                problem
            }
        };
        let mut retries = tokio::time::interval(REBIND_INTERVAL);
        let endpoint = loop {
            tokio::select! {
                dial = self.dials.recv() => {
                    let why = format!("QUIC has no port on this side yet: {problem}");
                    self.mailbox.tell(dial?.path, News::Failed(why));
                }
                _ = retries.tick() => match self.settings.bind().await {
                    Ok(endpoint) => break endpoint,
                    Err(cause) => problem = cause.to_string(),
                },
            }
        };
        if !self.settings.listen.is_empty() {
            for address in endpoint.bound_sockets() {
                let address = Url::new(Carrier::Quic, address);
                self.mailbox.post(Notice::Event(Event::Listening { address }));
            }
        }
        Some(endpoint)
    }
}
