//! Opens an outlet for each route, and gives each message to its own.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use hivesync::{Error, Hive, HiveError, Node};

use super::as_table::SampleTable;
use super::captured::{CapturedOutlet, Senders};
use super::events::EventOutlet;
use super::params::ParamSetter;
use super::route::Route;
use super::table::{TableOptions, TableOutlet};
use super::topic::TopicOutlet;
use crate::stream::{Body, Content, Message, Need, Stream, StreamKind};
use crate::warnings::Warnings;

/// The logs of all tables share this much, within the limits below.
const ALL_LOGS_BYTES: usize = 32 << 20;
const MIN_LOG_BYTES: usize = 256 << 10;
const MAX_LOG_BYTES: usize = 4 << 20;

/// How long bulk topics stay after a replay.
const LINGER: Duration = Duration::from_millis(200);

#[derive(Debug)]
enum Outlet {
    Table(Box<TableOutlet>),
    SampleTable(Box<SampleTable>),
    Topic(TopicOutlet),
    Captured(CapturedOutlet),
    /// With its name.
    Param(String),
    Events(Box<EventOutlet>),
}

/// What has been played of one stream.
#[derive(Debug, Clone)]
pub struct Played {
    /// Where it has gone.
    pub route: Route,
    /// How many fields it has, if it is a table.
    pub fields: usize,
    /// How many of its messages have been played.
    pub messages: u64,
    /// How many could not be, as a parameter whose node is not there.
    pub skipped: u64,
}

/// The tables, topics and other ends that a replay writes to.
#[derive(Debug)]
pub struct Outlets {
    /// By the index of their streams.
    outlets: Vec<Option<(Outlet, Played)>>,
    shared: Shared,
    warnings: Warnings,
}

/// What several outlets use.
#[derive(Debug)]
struct Shared {
    senders: Senders,
    params: ParamSetter,
}

impl Outlet {
    fn open(node: &Node, stream: &Stream, route: &Route, options: TableOptions) -> Result<Self> {
        let name = &route.name;
        let schema = match &stream.content {
            Content::Rows(fields) => {
                return Ok(Self::Table(
                    TableOutlet::open(node, name, fields.clone(), options)?.into(),
                ));
            }
            Content::Bytes(schema) => schema,
        };
        Ok(match route.kind {
            StreamKind::Table => {
                Self::SampleTable(SampleTable::open(node, name, schema, options)?.into())
            }
            StreamKind::Param => Self::Param(name.clone()),
            StreamKind::Event => Self::Events(EventOutlet::open(node)?.into()),
            kind => match CapturedOutlet::open(name, schema.as_deref()) {
                Some(outlet) => Self::Captured(outlet),
                None => {
                    Self::Topic(TopicOutlet::open(node, name, kind == StreamKind::Bulk, schema)?)
                }
            },
        })
    }

    fn table(&self) -> Option<&TableOutlet> {
        match self {
            Self::Table(table) => Some(table),
            Self::SampleTable(samples) => Some(&samples.table.table),
            _ => None,
        }
    }

    fn write(&mut self, message: &Message, shift_ns: i64, shared: &mut Shared) -> Result<()> {
        let time_ns = message.time_ns.saturating_add(shift_ns);
        let (schema, bytes) = match (&mut *self, &message.body) {
            (Self::Table(table), Body::Row(row)) => return Ok(table.write(row, time_ns)?),
            (_, Body::Bytes { schema, bytes }) => (schema, bytes),
            _ => bail!("it is a tick, and its stream is no table"),
        };
        match self {
            Self::Table(_) => bail!("it is no tick, and its stream is a table"),
            Self::SampleTable(table) => table.write(schema, bytes, message.time_ns, shift_ns),
            Self::Topic(topic) => Ok(topic.write(schema, bytes, time_ns)?),
            Self::Captured(captured) => captured.write(&mut shared.senders, bytes),
            Self::Param(name) => shared.params.set(name, schema.as_deref(), bytes),
            Self::Events(events) => events.write(bytes),
        }
    }
}

fn is_taken(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Error::Hive(HiveError::Taken { .. })))
}

