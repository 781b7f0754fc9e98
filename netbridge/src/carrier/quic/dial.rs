//! Opens a connection to a peer.

use std::sync::Arc;
use std::time::Duration;

use hivesync::Key;
use iroh::endpoint::{
    ConnectOptions, Connecting, Connection, RecvStream, SendStream, ZeroRttStatus,
};
use iroh::{EndpointAddr, TransportAddr};
use tokio::sync::mpsc::UnboundedReceiver;

use super::context::Context;
use super::endpoint::ALPN;
use super::gauge::Gauge;
use super::keys::endpoint_id;
use super::link::{self, Opened};
use super::problems::OrEnd;
use super::resumption::{self, FRESH, RESUMED};
use crate::Url;
use crate::carrier::resolver::choose;
use crate::transport::Path;
use crate::transport::quic::{News, Order, Session};

pub(super) struct Dial {
    pub path: Path,
    pub key: Key,
    pub url: Url,
    pub attempt: usize,
    pub orders: UnboundedReceiver<Order>,
}

/// Everywhere that the peer may be. QUIC tries all at once.
async fn locate(
    context: &Context,
    key: Key,
    url: &Url,
    attempt: usize,
) -> Result<EndpointAddr, News> {
    let id = endpoint_id(key).ok_or_else(|| News::Failed("its key is no Ed25519 key".into()))?;
    let relays = context.settings.quic.relays.iter();
    let mut places: Vec<_> = relays.map(|relay| TransportAddr::Relay(relay.url.clone())).collect();
    if !url.is_by_key() {
        // Slow DNS must not keep the dial from a relay.
        let patience = if places.is_empty() { Duration::MAX } else { context.settings.timeout / 3 };
        let all = tokio::time::timeout(patience, context.names.look_up(url)).await;
        let all = all.unwrap_or_else(|_| Ok(Vec::new()));
        match all.and_then(|all| choose(&all, attempt).map_err(|cause| cause.to_string())) {
            Ok(address) => places.push(TransportAddr::Ip(address)),
            Err(cause) if places.is_empty() => return Err(News::Failed(cause)),
            Err(_) => {}
        }
    } else if let Some(dht) = &context.dht {
        let mut found = dht.find(id);
        if places.is_empty() {
            // A look-up that is quick spares a dial to where the peer no longer is.
            let is_known = found.borrow().is_some();
            let patience = context.settings.timeout / if is_known { 4 } else { 1 };
            let _ = tokio::time::timeout(patience, found.changed()).await;
        }
        // A relay that the peer names there is not one that this side was given.
        let found = found.borrow();
        places
            .extend(found.iter().flat_map(EndpointAddr::ip_addrs).copied().map(TransportAddr::Ip));
    }
    if places.is_empty() {
        let why = "the DHT has no address for its key; check that both use the same DHT";
        return Err(News::Failed(why.into()));
    }
    Ok(EndpointAddr::from_parts(id, places))
}

type Secured = (Connection, (SendStream, RecvStream), Option<[u8; 32]>);

async fn start_afresh(connection: Connection) -> Result<Secured, News> {
    let mut control = connection.open_bi().await.or_end()?;
    control.0.write_all(&[FRESH]).await.or_end()?;
    Ok((connection, control, None))
}

/// Resumes the last session if it can. All that goes in 0-RTT is that session's name.
async fn secure(context: &Context, key: Key, connecting: Connecting) -> Result<Secured, News> {
    let Some(name) = context.legacies.name(key) else {
        return start_afresh(connecting.await.or_end()?).await;
    };
    let early = match connecting.into_0rtt() {
        Ok(early) => early,
        Err(connecting) => return start_afresh(connecting.await.or_end()?).await,
    };
    let mut control = early.open_bi().await.or_end()?;
    control.0.write_all(&[&[RESUMED], &name[..]].concat()).await.or_end()?;
    let connection = match early.handshake_completed().await.or_end()? {
        ZeroRttStatus::Accepted(connection) => connection,
        ZeroRttStatus::Rejected(connection) => return start_afresh(connection).await,
    };
    let mut answer = [FRESH];
    control.1.read_exact(&mut answer).await.or_end()?;
    let binding = context.legacies.take(key, &name).filter(|_| answer == [RESUMED]);
    if answer != [FRESH] && binding.is_none() {
        return Err(News::Failed("it has resumed a session that this side no longer has".into()));
    }
    Ok((connection, control, binding))
}

async fn open(
    context: &Context,
    path: Path,
    key: Key,
    url: &Url,
    attempt: usize,
) -> Result<Opened, News> {
    let places = locate(context, key, url, attempt).await?;
    let gauge = Arc::<Gauge>::default();
    let options = ConnectOptions::new().with_transport_config(context.settings.transport(&gauge));
    let connecting = context.endpoint.connect_with_opts(places, ALPN, options).await.or_end()?;
    let (connection, control, resumed) = secure(context, key, connecting).await?;
    let binding = resumed.map_or_else(|| resumption::binding(&connection), Ok)?;
    let address = link::route(&connection).unwrap_or_else(|| url.clone());
    let round_trip = link::round_trip(&connection);
    let session = Session { key, binding, address, round_trip, is_resumed: resumed.is_some() };
    context.mailbox.tell(path, News::Secured(session));
    Ok(Opened { connection, control, gauge, written: 0 })
}

impl Dial {
    pub async fn run(self, context: Arc<Context>) {
        let Self { path, key, url, attempt, mut orders } = self;
        let opened = tokio::select! {
            opened = open(&context, path, key, &url, attempt) => opened,
            // The only order that can come so early is to give up.
            _ = orders.recv() => return,
        };
        match opened {
            Ok(opened) => link::run(&context, path, opened, orders).await,
            Err(ending) => context.mailbox.tell(path, ending),
        }
    }
}
