//! The tasks that write and read one stream each.
//!
//! Both sides write to the control stream. Every other stream goes one way, and starts with its
//! number as a u32.

use std::sync::Arc;

use iroh::endpoint::{Connection, RecvStream, SendStream};
use tokio::sync::Semaphore;
use tokio::sync::mpsc::UnboundedReceiver;

use super::gauge::Gauge;
use super::mailbox::{Mailbox, Notice};
use super::problems::OrEnd;
use crate::transport::Path;
use crate::transport::quic::{CONTROL_STREAM, News};

/// While the bridge has yet to take this much of a link, QUIC's flow control holds up the sender.
const MAX_WAITING_BYTES: usize = 4 << 20;
/// About what a notice takes besides its bytes.
const NOTICE_BYTES: usize = 256;
const READ_BYTES: usize = 64 << 10;

/// Bytes for a stream, and the priority that it has from now on.
pub(super) type Piece = (i32, Vec<u8>);

/// Hands what comes on one connection to the bridge.
#[derive(Clone)]
pub(super) struct Delivery {
    path: Path,
    mailbox: Arc<Mailbox>,
    room: Arc<Semaphore>,
}

impl Delivery {
    pub fn new(path: Path, mailbox: Arc<Mailbox>) -> Self {
        Self { path, mailbox, room: Arc::new(Semaphore::new(MAX_WAITING_BYTES)) }
    }

    pub fn tell(&self, news: News) {
        self.mailbox.tell(self.path, news);
    }

    /// Drops it if the bridge is too far behind, as a socket would.
    pub fn datagram(&self, bytes: &[u8]) {
        let permit = self.room.clone().try_acquire_many_owned((bytes.len() + NOTICE_BYTES) as u32);
        if let Ok(permit) = permit {
            self.mailbox.post(Notice::News(self.path, News::Datagram(bytes.into()), Some(permit)));
        }
    }

    async fn post(&self, news: News, bytes: usize) {
        let permit = self.room.clone().acquire_many_owned((bytes + NOTICE_BYTES) as u32).await;
        self.mailbox.post(Notice::News(self.path, news, permit.ok()));
    }

    pub async fn read(self, stream: u64, mut from: RecvStream) -> Result<(), News> {
        while let Some(chunk) = from.read_chunk(READ_BYTES).await.or_end()? {
            self.post(News::Read { stream, bytes: chunk.to_vec() }, chunk.len()).await;
        }
        Err(News::Failed("it has ended a stream, which lasts as long as its link".into()))
    }

    pub async fn read_numbered(self, mut from: RecvStream) -> Result<(), News> {
        let mut number = [0; 4];
        from.read_exact(&mut number).await.or_end()?;
        match u32::from_be_bytes(number).into() {
            CONTROL_STREAM => Err(News::Failed("it has opened a second control stream".into())),
            stream => self.read(stream, from).await,
        }
    }
}

pub(super) async fn write(
    mut to: SendStream,
    mut pieces: UnboundedReceiver<Piece>,
    gauge: Arc<Gauge>,
) -> Result<(), News> {
    while let Some((priority, bytes)) = pieces.recv().await {
        to.set_priority(priority).or_end()?;
        to.write_all(&bytes).await.or_end()?;
        gauge.wrote(bytes.len());
    }
    Ok(())
}

pub(super) async fn open_and_write(
    connection: Connection,
    (stream, priority): (u32, i32),
    pieces: UnboundedReceiver<Piece>,
    gauge: Arc<Gauge>,
) -> Result<(), News> {
    let mut to = connection.open_uni().await.or_end()?;
    to.set_priority(priority).or_end()?;
    to.write_all(&stream.to_be_bytes()).await.or_end()?;
    write(to, pieces, gauge).await
}
