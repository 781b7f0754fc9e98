//! Accepts connections, serves the dashboard, and hands WebSockets over.

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;

use crate::limits::{
    LOGIN_TIMEOUT, MAX_ANONYMOUS_CONNECTIONS, MAX_ANONYMOUS_PER_ADDRESS, MAX_HEAD_BYTES,
};
use crate::origin::{is_allowed_origin, is_our_host};
use crate::shared::Shared;
use crate::{assets, socket};

const SUBPROTOCOL: &str = "hivesync.v1";

const SECURITY_HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-cache"),
];

type Reply = Response<Full<Bytes>>;
type Counts = Arc<Mutex<HashMap<IpAddr, usize>>>;

/// Counts a connection until it has logged in or ended.
#[derive(Debug)]
struct Anonymous {
    counts: Counts,
    address: IpAddr,
}

impl Anonymous {
    fn admit(counts: &Counts, address: IpAddr) -> Option<Arc<Self>> {
        let mut locked = counts.lock();
        if locked.values().sum::<usize>() >= MAX_ANONYMOUS_CONNECTIONS
            || locked.get(&address) == Some(&MAX_ANONYMOUS_PER_ADDRESS)
        {
            return None;
        }
        *locked.entry(address).or_default() += 1;
        Some(Arc::new(Self { counts: counts.clone(), address }))
    }
}

impl Drop for Anonymous {
    fn drop(&mut self) {
        let mut counts = self.counts.lock();
        counts.entry(self.address).and_modify(|count| *count -= 1);
        counts.retain(|_, count| *count > 0);
    }
}

fn reply(status: StatusCode, media_type: &'static str, body: &'static str) -> Reply {
    let mut reply = Response::new(body.into());
    *reply.status_mut() = status;
    for (name, value) in SECURITY_HEADERS.into_iter().chain([("content-type", media_type)]) {
        reply.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    reply
}

fn refusal(status: StatusCode, text: &'static str) -> Reply {
    reply(status, "text/plain; charset=utf-8", text)
}

/// A header that is not text reads as empty, which no check accepts.
fn text_of(request: &Request<Incoming>, name: HeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

fn upgrade(request: Request<Incoming>, shared: &Arc<Shared>, anonymous: &Arc<Anonymous>) -> Reply {
    let host = text_of(&request, header::HOST).unwrap_or_default().to_ascii_lowercase();
    // Programs other than browsers send no origin.
    if let Some(origin) = text_of(&request, header::ORIGIN)
        && !is_allowed_origin(origin, &host, &shared.config.origins)
    {
        shared.warn(format_args!(
            "refused a page of {origin:.100}; `--web-origin` of `serve`, or `--origin` of `ui`, allows it"
        ));
        return refusal(StatusCode::FORBIDDEN, "Pages of this origin may not connect.\n");
    }
    let offered = request.headers().get_all(header::SEC_WEBSOCKET_PROTOCOL).iter();
    let mut offered = offered.flat_map(|it| it.to_str().unwrap_or_default().split(','));
    let response = create_response_with_body(&request, Full::default).ok();
    let Some(mut response) = response.filter(|_| offered.any(|it| it.trim() == SUBPROTOCOL)) else {
        let text = "This gateway speaks WebSocket with the subprotocol hivesync.v1.\n";
        return refusal(StatusCode::BAD_REQUEST, text);
    };
    let subprotocol = HeaderValue::from_static(SUBPROTOCOL);
    response.headers_mut().insert(header::SEC_WEBSOCKET_PROTOCOL, subprotocol);

    let shared = shared.clone();
    let anonymous = anonymous.clone();
    tokio::spawn(async move {
        let Ok(upgraded) = hyper::upgrade::on(request).await else { return };
        let admitted =
            socket::admit(TokioIo::new(upgraded), &shared, host, anonymous.address).await;
        drop(anonymous);
        if let Some((socket, client)) = admitted {
            socket::serve(socket, shared, client).await;
        }
    });
    response
}

fn respond(request: Request<Incoming>, shared: &Arc<Shared>, anonymous: &Arc<Anonymous>) -> Reply {
    let host = text_of(&request, header::HOST).unwrap_or_default();
    if !is_our_host(host, &shared.config.hosts) {
        let text = "This gateway does not know that host name. Use its IP address, or give the name \
                    to `serve --web-host` or `ui --host`.\n";
        return refusal(StatusCode::FORBIDDEN, text);
    }
    if request.headers().contains_key(header::UPGRADE) {
        return upgrade(request, shared, anonymous);
    }
    match assets::find(request.uri().path()) {
        None => refusal(StatusCode::NOT_FOUND, "There is nothing here. The dashboard is at /.\n"),
        Some(_) if ![Method::GET, Method::HEAD].contains(request.method()) => {
            refusal(StatusCode::METHOD_NOT_ALLOWED, "Use GET.\n")
        }
        Some((media_type, content)) => reply(StatusCode::OK, media_type, content),
    }
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    shared: Arc<Shared>,
    anonymous: Arc<Anonymous>,
) {
    let service = service_fn(|request| {
        std::future::ready(Ok::<_, Infallible>(respond(request, &shared, &anonymous)))
    });
    let mut builder = http1::Builder::new();
    builder.max_buf_size(MAX_HEAD_BYTES).keep_alive(true);
    if let Err(error) =
        builder.serve_connection(TokioIo::new(stream), service).with_upgrades().await
    {
        tracing::debug!("a connection to the web gateway has failed: {error}");
    }
}

async fn serve_connection(stream: TcpStream, shared: Arc<Shared>, anonymous: Arc<Anonymous>) {
    let _ = stream.set_nodelay(true);
    let Some(tls) = &shared.config.tls else { return speak_http(stream, shared, anonymous).await };
    match TlsAcceptor::from(tls.0.clone()).accept(stream).await {
        Ok(stream) => speak_http(stream, shared, anonymous).await,
        Err(error) => tracing::debug!("a TLS handshake with the web gateway has failed: {error}"),
    }
}

pub async fn accept_forever(listener: TcpListener, shared: Arc<Shared>) {
    let counts = Counts::default();
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                shared.warn(format_args!("cannot accept a connection: {error}"));
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let address = peer.ip().to_canonical();
        let Some(anonymous) = Anonymous::admit(&counts, address) else {
            shared.warn(format_args!("refused {address}: too many connections have not logged in"));
            continue;
        };
        // Long enough for the dashboard to load over a slow radio.
        let patience = 3 * LOGIN_TIMEOUT;
        tokio::spawn(timeout(patience, serve_connection(stream, shared.clone(), anonymous)));
    }
}
