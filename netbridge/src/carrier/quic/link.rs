//! Runs one connection: carries out the hub's orders, and tells it what comes and how much may go.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hivesync_codec::link::CloseReason;
use iroh::TransportAddr;
use iroh::endpoint::{
    Connection, ConnectionState, ConnectionStats, PathId, RecvStream, SendStream,
};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::JoinSet;

use super::context::Context;
use super::endpoint::{FIRST_STREAMS, WINDOW_BYTES};
use super::gauge::Gauge;
use super::problems::{OrEnd, ending};
use super::streams::{self, Delivery, Piece};
use crate::transport::Path;
use crate::transport::quic::{
    CONTROL_STREAM, MAX_OPEN_STREAMS, NO_REASON, News, Order, Room, Traffic,
};
use crate::{Carrier, Url};

/// How often at most the hub is told the counts and the route.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);
/// How long a link that ends may take to send, or hand over, the last that it has.
const LINGER: Duration = Duration::from_millis(50);
/// Far more than the hub's room. Only answers to a peer that asks and does not read can pile up so.
const MAX_UNWRITTEN_BYTES: u64 = 4 << 20;

/// A connection whose handshake is done.
pub(super) struct Opened {
    pub connection: Connection,
    pub control: (SendStream, RecvStream),
    pub gauge: Arc<Gauge>,
    /// How many bytes the hub has already given.
    pub written: u64,
}

/// In nanoseconds. Before the first measurement it is QUIC's guess.
pub(super) fn round_trip(connection: &Connection<impl ConnectionState>) -> u64 {
    connection.rtt(PathId::ZERO).unwrap_or_default().as_nanos() as u64
}

/// Where a connection's packets go now.
pub(super) fn route(connection: &Connection) -> Option<Url> {
    let paths = connection.paths();
    Some(match paths.iter().find(|path| path.is_selected())?.remote_addr() {
        TransportAddr::Ip(address) => Url::new(Carrier::Quic, *address),
        _ => Url::quic(),
    })
}

enum End {
    /// The hub has closed it.
    Ordered(CloseReason),
    Happened(News),
}

impl From<News> for End {
    fn from(news: News) -> Self {
        Self::Happened(news)
    }
}

struct Link<'a> {
    context: &'a Context,
    connection: Connection,
    gauge: Arc<Gauge>,
    delivery: Delivery,
    outgoing: HashMap<u64, UnboundedSender<Piece>>,
    writers: JoinSet<Result<(), News>>,
    readers: JoinSet<Result<(), News>>,
    is_admitted: bool,
    /// How many streams the other side may have open.
    max_streams: u32,
    /// The room for datagrams while none waits.
    datagram_space: usize,
    given: u64,
    told: Room,
    stats: ConnectionStats,
    route: Option<Url>,
    reported_at: Option<Instant>,
}

pub(super) async fn run(
    context: &Context,
    path: Path,
    opened: Opened,
    mut orders: UnboundedReceiver<Order>,
) {
    let Opened { connection, control: (to, from), gauge, written } = opened;
    let mut link = Link {
        context,
        datagram_space: connection.datagram_send_buffer_space(),
        connection,
        gauge,
        delivery: Delivery::new(path, context.mailbox.clone()),
        outgoing: HashMap::new(),
        writers: JoinSet::new(),
        readers: JoinSet::new(),
        is_admitted: false,
        max_streams: FIRST_STREAMS,
        given: written,
        told: Room::default(),
        stats: ConnectionStats::default(),
        route: None,
        reported_at: None,
    };
    let (sender, pieces) = mpsc::unbounded_channel();
    link.outgoing.insert(CONTROL_STREAM, sender);
    link.writers.spawn(streams::write(to, pieces, link.gauge.clone()));
    link.readers.spawn(link.delivery.clone().read(CONTROL_STREAM, from));
    loop {
        link.tell_room();
        // Heartbeats see to it that this is often enough.
        link.report();
        match link.step(&mut orders).await {
            Ok(()) => {}
            Err(End::Ordered(reason)) => return link.close(reason).await,
            Err(End::Happened(news)) => return link.finish(news).await,
        }
    }
}

