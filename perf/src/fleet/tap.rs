//! Counts the bytes of one TCP connection by standing in it.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

pub(super) struct Tap {
    pub address: SocketAddr,
    bytes: Arc<AtomicU64>,
}

impl Tap {
    pub fn before(server: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let tap = Self { address: listener.local_addr()?, bytes: Arc::default() };
        let bytes = tap.bytes.clone();
        thread::spawn(move || -> io::Result<()> {
            let client = listener.accept()?.0;
            let server = TcpStream::connect(server)?;
            thread::scope(|scope| {
                scope.spawn(|| forward(&client, &server, &bytes));
                forward(&server, &client, &bytes)
            })
        });
        Ok(tap)
    }

    /// So far, in both directions.
    pub fn bytes(&self) -> f64 {
        self.bytes.load(Relaxed) as f64
    }
}

fn forward(mut from: &TcpStream, mut to: &TcpStream, bytes: &AtomicU64) -> io::Result<()> {
    to.set_nodelay(true)?;
    let mut buffer = vec![0; 64 << 10];
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        bytes.fetch_add(len as u64, Relaxed);
        to.write_all(&buffer[..len])?;
    }
    to.shutdown(Shutdown::Both)
}
