//! Reaches a relay, and gets admitted.

use std::io::{Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use std::{fmt, io};

use anyhow::{Context, Result, anyhow, bail, ensure};
use hivesync::SecretKey;
use hivesync::policy::relay::{ArpFrame, Rejection, respond};
use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tungstenite::http::Uri;
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{ClientRequestBuilder, Message, WebSocket};

const TIMEOUT: Duration = Duration::from_secs(10);
/// Above the longest ARP frame.
const MAX_MESSAGE_BYTES: usize = 128 << 10;

/// A `ws://` or `wss://` URL.
#[derive(Debug, Clone)]
pub struct RelayUrl(Uri);

impl FromStr for RelayUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_valid = |uri: &Uri| {
            let port =
                uri.authority().zip(uri.host()).map(|(all, host)| all.as_str().strip_prefix(host));
            matches!(uri.scheme_str(), Some("ws" | "wss"))
                && port.flatten().is_some_and(|port| port.is_empty() || uri.port().is_some())
        };
        let uri = text.trim().parse().ok().filter(is_valid);
        uri.map(Self)
            .ok_or_else(|| "give a URL such as wss://relay.example or ws://127.0.0.1:8080".into())
    }
}

impl fmt::Display for RelayUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.to_string();
        out.write_str(if self.0.path() == "/" { text.trim_end_matches('/') } else { &text })
    }
}

pub(crate) trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

pub(crate) type Socket = WebSocket<Box<dyn Stream>>;

#[allow(deprecated, reason = "it lacks post-quantum key exchange, but the links use ring already")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

fn secure(host: &str, tcp: TcpStream) -> Result<Box<dyn Stream>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    ensure!(
        !roots.is_empty(),
        "this system has no root certificates; install them, or set SSL_CERT_FILE"
    );
    let config =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let config = config.with_root_certificates(roots).with_no_client_auth();
    Ok(Box::new(StreamOwned::new(
        ClientConnection::new(config.into(), host.to_owned().try_into()?)?,
        tcp,
    )))
}

fn next_frame(socket: &mut Socket) -> Result<Vec<u8>> {
    // A few pings may come first, but not for ever.
    for _ in 0..16 {
        match socket.read()? {
            Message::Binary(frame) => return Ok(frame.into()),
            Message::Close(_) => bail!("it has closed the connection; it may be full"),
            _ => {}
        }
    }
    bail!("it sends no ARP frame")
}

fn unexpected(frame: &[u8]) -> anyhow::Error {
    anyhow!(match ArpFrame::parse(frame) {
        Ok(ArpFrame::Rejected(Rejection::TimestampExpired)) =>
            "it has rejected this host's time; set the clock",
        Ok(ArpFrame::Rejected(Rejection::RateLimited)) =>
            "it has too many connections from this address",
        Ok(ArpFrame::Rejected(Rejection::UnsupportedVersion)) =>
            "it does not speak version 2 of ARP",
        Ok(ArpFrame::Rejected(_)) => "it has rejected the signature or the proof of work",
        _ => "it does not make ARP's handshake",
    })
}

/// Returns the WebSocket, and the TCP stream under it.
pub(crate) fn dial(RelayUrl(uri): &RelayUrl, key: &SecretKey) -> Result<(Socket, TcpStream)> {
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let is_secure = uri.scheme_str() == Some("wss");
    let addresses =
        (host, uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 })).to_socket_addrs()?;
    let mut tcp = Err(io::Error::other("the host has no address"));
    for address in addresses {
        tcp = tcp.or_else(|_| TcpStream::connect_timeout(&address, TIMEOUT));
    }
    let tcp = tcp?;
    tcp.set_nodelay(true)
        .and(tcp.set_read_timeout(Some(TIMEOUT)))
        .and(tcp.set_write_timeout(Some(TIMEOUT)))?;
    let stream =
        if is_secure { secure(host, tcp.try_clone()?)? } else { Box::new(tcp.try_clone()?) };
    let config = WebSocketConfig::default()
        .max_message_size(Some(MAX_MESSAGE_BYTES))
        .max_frame_size(Some(MAX_MESSAGE_BYTES));
    let request = ClientRequestBuilder::new(uri.clone()).with_sub_protocol("arp.v2");
    let upgraded = tungstenite::client::client_with_config(
        request,
        stream,
        Some(config.max_write_buffer_size(32 << 20)),
    );
    let (mut socket, _) = upgraded.map_err(|error| anyhow!("{error}")).context("no WebSocket")?;

    let frame = next_frame(&mut socket)?;
    let Ok(ArpFrame::Challenge { challenge, difficulty, .. }) = ArpFrame::parse(&frame) else {
        return Err(unexpected(&frame));
    };
    socket.send(
        respond(key, challenge, difficulty, SystemTime::UNIX_EPOCH.elapsed()?.as_secs())?.into(),
    )?;
    let frame = next_frame(&mut socket)?;
    ensure!(ArpFrame::parse(&frame) == Ok(ArpFrame::Admitted), unexpected(&frame));
    Ok((socket, tcp))
}
