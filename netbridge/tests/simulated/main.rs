//! The link protocol over a simulated network, between real hives.

mod bytes;
mod clocks;
mod deadlines;
mod discovery;
mod frames;
mod guards;
mod history;
mod lifecycle;
mod load;
mod messages;
mod outages;
mod paths;
mod policies;
mod priorities;
mod radio;
mod reno;
mod slow;
mod storm;
mod streams;
mod tokens;
mod turn_budget;
mod types;
mod visits;

use hivesync::{Field, Node, TableReader, TableWriter};
use hivesync_netbridge::Carrier;
use hivesync_testkit::Network;

const CARRIERS: [Carrier; 2] = [Carrier::Tcp, Carrier::Udp];

fn join(network: &Network, host: usize, name: &str) -> Node {
    network.hosts[host].hive.join(name)
}

/// Host 1 writes the table `t`, whose one field counts, and host 0 reads it.
struct Counter {
    writer: TableWriter,
    written: Field<f64>,
    reader: TableReader,
    read: Field<f64>,
    value: f64,
}

impl Counter {
    fn new(network: &Network) -> Self {
        let mut reader = join(network, 0, "reader").watch("h1:t").unwrap();
        let (writer, written) = Self::writer(network);
        Self { writer, written, read: reader.field("x").unwrap(), reader, value: 0.0 }
    }

    fn writer(network: &Network) -> (TableWriter, Field<f64>) {
        let mut writer = join(network, 1, "writer").table("t").fields(["x"]).create().unwrap();
        let written = writer.field("x").unwrap();
        (writer, written)
    }

    fn commit(&mut self) {
        self.value += 1.0;
        self.writer.set(self.written, self.value);
        self.writer.commit().unwrap();
    }

    /// The mirror's value, unless it is stale.
    fn mirrored(&mut self) -> Option<f64> {
        self.reader.latest().ok().filter(|it| it.writer_alive()).map(|it| it.get(self.read))
    }

    #[track_caller]
    fn converge(&mut self, network: &mut Network) -> std::time::Duration {
        network.run_until("the mirror agrees", |_| self.mirrored() == Some(self.value))
    }

    /// The values of the ticks that the reader has not had yet.
    fn ticks(&mut self) -> Vec<f64> {
        let mut values = Vec::new();
        loop {
            match self.reader.try_next() {
                Ok(Some(tick)) => values.push(tick.get(self.read)),
                Ok(None) => return values,
                Err(error) => assert!(matches!(error, hivesync::Error::WriterGone { .. })),
            }
        }
    }
}
