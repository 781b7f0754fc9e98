//! A reader of one ROS topic that hands out only what its ROS publishers of one type have sent.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::Waker;

use anyhow::Result;

use crate::dds::{Arrival, Endpoint, Guid, Participant, Qos, Reader};
use crate::status::{Problem, RouteStatus};

const MAX_REMEMBERED_WRITERS: usize = 4096;

#[derive(Debug, Clone, Copy)]
enum Sender {
    Wanted {
        last_sequence: Option<i64>,
    },
    /// A gateway, or a publisher of another version of the type. DDS compares only the names of types.
    Ignored,
}

pub struct Subscription {
    reader: Reader,
    pub qos: Qos,
    participant: Arc<Participant>,
    dds_topic: String,
    /// A publisher that has the wanted type.
    example: Endpoint,
    senders: HashMap<Guid, Sender>,
}

impl Subscription {
    pub fn open(
        participant: &Arc<Participant>,
        dds_topic: &str,
        example: &Endpoint,
        qos: Qos,
    ) -> Result<Self> {
        let mut subscription = Self {
            reader: Reader::open(participant, example.topic(dds_topic), qos)?,
            qos,
            participant: participant.clone(),
            dds_topic: dds_topic.into(),
            example: example.clone(),
            senders: HashMap::new(),
        };
        subscription.note_publishers();
        Ok(subscription)
    }

    /// Changes its QoS, which takes a new reader. What is missed meanwhile is counted as any other gap.
    pub fn ask_for(&mut self, qos: Qos) -> Result<()> {
        if qos != self.qos {
            self.reader =
                Reader::open(&self.participant, self.example.topic(&self.dds_topic), qos)?;
            self.qos = qos;
        }
        Ok(())
    }

    /// Notes the graph's publishers, so that the last message of one that has just left still counts.
    pub fn note_publishers(&mut self) {
        if self.senders.len() > MAX_REMEMBERED_WRITERS {
            self.senders.clear();
        }
        let graph = self.participant.graph();
        let writers = graph.writers(&self.dds_topic).iter();
        for writer in writers.filter(|writer| writer.has_type_of(&self.example)) {
            let sender = self.senders.entry(writer.guid).or_insert(Sender::Ignored);
            if matches!(sender, Sender::Ignored) {
                *sender = Sender::Wanted { last_sequence: None };
            }
        }
    }

    /// Has the next arrival wake `waker`. Call it before taking what is there.
    pub fn wake_on_arrival(&self, waker: &Waker) {
        self.reader.wake_on_arrival(waker);
    }

    /// The next message. It counts those that DDS has lost, and those that are not CDR.
    pub fn take(&mut self, status: &RouteStatus) -> Option<Arrival> {
        while let Some(taken) = self.reader.take() {
            let arrival = match taken {
                Ok(arrival) => arrival,
                Err(error) => {
                    status.report(Problem::Message, format_args!("dropping a message: {error}"));
                    continue;
                }
            };
            if !self.senders.contains_key(&arrival.writer) {
                self.participant.discover();
                self.note_publishers();
            }
            if let Sender::Wanted { last_sequence } =
                self.senders.entry(arrival.writer).or_insert(Sender::Ignored)
            {
                let last = last_sequence.replace(arrival.sequence).filter(|_| !self.qos.is_latched);
                let gap = last.map_or(0, |last| arrival.sequence.saturating_sub(last) - 1);
                status.count_dropped(gap.clamp(0, u32::MAX.into()) as u64);
                return Some(arrival);
            }
        }
        None
    }
}