impl Outlets {
    /// Opens an outlet for each stream that has a route. A table that a live node writes is skipped,
    /// unless nothing else is left. `hive` is the node's.
    pub fn open(
        node: &Node,
        hive: &Hive,
        streams: &[Stream],
        routes: Vec<Option<Route>>,
        mut options: TableOptions,
    ) -> Result<Self> {
        let tables =
            routes.iter().flatten().filter(|route| route.kind == StreamKind::Table).count();
        let share = (ALL_LOGS_BYTES / tables.max(1)).clamp(MIN_LOG_BYTES, MAX_LOG_BYTES);
        options.log_bytes.get_or_insert(share);
        let (mut outlets, mut taken) = (Vec::new(), Vec::new());
        for (stream, route) in streams.iter().zip(routes) {
            let opened = route.map(|route| (Outlet::open(node, stream, &route, options), route));
            outlets.push(match opened {
                Some((Ok(outlet), route)) => {
                    Some((outlet, Played { route, fields: 0, messages: 0, skipped: 0 }))
                }
                Some((Err(error), route)) if is_taken(&error) => {
                    taken.push((route.name, error));
                    None
                }
                Some((Err(error), _)) => return Err(error),
                None => None,
            });
        }
        if outlets.iter().all(Option::is_none)
            && let Some((_, error)) = taken.pop()
        {
            return Err(error);
        }
        for (name, error) in taken {
            if let Some(Error::Hive(HiveError::Taken { holder, .. })) = error.downcast_ref() {
                tracing::warn!(
                    "skipping {name:?}, which {holder} writes; --rename plays it beside that"
                );
            }
        }
        let shared = Shared { senders: Senders::new(node, hive), params: ParamSetter::new(node) };
        Ok(Self { outlets, shared, warnings: Warnings::default() })
    }

    /// What a seek needs of each stream.
    pub(super) fn needs(&self) -> Vec<Need> {
        let need = |outlet: &Option<(Outlet, Played)>| match outlet {
            Some((_, played)) if played.route.kind.is_state() => Need::LastAndFollowing,
            Some(_) => Need::Following,
            None => Need::Nothing,
        };
        self.outlets.iter().map(need).collect()
    }

    /// A table or a topic that has fewer readers than this.
    pub fn lacking_readers(&self, readers: usize) -> Option<&str> {
        let lacks = |outlet: &Outlet| match (outlet, outlet.table()) {
            (_, Some(table)) => table.writer.readers() < readers,
            (Outlet::Topic(topic), _) => topic.subscribers() < readers,
            _ => false,
        };
        self.outlets.iter().flatten().find(|it| lacks(&it.0)).map(|it| &*it.1.route.name)
    }

    /// Writes a message, with `shift_ns` added to its source time. One that depends on another node,
    /// or cannot be decoded, is skipped with a warning.
    pub(super) fn write(&mut self, message: &Message, shift_ns: i64) -> Result<()> {
        let Some((outlet, played)) = &mut self.outlets[message.stream] else { return Ok(()) };
        let name = &played.route.name;
        match outlet.write(message, shift_ns, &mut self.shared) {
            Ok(()) => played.messages += 1,
            Err(error) if matches!(outlet, Outlet::Table(_) | Outlet::Topic(_)) => {
                return Err(error).with_context(|| format!("cannot play {name:?}"));
            }
            Err(error) => {
                let absent = matches!(error.downcast_ref(), Some(Error::NotFound { .. }));
                match name.rsplit_once('/').filter(|_| absent) {
                    Some((node, _)) => self.warnings.once(format_args!(
                        "skipping the parameters of {node:?} that no live node has"
                    )),
                    None => self.warnings.once_about(
                        name,
                        format_args!("skipping what cannot be played of {name:?}: {error:#}"),
                    ),
                }
                played.skipped += 1;
            }
        }
        Ok(())
    }

    /// What has been played of each stream so far.
    pub fn played(&self) -> Vec<Played> {
        let played = |(outlet, played): &(Outlet, Played)| Played {
            fields: outlet.table().map_or(0, |table| table.fields().len()),
            ..played.clone()
        };
        self.outlets.iter().flatten().map(played).collect()
    }
}

impl Drop for Outlets {
    fn drop(&mut self) {
        let mut outlets = self.outlets.iter().flatten();
        if outlets.any(|it| matches!(&it.0, Outlet::Topic(topic) if topic.has_bulk_subscribers())) {
            std::thread::sleep(LINGER);
        }
    }
}
