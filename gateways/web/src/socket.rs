//! One WebSocket: the login, and then the messages between it and its session's thread.

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::{SinkExt, Stream, StreamExt};
use hivesync::{TokenBucket, now_ns};
use serde_json::json;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message};

use crate::access::{Challenge, random_text};
use crate::failure::{Code, Failure, Result};
use crate::limits::{
    LOGIN_TIMEOUT, MAX_BYTES_PER_SECOND, MAX_LOGIN_BYTES, MAX_MESSAGE_BYTES,
    MAX_MESSAGES_PER_SECOND,
};
use crate::login::Client;
use crate::outbox::{Outbox, goodbye, text_message};
use crate::session::{Input, Session};
use crate::shared::Shared;

/// A refusal takes this long, which together with the limit on connections slows guessing down.
const REFUSAL_DELAY: Duration = Duration::from_millis(500);
/// How many of a client's messages may wait for its session.
const MAX_WAITING_MESSAGES: usize = 16;
/// How long the last messages may take to leave.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// A stream from which only so many bytes may be read, so that a stranger cannot fill memory.
#[derive(Debug)]
pub struct Metered<S> {
    stream: S,
    /// None once the client has logged in.
    bytes_left: Option<usize>,
}

impl<S: AsyncRead + Unpin> AsyncRead for Metered<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.bytes_left == Some(0) {
            return Poll::Ready(Err(io::ErrorKind::QuotaExceeded.into()));
        }
        let before = buffer.filled().len();
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        let len = buffer.filled().len() - before;
        self.bytes_left = self.bytes_left.map(|left| left.saturating_sub(len));
        read
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Metered<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

type Socket<S> = WebSocketStream<Metered<S>>;

/// The next text message. None if the client has left.
async fn next_text(
    socket: &mut (impl Stream<Item = Result<Message, Error>> + Unpin),
    messages: &mut TokenBucket,
) -> Result<Option<String>> {
    loop {
        take(messages, 1).await;
        return match socket.next().await {
            Some(Ok(Message::Text(text))) => Ok(Some(text.as_str().into())),
            Some(Ok(Message::Binary(_))) => Err(Code::BadRequest.because("send JSON as text")),
            Some(Ok(_)) => continue,
            Some(Err(Error::Capacity(_))) => Err(Code::BadRequest
                .because(format!("a message is past the limit of {MAX_MESSAGE_BYTES} bytes"))),
            Some(Err(_)) | None => Ok(None),
        };
    }
}

/// Waits until the bucket is out of debt, and takes from it.
async fn take(bucket: &mut TokenBucket, tokens: u64) {
    let wait_ns = bucket.ready_at().saturating_sub(now_ns());
    if wait_ns > 0 {
        sleep(Duration::from_nanos(wait_ns)).await;
    }
    bucket.spend(now_ns(), tokens);
}

async fn log_in<S: AsyncRead + AsyncWrite + Unpin>(
    socket: &mut Socket<S>,
    shared: &Shared,
    challenge: &Challenge,
) -> Result<Option<Client>> {
    let greeting = text_message(&json!({ "op": "challenge", "nonce": challenge.nonce }));
    if socket.send(greeting).await.is_err() {
        return Ok(None);
    }
    let Some(text) = next_text(socket, &mut TokenBucket::new(10, 10)).await? else {
        return Ok(None);
    };
    let hello = serde_json::from_str(&text)
        .map_err(|error| Code::BadRequest.because(format!("that is no hello: {error}")))?;
    shared.sessions.log_in(hello, &shared.access, challenge).map(Some)
}

async fn refuse<S: AsyncRead + AsyncWrite + Unpin>(mut socket: Socket<S>, failure: &Failure) {
    sleep(REFUSAL_DELAY).await;
    let _ = socket.send(goodbye(failure)).await;
    let _ = socket.close(None).await;
}

/// The socket and its client, if that logs in.
pub async fn admit<S: AsyncRead + AsyncWrite + Unpin>(
    stream: S,
    shared: &Shared,
    host: String,
    address: IpAddr,
) -> Option<(Socket<S>, Client)> {
    let config = WebSocketConfig::default()
        .read_buffer_size(16 << 10)
        .max_message_size(Some(MAX_MESSAGE_BYTES))
        .max_frame_size(Some(MAX_MESSAGE_BYTES));
    let stream = Metered { stream, bytes_left: Some(MAX_LOGIN_BYTES) };
    let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
    let challenge = Challenge { nonce: random_text(), host, address };
    match timeout(LOGIN_TIMEOUT, log_in(&mut socket, shared, &challenge)).await.ok()? {
        Ok(client) => {
            socket.get_mut().bytes_left = None;
            Some((socket, client?))
        }
        Err(failure) => {
            shared.warn(format_args!("refused {address}: {}", failure.message));
            let _ = timeout(REFUSAL_DELAY + CLOSE_TIMEOUT, refuse(socket, &failure)).await;
            None
        }
    }
}

/// Passes the client's messages on, no faster than the limits and the session allow.
async fn pass_input(
    mut source: impl Stream<Item = Result<Message, Error>> + Unpin,
    input: mpsc::Sender<Input>,
) {
    let mut messages = TokenBucket::new(MAX_MESSAGES_PER_SECOND, MAX_MESSAGES_PER_SECOND);
    let mut bytes = TokenBucket::new(MAX_BYTES_PER_SECOND, MAX_BYTES_PER_SECOND);
    let room = Arc::new(Semaphore::new(MAX_WAITING_MESSAGES));
    while let Ok(permit) = room.clone().acquire_owned().await {
        let Some(text) = next_text(&mut source, &mut messages).await.transpose() else { return };
        let len = text.as_ref().map(String::len).ok();
        let _ = input.send(Input { text, _permit: permit });
        let Some(len) = len else { return };
        take(&mut bytes, len as u64).await;
    }
}

/// Runs a client's session until either side ends it.
pub async fn serve<S: AsyncRead + AsyncWrite + Unpin>(
    socket: Socket<S>,
    shared: Arc<Shared>,
    client: Client,
) {
    let (outbox, mut unsent) = Outbox::new();
    let (input, received) = mpsc::channel();
    let (is_running, has_ended) = oneshot::channel::<()>();
    let session = std::thread::Builder::new().name("web-session".into()).spawn(move || {
        Session::run(shared, client, outbox, &received);
        drop(is_running);
    });
    if let Err(error) = session {
        return refuse(socket, &Code::Busy.because(format!("cannot start a thread: {error}")))
            .await;
    }

    let (mut sink, source) = socket.split();
    let writing = async {
        while let Some(message) = unsent.next().await {
            sink.send(message).await?;
        }
        sink.close().await
    };
    let reading = async {
        tokio::select! {
            () = pass_input(source, input) => {}
            _ = has_ended => {}
        }
        sleep(CLOSE_TIMEOUT).await;
    };
    tokio::select! {
        _ = writing => {}
        () = reading => {}
    }
}
