//! A replicator's outgoing and incoming pulls.

use std::collections::BTreeMap;
use std::time::Duration;

use hivesync_codec::link::Stream;
use hivesync_shm::clock::saturating_ns;

use super::Head;
use super::local_table::Fingerprints;
use super::methods::DATA;
use super::replicated_table::ReplicatedTable;
use crate::clock::CommitTime;
use crate::policy::requests::{Call, Exchange, Request, StreamId};
use crate::table::TickTime;
use crate::{Error, Fault, Result, stf, uptime_ns};

/// The most bytes that wait to be pulled, beyond those of one pull. Others are asked for again.
const MAX_UPLOAD_BYTES: usize = 256 << 20;
const MAX_TABLE_BYTES: usize = Stream::State.max_item_bytes();

#[derive(Debug)]
struct Upload {
    table: String,
    node: String,
    stream: StreamId,
    bytes: Vec<u8>,
    sent: usize,
}

#[derive(Debug)]
struct Download {
    table: String,
    node: String,
    stream: StreamId,
    head: Head,
    tick_time: TickTime,
    bytes: Vec<u8>,
}

fn superseded() -> Fault {
    Fault::new(Fault::CANCELLED, "the pull is no longer wanted")
}

/// What a replicator has sent and received.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfers {
    /// Hellos sent.
    pub hellos_sent: u64,
    /// Hellos received.
    pub hellos_received: u64,
    /// Pulls that it has completed.
    pub pulls: u64,
    /// Their bytes.
    pub pulled_bytes: u64,
    /// Pulls that it has given up.
    pub failed_pulls: u64,
    /// Others' pulls that it has begun to serve.
    pub served: u64,
}

/// Moves the tables' data through an exchange.
#[derive(Debug)]
pub(super) struct TransferState {
    pub exchange: Exchange,
    pub tables: BTreeMap<String, ReplicatedTable>,
    pub transfers: Transfers,
    pub problem: Option<Error>,
    uploads: Vec<Upload>,
    downloads: Vec<Download>,
}

impl TransferState {
    pub fn new(exchange: Exchange) -> Self {
        Self {
            exchange,
            tables: BTreeMap::new(),
            transfers: Transfers::default(),
            problem: None,
            uploads: Vec::new(),
            downloads: Vec::new(),
        }
    }

    pub(super) fn begin_upload(
        &mut self,
        table: &str,
        node: &str,
        theirs: Fingerprints,
    ) -> Result<()> {
        for earlier in self.uploads.extract_if(.., |it| it.table == table && it.node == node) {
            self.exchange.cancel(earlier.stream, &superseded());
        }
        let has_room =
            self.uploads.iter().map(|it| it.bytes.len()).sum::<usize>() < MAX_UPLOAD_BYTES;
        let Some(replicated) = self.tables.get_mut(table).filter(|_| has_room) else {
            return Ok(());
        };
        let Some((head, (bytes, tick_time))) =
            replicated.local.head.zip(replicated.local.pack(theirs))
        else {
            return Ok(());
        };
        let arguments = stf::to_bytes(&(
            table,
            head.to_tuple(),
            tick_time.time_ns,
            saturating_ns(CommitTime::from_uptime(tick_time.committed_ns).age()),
        ))?;
        let stream = self.exchange.open_stream(Call::new(node, DATA, &arguments))?;
        self.uploads.push(Upload {
            table: table.into(),
            node: node.into(),
            stream,
            bytes,
            sent: 0,
        });
        self.transfers.served += 1;
        Ok(())
    }

    fn is_pulling(&self, table: &str, node: &str) -> bool {
        self.tables
            .get(table)
            .and_then(|replicated| replicated.puller.pulling.as_ref())
            .is_some_and(|(from, _)| from == node)
    }

    pub(super) fn begin_download(&mut self, stream: StreamId, request: &Request) {
        let node = request.sender_name();
        match stf::from_bytes::<(&str, _, i64, u64)>(request.arguments()) {
            Ok((table, head, time_ns, age_ns))
                if self.is_pulling(table, node)
                    && self.downloads.iter().all(|it| it.table != table) =>
            {
                let head = Head::from_tuple(head);
                let tick_time = TickTime {
                    tick: head.tick,
                    time_ns,
                    committed_ns: uptime_ns().wrapping_sub(age_ns),
                };
                self.downloads.push(Download {
                    table: table.into(),
                    node: node.into(),
                    stream,
                    head,
                    tick_time,
                    bytes: Vec::new(),
                });
            }
            _ => self.exchange.cancel(stream, &superseded()),
        }
    }

    /// Reads what has come, and returns whether that was all.
    fn download(&mut self, download: &mut Download, now: Duration) -> Result<bool> {
        let mut buffer = [0; 16 << 10];
        let Some(replicated) = self.tables.get_mut(&download.table) else { return Ok(true) };
        loop {
            match self.exchange.read(download.stream, &mut buffer, Duration::ZERO) {
                Err(Error::TimedOut) => return Ok(false),
                Ok(0) => break,
                read => download.bytes.extend_from_slice(&buffer[..read?]),
            }
            replicated.puller.progress(now);
            Error::check_size("a pulled table", download.bytes.len(), MAX_TABLE_BYTES)?;
        }
        if replicated.local.head.is_some_and(|held| !download.head.is_after(held)) {
            return Err(Error::Misuse("a source has sent an older head than it announced"));
        }
        replicated.local.unpack(&download.bytes, download.head, download.tick_time)?;
        self.transfers.pulls += 1;
        self.transfers.pulled_bytes += download.bytes.len() as u64;
        Ok(true)
    }

    pub(super) fn move_data(&mut self, now: Duration) {
        self.uploads.retain_mut(|Upload { stream, bytes, sent, .. }| {
            let mut send = || {
                while *sent < bytes.len() {
                    *sent += self.exchange.write(*stream, &bytes[*sent..], Duration::ZERO)?;
                }
                self.exchange.finish(*stream, Duration::ZERO)
            };
            matches!(send(), Err(Error::TimedOut))
        });
        for mut download in std::mem::take(&mut self.downloads) {
            if !self.is_pulling(&download.table, &download.node) {
                self.transfers.failed_pulls += 1;
                self.exchange.cancel(download.stream, &superseded());
                continue;
            }
            match self.download(&mut download, now) {
                Ok(false) => self.downloads.push(download),
                outcome => {
                    self.tables
                        .entry(download.table)
                        .and_modify(|replicated| replicated.puller.end(outcome.is_err()));
                    if let Err(error) = outcome {
                        self.exchange.cancel(download.stream, &Fault::new(Fault::FAILED, &error));
                        self.problem = Some(error);
                        self.transfers.failed_pulls += 1;
                    }
                }
            }
        }
    }
}
