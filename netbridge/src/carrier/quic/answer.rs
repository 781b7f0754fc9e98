//! Takes calls.

use std::net::IpAddr;
use std::sync::Arc;

use hivesync_codec::link::CloseReason;
use iroh::endpoint::{Connection, Incoming, IncomingAddr, IncomingZeroRttConnection, SendStream};
use tokio::sync::mpsc::{self, UnboundedReceiver};

use super::context::Context;
use super::endpoint::ALPN;
use super::gauge::Gauge;
use super::keys::key_of;
use super::link::{self, Opened};
use super::mailbox::{Notice, lock};
use super::places::{Place, Places};
use super::problems::OrEnd;
use super::resumption::{self, FRESH, RESUMED};
use crate::limits::MAX_HANDSHAKES;
use crate::transport::quic::{CONTROL_STREAM, News, Order, Session};
use crate::transport::{HandshakeLimiter, Path, PathId, not_allowed};
use crate::{Carrier, Url};

/// The caller's address, and what its rate is limited by.
fn caller(incoming: &Incoming) -> Option<(Url, IpAddr)> {
    match incoming.remote_addr() {
        IncomingAddr::Ip(address) => Some((Url::new(Carrier::Quic, address), address.ip())),
        IncomingAddr::Relay { endpoint_id, .. } => {
            Some((Url::quic(), (*endpoint_id.as_bytes().first_chunk::<16>()?).into()))
        }
        _ => None,
    }
}

pub(super) async fn take_calls(context: Arc<Context>) {
    let mut limiter = HandshakeLimiter::new(fastrand::u64(..));
    let mut handshakes = Places::new(MAX_HANDSHAKES);
    let mut count = 0;
    while let Some(incoming) = context.endpoint.accept().await {
        let caller = caller(&incoming).filter(|(_, source)| {
            context.settings.takes_calls() && limiter.admits(*source, hivesync::uptime_ns())
        });
        let Some((address, _)) = caller else {
            incoming.ignore();
            continue;
        };
        if handshakes.is_crowded() && !incoming.remote_addr_validated() {
            let _ = incoming.retry();
            continue;
        }
        count += 1;
        let path = Path { carrier: Carrier::Quic, id: PathId::Accepted(count) };
        tokio::spawn(answer(context.clone(), path, address, incoming, handshakes.take()));
    }
}

async fn answer(context: Arc<Context>, path: Path, address: Url, incoming: Incoming, place: Place) {
    let opening = open(&context, path, address, incoming);
    match place.run(context.settings.timeout, opening).await {
        Some(Ok((opened, orders))) => link::run(&context, path, opened, orders).await,
        Some(Err(ending)) => context.mailbox.tell(path, ending),
        None => {
            let why = "the handshake was not finished in time";
            context.mailbox.tell(path, News::Failed(why.into()));
        }
    }
}

async fn open(
    context: &Context,
    path: Path,
    address: Url,
    incoming: Incoming,
) -> Result<(Opened, UnboundedReceiver<Order>), News> {
    let (sender, mut orders) = mpsc::unbounded_channel();
    context.mailbox.post(Notice::Answered(path, address.clone(), sender));
    let gauge = Arc::<Gauge>::default();
    let config = context.endpoint.create_server_config_builder(vec![ALPN.into()]);
    let config = config.set_transport_config(context.settings.transport(&gauge)).build();
    let early = incoming.accept_with(config.into()).or_end()?.into_0rtt();

    let mut control = early.accept_bi().await.or_end()?;
    let mut kind = [FRESH];
    control.1.read_exact(&mut kind).await.or_end()?;
    // Once iroh has the whole connection, it tells the caller all of this host's addresses.
    let key = key_of(early.remote_id().or_end()?);
    if !lock(&context.settings.peers).contains(&key) {
        early.close(CloseReason::NOT_ALLOWED.0.into(), &[]);
        return Err(News::Failed(not_allowed(key)));
    }
    if kind == [RESUMED] {
        let mut name = resumption::Name::default();
        control.1.read_exact(&mut name).await.or_end()?;
        let binding = context.legacies.take(key, &name);
        control.0.write_all(&[if binding.is_some() { RESUMED } else { FRESH }]).await.or_end()?;
        if let Some(binding) = binding {
            let round_trip = link::round_trip(&early);
            let session = Session { key, binding, address, round_trip, is_resumed: true };
            context.mailbox.tell(path, News::Secured(session));
            let (connection, written) =
                greet_early(&early, &mut control.0, &mut orders, &gauge).await?;
            return Ok((Opened { connection, control, gauge, written }, orders));
        }
    } else if kind != [FRESH] {
        return Err(News::Failed("it does not make hivesync's handshake".into()));
    }
    let connection = early.handshake_completed().await.or_end()?;
    let binding = resumption::binding(&connection)?;
    let round_trip = link::round_trip(&connection);
    let session = Session { key, binding, address, round_trip, is_resumed: false };
    context.mailbox.tell(path, News::Secured(session));
    Ok((Opened { connection, control, gauge, written: 0 }, orders))
}

/// Sends the hub's greeting until the handshake is done, and returns how many bytes the hub has
/// given. Nothing more is read until then, so a replayed first packet can do nothing.
async fn greet_early(
    early: &IncomingZeroRttConnection,
    control: &mut SendStream,
    orders: &mut UnboundedReceiver<Order>,
    gauge: &Gauge,
) -> Result<(Connection, u64), News> {
    let mut written = 0;
    loop {
        tokio::select! {
            connection = early.handshake_completed() => return Ok((connection.or_end()?, written)),
            Some(order) = orders.recv() => match order {
                Order::Write { stream: CONTROL_STREAM, bytes, .. } => {
                    control.write_all(&bytes).await.or_end()?;
                    gauge.wrote(bytes.len());
                    written += bytes.len() as u64;
                }
                Order::Datagram(bytes) => {
                    gauge.dropped(bytes.len());
                    written += bytes.len() as u64;
                }
                Order::Close(reason) => {
                    // Before that, QUIC would not pass the reason on.
                    early.handshake_completed().await.or_end()?.close(reason.0.into(), &[]);
                    return Err(News::Closed(reason));
                }
                _ => {}
            },
        }
    }
}