impl Link<'_> {
    async fn step(&mut self, orders: &mut UnboundedReceiver<Order>) -> Result<(), End> {
        tokio::select! {
            order = orders.recv() => self.obey(order.ok_or(End::Ordered(NO_REASON))?)?,
            datagram = self.connection.read_datagram() => self.delivery.datagram(&datagram.or_end()?),
            stream = self.connection.accept_uni(), if self.is_admitted => self.accept(stream.or_end()?),
            () = self.gauge.fallen.notified() => {}
            Some(outcome) = self.writers.join_next() => outcome.or_end()??,
            Some(outcome) = self.readers.join_next() => outcome.or_end()??,
        }
        Ok(())
    }

    fn obey(&mut self, order: Order) -> Result<(), End> {
        match order {
            Order::Datagram(bytes) => {
                let len = bytes.len();
                self.given += len as u64;
                // If the path has just narrowed it is lost, as any datagram may be.
                match self.connection.send_datagram(bytes.into()) {
                    Ok(()) => self.gauge.wrote(len),
                    Err(_) => self.gauge.dropped(len),
                }
            }
            Order::Write { stream, priority, bytes } => {
                self.given += bytes.len() as u64;
                if self.given.saturating_sub(self.gauge.written()) > MAX_UNWRITTEN_BYTES {
                    return Err(News::Failed("it does not read what it is sent".into()).into());
                }
                // If its task has failed, the next step ends the link.
                let _ = self.writer(stream, priority).send((priority, bytes));
            }
            Order::Backlogged(is_backlogged) => self.gauge.set_backlogged(is_backlogged),
            Order::Admit => {
                self.is_admitted = true;
                self.connection.set_receive_window(WINDOW_BYTES.into());
                self.context.legacies.keep(&self.connection)?;
            }
            Order::Close(reason) => return Err(End::Ordered(reason)),
        }
        Ok(())
    }

    fn writer(&mut self, stream: u64, priority: i32) -> &UnboundedSender<Piece> {
        match self.outgoing.entry(stream) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(place) => {
                let (sender, pieces) = mpsc::unbounded_channel();
                let (connection, gauge) = (self.connection.clone(), self.gauge.clone());
                let start = (stream as u32, priority);
                self.writers.spawn(streams::open_and_write(connection, start, pieces, gauge));
                place.insert(sender)
            }
        }
    }

    /// The limit on streams rises with their use, since QUIC sets memory aside for each.
    fn accept(&mut self, stream: RecvStream) {
        self.readers.spawn(self.delivery.clone().read_numbered(stream));
        if self.readers.len() as u32 > self.max_streams / 2 && self.max_streams < MAX_OPEN_STREAMS {
            self.max_streams = MAX_OPEN_STREAMS.min(self.max_streams * 4);
            self.connection.set_max_concurrent_uni_streams(self.max_streams.into());
        }
    }

    /// Wakes the bridge only once it has used half of its room.
    fn tell_room(&mut self) {
        let backlog = self.gauge.backlog();
        if self.told.limit >= self.given + backlog / 2 {
            return;
        }
        let queued =
            self.datagram_space.saturating_sub(self.connection.datagram_send_buffer_space());
        let departed = self.gauge.departed(queued);
        let limit = departed + backlog;
        if limit > self.told.limit {
            let datagram_bytes = self.connection.max_datagram_size().unwrap_or(0);
            self.told = Room { departed, limit, datagram_bytes, rate: self.gauge.rate() };
            self.delivery.tell(News::Room(self.told));
        }
    }

    fn report(&mut self) {
        let now = Instant::now();
        if self.reported_at.is_some_and(|then| now - then < REPORT_INTERVAL) {
            return;
        }
        self.reported_at = Some(now);
        let stats = self.connection.stats();
        let before = std::mem::replace(&mut self.stats, stats.clone());
        self.delivery.tell(News::Traffic(Traffic {
            bytes_sent: stats.udp_tx.bytes.saturating_sub(before.udp_tx.bytes),
            bytes_received: stats.udp_rx.bytes.saturating_sub(before.udp_rx.bytes),
            packets_sent: stats.sent_packets.saturating_sub(before.sent_packets),
            packets_lost: stats.lost_packets.saturating_sub(before.lost_packets),
        }));
        if let Some(new) = route(&self.connection).filter(|new| self.route.as_ref() != Some(new)) {
            self.route = Some(new.clone());
            self.delivery.tell(News::Moved(new));
        }
    }

    /// QUIC drops what is unsent when it closes.
    async fn close(self, reason: CloseReason) {
        let drained = async {
            while self.gauge.departed(0) < self.given {
                self.gauge.fallen.notified().await;
            }
        };
        let _ = tokio::time::timeout(LINGER, drained).await;
        self.connection.close(reason.0.into(), &[]);
    }

    /// What has come before the end is handed over first.
    async fn finish(mut self, news: News) {
        let news = self.connection.close_reason().map_or(news, |error| ending(&error));
        self.connection.close(CloseReason::VIOLATION.0.into(), &[]);
        let drained = async { while self.readers.join_next().await.is_some() {} };
        let _ = tokio::time::timeout(LINGER, drained).await;
        self.delivery.tell(news);
    }
}
