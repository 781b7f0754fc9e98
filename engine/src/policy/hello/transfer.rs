//! A keeper's pulls, on their way out and in.

use std::time::Duration;

use hivesync_codec::link::Stream;
use hivesync_shm::clock::saturating_ns;

use super::holding::Fingerprints;
use super::keeper::DATA;
use super::{Head, Keeper};
use crate::policy::presence::{Call, Request, StreamId};
use crate::table::{Moment, age};
use crate::{Error, Fault, Result, stf, uptime_ns};

/// The most bytes that wait to be pulled, beyond those of one pull. Others are asked for again.
const MAX_UPLOAD_BYTES: usize = 256 << 20;
const MAX_TABLE_BYTES: usize = Stream::State.max_item_bytes();

#[derive(Debug)]
pub(super) struct Upload {
    table: String,
    node: String,
    stream: StreamId,
    bytes: Vec<u8>,
    sent: usize,
}

#[derive(Debug)]
pub(super) struct Download {
    table: String,
    node: String,
    stream: StreamId,
    head: Head,
    moment: Moment,
    bytes: Vec<u8>,
}

fn superseded() -> Fault {
    Fault::new(Fault::CANCELLED, "the pull is no longer wanted")
}

impl Keeper {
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
        let Some(team) = self.teams.get_mut(table).filter(|_| has_room) else { return Ok(()) };
        let Some((head, (bytes, moment))) = team.holding.head.zip(team.holding.pack(theirs)) else {
            return Ok(());
        };
        let arguments = stf::to_bytes(&(
            table,
            head.to_tuple(),
            moment.time_ns,
            saturating_ns(age(moment.committed_ns)),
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
        self.teams
            .get(table)
            .and_then(|team| team.puller.pulling.as_ref())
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
                let moment = Moment {
                    tick: head.tick,
                    time_ns,
                    committed_ns: uptime_ns().wrapping_sub(age_ns),
                };
                self.downloads.push(Download {
                    table: table.into(),
                    node: node.into(),
                    stream,
                    head,
                    moment,
                    bytes: Vec::new(),
                });
            }
            _ => self.exchange.cancel(stream, &superseded()),
        }
    }

    /// Reads what has come, and returns whether that was all.
    fn download(&mut self, download: &mut Download, now: Duration) -> Result<bool> {
        let mut buffer = [0; 16 << 10];
        let Some(team) = self.teams.get_mut(&download.table) else { return Ok(true) };
        loop {
            match self.exchange.read(download.stream, &mut buffer, Duration::ZERO) {
                Err(Error::TimedOut) => return Ok(false),
                Ok(0) => break,
                read => download.bytes.extend_from_slice(&buffer[..read?]),
            }
            team.puller.progress(now);
            Error::check_size("a pulled table", download.bytes.len(), MAX_TABLE_BYTES)?;
        }
        if team.holding.head.is_some_and(|held| !download.head.is_after(held)) {
            return Err(Error::Misuse("a source has sent an older head than it announced"));
        }
        team.holding.unpack(&download.bytes, download.head, download.moment)?;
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
                    self.teams
                        .entry(download.table)
                        .and_modify(|team| team.puller.end(outcome.is_err()));
                    if let Err(error) = outcome {
                        self.exchange.cancel(download.stream, &Fault::new(Fault::FAILED, &error));
                        (self.problem, self.transfers.failed_pulls) =
                            (Some(error), self.transfers.failed_pulls + 1);
                    }
                }
            }
        }
    }
}
