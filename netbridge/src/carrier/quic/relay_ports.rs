//! Takes the calls at a relay's two ports. iroh's own server would bound neither their number nor how
//! long a stranger may stay, and would open a third port for plain HTTP.

use std::io;
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use iroh_relay::quic::ALPN_QUIC_ADDR_DISC;
use iroh_relay::server::RelayService;
use iroh_relay::server::http_server::RelayServiceWithNotify;
use iroh_relay::server::streams::MaybeTlsStream;
use noq::crypto::rustls::QuicServerConfig;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use super::places::{Place, Places};
use crate::limits::{MAX_HANDSHAKES, MAX_PEERS};
use crate::transport::HandshakeLimiter;

/// How long a client may take to say who it is.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a call that could not be taken, as when descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// Each client watches its address over IPv4 and over IPv6.
const MAX_WATCHERS: usize = 2 * MAX_PEERS;

pub(super) struct Ports {
    /// Where clients send what is to be relayed.
    tcp: TcpListener,
    tls: TlsAcceptor,
    /// Where they learn their public addresses.
    udp: noq::Endpoint,
}

impl Ports {
    pub async fn bind(address: SocketAddr, tls: rustls::ServerConfig) -> io::Result<Self> {
        let tcp = TcpListener::bind(address).await?;
        let mut quic_tls = tls.clone();
        quic_tls.alpn_protocols = vec![ALPN_QUIC_ADDR_DISC.into()];
        let quic_tls = QuicServerConfig::try_from(quic_tls).map_err(io::Error::other)?;
        let mut transport = noq::TransportConfig::default();
        transport
            .max_concurrent_uni_streams(0_u8.into())
            .max_concurrent_bidi_streams(0_u8.into())
            .datagram_receive_buffer_size(None)
            .send_observed_address_reports(true);
        let mut config = noq::ServerConfig::with_crypto(Arc::new(quic_tls));
        config.transport_config(Arc::new(transport));
        let udp = noq::Endpoint::server(config, tcp.local_addr()?)?;
        Ok(Self { tcp, tls: Arc::new(tls).into(), udp })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }

    pub async fn serve(&self, service: RelayService) {
        tokio::join!(self.take_clients(service), self.report_addresses());
    }

    async fn take_clients(&self, service: RelayService) {
        let mut limiter = HandshakeLimiter::new(fastrand::u64(..));
        let mut handshakes = Places::new(MAX_HANDSHAKES);
        loop {
            match self.tcp.accept().await {
                Ok((stream, from)) if limiter.admits(from.ip(), hivesync::uptime_ns()) => {
                    tokio::spawn(admit(
                        stream,
                        self.tls.clone(),
                        service.clone(),
                        handshakes.take(),
                    ));
                }
                Ok(_) => {}
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            }
        }
    }

    /// QUIC itself does the reporting, for as long as a connection is kept.
    async fn report_addresses(&self) {
        let mut limiter = HandshakeLimiter::new(fastrand::u64(..));
        let mut handshakes = Places::new(MAX_HANDSHAKES);
        let mut watchers = Places::new(MAX_WATCHERS);
        let mut opening = JoinSet::new();
        loop {
            tokio::select! {
                call = self.udp.accept() => {
                    let Some(call) = call else { return };
                    if !limiter.admits(call.remote_address().ip(), hivesync::uptime_ns()) {
                        call.ignore();
                    } else if handshakes.is_crowded() && !call.remote_address_validated() {
                        let _ = call.retry();
                    } else {
                        opening.spawn(handshakes.take().run(HANDSHAKE_TIMEOUT, call.into_future()));
                    }
                }
                Some(opened) = opening.join_next() => {
                    if let Ok(Some(Ok(connection))) = opened {
                        let watching = async move { connection.closed().await };
                        tokio::spawn(watchers.take().run(Duration::MAX, watching));
                    }
                }
            }
        }
    }
}

/// iroh checks a client's key in a task of its own, which only the end of the socket can stop.
async fn admit(stream: TcpStream, tls: TlsAcceptor, service: RelayService, place: Place) {
    let Ok(socket) = SockRef::from(&stream).try_clone() else { return };
    let _ = stream.set_nodelay(true);
    let admission = Arc::new(Notify::new());
    let admitted = admission.notified();
    let service = RelayServiceWithNotify::new(service, admission.clone());
    let handshake = async {
        let stream = TokioIo::new(MaybeTlsStream::Tls(tls.accept(stream).await.ok()?));
        http1::Builder::new().serve_connection(stream, service).with_upgrades().await.ok()?;
        admitted.await;
        Some(())
    };
    if place.run(HANDSHAKE_TIMEOUT, handshake).await.flatten().is_none() {
        let _ = socket.shutdown(Shutdown::Both);
    }
}
