//! The HTTP request with which a WebSocket begins.

use std::net::{IpAddr, SocketAddr};

use tungstenite::handshake::machine::TryParse;
use tungstenite::handshake::server::{Request, create_response, write_response};
use tungstenite::http::HeaderValue;
use tungstenite::http::header::{ORIGIN, SEC_WEBSOCKET_PROTOCOL};

use hivesync::Network;

use super::RelayConfig;

const SUBPROTOCOL: &str = "arp.v2";
const MAX_REQUEST_BYTES: usize = 8 << 10;

pub(super) const REFUSAL: &[u8] = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\n\
    Connection: close\r\nContent-Type: text/plain\r\nContent-Length: 56\r\n\r\n\
    This is an ARP relay. Connect with WebSocket and arp.v2\n";
const FORBIDDEN: &[u8] = b"HTTP/1.1 403 Forbidden\r\n\
    Connection: close\r\nContent-Type: text/plain\r\nContent-Length: 67\r\n\r\n\
    This relay does not list your Origin. Add it with its --arp-origin\n";

#[derive(Debug)]
pub(super) struct Upgrade {
    /// How many bytes the request took.
    pub len: usize,
    pub response: Vec<u8>,
    pub speaks_arp: bool,
    /// The client's, as far as trusted proxies tell.
    pub address: IpAddr,
}

pub(super) fn is_trusted(proxies: &[Network], address: IpAddr) -> bool {
    proxies.iter().any(|proxy| proxy.contains(address))
}

/// The comma-separated items of every header of a name.
fn items<'a>(
    request: &'a Request,
    name: &str,
) -> impl DoubleEndedIterator<Item = &'a str> + use<'a> {
    let values = request.headers().get_all(name).into_iter();
    values.flat_map(|value| value.to_str().unwrap_or("?").split(',')).map(str::trim)
}

/// Each proxy appends to the list, so entries before the last trusted one could be forged.
fn client_address(request: &Request, from: IpAddr, proxies: &[Network]) -> IpAddr {
    let parse =
        |text: &str| text.parse().or_else(|_| text.parse().map(|it: SocketAddr| it.ip())).ok();
    let mut hops = items(request, "x-forwarded-for").rev().map_while(parse);
    let mut address = from;
    while is_trusted(proxies, address)
        && let Some(before) = hops.next()
    {
        address = before;
    }
    address
}

/// A browser names the page that makes a request, and no script can change or remove that.
fn is_origin_allowed(request: &Request, origins: &[String]) -> bool {
    let is_listed = |origin: &HeaderValue| {
        origins.iter().any(|it| it == "*" || it.as_bytes().eq_ignore_ascii_case(origin.as_bytes()))
    };
    request.headers().get_all(ORIGIN).iter().all(is_listed)
}

/// None until the request is whole. An error has the response that refuses it.
pub(super) fn parse(
    bytes: &[u8],
    from: IpAddr,
    config: &RelayConfig,
) -> Option<Result<Upgrade, &'static [u8]>> {
    let (len, request) = match Request::try_parse(&bytes[..bytes.len().min(MAX_REQUEST_BYTES)]) {
        Ok(None) if bytes.len() < MAX_REQUEST_BYTES => return None,
        Ok(Some(parsed)) => parsed,
        _ => return Some(Err(REFUSAL)),
    };
    let Ok(mut accepted) = create_response(&request) else { return Some(Err(REFUSAL)) };
    if !is_origin_allowed(&request, &config.origins) {
        return Some(Err(FORBIDDEN));
    }
    let speaks_arp = items(&request, SEC_WEBSOCKET_PROTOCOL.as_str()).any(|it| it == SUBPROTOCOL);
    if speaks_arp {
        accepted
            .headers_mut()
            .insert(SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(SUBPROTOCOL));
    }
    let mut response = Vec::new();
    let address = client_address(&request, from, &config.proxies);
    Some(
        write_response(&mut response, &accepted)
            .map(|()| Upgrade { len, response, speaks_arp, address })
            .map_err(|_| REFUSAL),
    )
}
