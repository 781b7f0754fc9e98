//! Answers Prometheus over HTTP, on threads of its own, so that no scraper delays a link.

mod text;

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hivesync::Hive;
use hivesync_netbridge::{AddressState, listen_tcp};

use crate::log::log;

/// Further scrapers wait in the kernel's queue.
const THREADS: usize = 4;
const MAX_REQUEST_BYTES: usize = 16 << 10;
/// For a request and its answer together.
const TIMEOUT: Duration = Duration::from_secs(5);
/// Each thread rests this long after an answer, which bounds what scraping can cost.
const REST: Duration = Duration::from_millis(50);

/// Parses where to listen.
pub fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().ok().and_then(|mut found| found.next());
    found.ok_or_else(|| "give HOST:PORT, such as 127.0.0.1:9420".into())
}

/// Gives the stream's reads and writes what is left of the time.
fn set_remaining_timeout(stream: &TcpStream, started: Instant) -> io::Result<()> {
    let left = TIMEOUT.checked_sub(started.elapsed()).ok_or(io::ErrorKind::TimedOut)?;
    stream.set_read_timeout(Some(left))?;
    stream.set_write_timeout(Some(left))
}

/// The status and the body. None while the request is not whole.
fn respond(hive: &Hive, bytes: &[u8]) -> Option<(&'static str, String)> {
    let mut headers = [httparse::EMPTY_HEADER; 100];
    let mut request = httparse::Request::new(&mut headers);
    match request.parse(bytes) {
        Ok(status) if status.is_complete() => {}
        Ok(_) if bytes.len() < MAX_REQUEST_BYTES => return None,
        _ => {
            return Some((
                "400 Bad Request",
                "send HTTP, with up to 100 headers in 16 KiB\n".into(),
            ));
        }
    }
    Some(match (request.method, request.path.and_then(|path| path.split('?').next())) {
        (Some("GET" | "HEAD"), Some("/metrics")) => match hive.survey() {
            Ok(survey) => ("200 OK", text::render(&survey)),
            Err(error) => ("500 Internal Server Error", format!("{error}\n")),
        },
        _ => ("404 Not Found", "there is only GET /metrics\n".into()),
    })
}

fn answer(hive: &Hive, mut stream: TcpStream) -> io::Result<()> {
    let started = Instant::now();
    let mut request = vec![0; MAX_REQUEST_BYTES];
    let mut len = 0;
    let (status, body) = loop {
        set_remaining_timeout(&stream, started)?;
        match stream.read(&mut request[len..])? {
            0 => return Ok(()),
            read => len += read,
        }
        if let Some(response) = respond(hive, &request[..len]) {
            break response;
        }
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if request.starts_with(b"HEAD") { "" } else { &body }
    );
    let mut rest = response.as_bytes();
    while !rest.is_empty() {
        set_remaining_timeout(&stream, started)?;
        rest = &rest[stream.write(rest)?..];
    }
    Ok(())
}

/// Serves until the process ends, and says where.
pub fn serve(hive: &Hive, address: SocketAddr) -> Result<()> {
    let (listener, state) =
        listen_tcp(address).with_context(|| format!("cannot serve metrics on {address}"))?;
    let listener = Arc::new(listener);
    for _ in 0..THREADS {
        let listener = listener.clone();
        let hive = hive.clone();
        thread::Builder::new().name("hivesync-metrics".into()).spawn(move || {
            loop {
                // A scraper's failure is its own to report.
                let _ = listener.accept().and_then(|(stream, _)| answer(&hive, stream));
                thread::sleep(REST);
            }
        })?;
    }
    log!(info, "metrics are at http://{}/metrics", listener.local_addr()?);
    if state == AddressState::Awaited {
        log!(warn, "this host does not have {} yet; metrics wait for it", address.ip());
    }
    Ok(())
}
