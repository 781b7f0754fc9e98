//! Joining a hive, and opening all else.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use hivesync::data::Schema;
use hivesync::{Encoding, Hive, SendOptions, WaitMode};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::bulk::{BulkPublisher, BulkSubscriber, TypedBulkPublisher};
use crate::clock::SimulatedClock;
use crate::datum::to_datum;
use crate::declared::Declared;
use crate::discovery::{self, Directory};
use crate::errors::{invalid, raise};
use crate::events::Events;
use crate::fields::specs;
use crate::handle::{Handle, OpenHandles};
use crate::history::History;
use crate::key::SecretKey;
use crate::member::Member;
use crate::messages::{Delivered, Inbox, ParkedInbox, Receiving};
use crate::params::{self, Owned, Param, Params};
use crate::payload::bytes_of;
use crate::reader::{Reading, TableReader};
use crate::record::python_record;
use crate::replicator::TableReplicator;
use crate::requests::{Exchange, Sorter};
use crate::slot::{Close, Slot, duration, span};
use crate::source::{Origin, Waiter, delegate, in_thread};
use crate::timer::{Pacing, Timer};
use crate::token::TokenArgument;
use crate::topics::{Decoding, Publisher, Subscriber, Subscribing, TypedPublisher};
use crate::values::names;
use crate::writer::{TableWriter, TypedWriter, Writing};

/// Text may be a name or a directory; a path is always a directory.
#[derive(FromPyObject)]
enum HiveArgument {
    Text(String),
    Path(PathBuf),
}

/// A `hivesync.Schema`.
#[derive(FromPyObject)]
struct SchemaArgument {
    name: String,
    encoding: String,
    definition: Vec<u8>,
}

impl SchemaArgument {
    fn parse(self) -> hivesync::Result<Schema> {
        Ok(Schema::new(&self.name, &self.encoding, self.definition)?)
    }
}

fn hive_of(whereabouts: Option<HiveArgument>, group: Option<String>) -> hivesync::Result<Hive> {
    let hive = match whereabouts {
        None => Hive::from_env()?,
        Some(HiveArgument::Text(text)) => Hive::new(&text)?,
        Some(HiveArgument::Path(path)) => Hive::at(path),
    };
    Ok(group.into_iter().fold(hive, Hive::with_group))
}

fn wait_mode_of(name: &str) -> PyResult<WaitMode> {
    match name {
        "spin" => Ok(WaitMode::Spin),
        "spin_then_sleep" => Ok(WaitMode::SpinThenSleep),
        "sleep" => Ok(WaitMode::Sleep),
        _ => Err(invalid(format!("{name:?} is no wait mode; use spin, spin_then_sleep or sleep"))),
    }
}

fn bulk(node: &hivesync::Node, topic: &str, service: Option<&str>) -> hivesync::BulkTopic {
    service.into_iter().fold(node.bulk(topic), hivesync::BulkTopic::service)
}

/// One membership of a hive. Closing it closes all that it has opened.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct Node {
    origin: Origin,
    parked_inbox: ParkedInbox,
    #[pyo3(get)]
    name: String,
    #[pyo3(get)]
    key: String,
}

impl Node {
    fn open<T: Send>(
        &self,
        py: Python<'_>,
        open: impl FnOnce(&hivesync::Node) -> hivesync::Result<T> + Send,
    ) -> PyResult<T> {
        // On a clone, so that other threads' sends do not wait for the file system.
        let node = self.origin.node.quickly(py, |node| Ok(node.clone()))?;
        py.detach(move || open(&node)).map_err(raise)
    }
}

#[pymethods]
impl Node {
    #[new]
    #[pyo3(signature = (
        name, hive = None, *, group = None, key = None, wait_mode = "spin_then_sleep",
        capabilities = None, requests = false, lane_bytes = None, topic_bytes = None,
        state_directory = None, capture = false,
    ))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        py: Python<'_>,
        name: String,
        hive: Option<HiveArgument>,
        group: Option<String>,
        key: Option<&SecretKey>,
        wait_mode: &str,
        capabilities: Option<&Bound<'_, PyAny>>,
        requests: bool,
        lane_bytes: Option<usize>,
        topic_bytes: Option<usize>,
        state_directory: Option<PathBuf>,
        capture: bool,
    ) -> PyResult<PyClassInitializer<Self>> {
        use hivesync::NodeBuilder as Builder;
        let builder = hivesync::Node::builder(&name)
            .hive(&hive_of(hive, group).map_err(raise)?)
            .wait_mode(wait_mode_of(wait_mode)?)
            .capabilities(names(capabilities)?);
        let builder = key.into_iter().map(|key| key.0.clone()).fold(builder, Builder::key);
        let builder = lane_bytes.into_iter().fold(builder, Builder::lane_bytes);
        let builder = topic_bytes.into_iter().fold(builder, Builder::topic_bytes);
        let builder = state_directory.into_iter().fold(builder, Builder::state_directory);
        let builder = if requests { builder.requests() } else { builder };
        let builder = if capture { builder.capture() } else { builder };
        let node = py.detach(|| builder.join()).map_err(raise)?;
        let key = node.key().to_string();
        let origin = Origin { node: Slot::shared(node), handles: OpenHandles::new() };
        origin.handles.adopt(origin.node.clone());
        let base = PyClassInitializer::from(Handle(origin.handles.clone()));
        Ok(base.add_subclass(Self { origin, parked_inbox: ParkedInbox::default(), name, key }))
    }

    fn now(&self, py: Python<'_>) -> PyResult<i64> {
        self.origin.node.quickly(py, |node| Ok(node.now()))
    }

    fn clock<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let clock = self.origin.node.quickly(py, |node| Ok(node.clock()))?;
        python_record(py, "ClockState", (clock.now_ns, clock.steady_ns, clock.is_simulated))
    }

    fn sleep(&self, py: Python<'_>, seconds: f64) -> PyResult<()> {
        if !span(seconds)?.is_zero() {
            self.timer(py, seconds)?.get().0.wait(py, None, Pacing::wait)?;
        }
        Ok(())
    }

    fn sleep_async<'py>(this: &Bound<'py, Self>, seconds: f64) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "sleep", (this, span(seconds)?.as_secs_f64()))
    }

    fn timer(&self, py: Python<'_>, period: f64) -> PyResult<Py<Timer>> {
        let period = span(period)?;
        let timer = self.origin.node.quickly(py, |node| node.timer(period))?;
        self.origin.handle(py, Slot::new(Pacing::new(timer)), Timer)
    }

    #[pyo3(signature = (time_ns = 0, *, lock_step = None))]
    fn simulate_clock(
        &self,
        py: Python<'_>,
        time_ns: i64,
        lock_step: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Py<SimulatedClock>> {
        let consumers = names(lock_step)?;
        let clock = self.open(py, |node| {
            let mut clock = node.simulate_clock(time_ns)?;
            consumers.iter().try_for_each(|consumer| clock.lock_step(consumer))?;
            Ok(clock)
        })?;
        self.origin.handle(py, Slot::new(clock), SimulatedClock)
    }

    fn clock_offset<'py>(
        &self,
        py: Python<'py>,
        peer: &str,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let offset = self.open(py, |node| node.clock_offset(peer))?;
        let members = offset.map(|it| (it.offset_ns, it.uncertainty.as_nanos() as u64));
        members.map(|members| python_record(py, "ClockOffset", members)).transpose()
    }

    #[pyo3(signature = (
        name, fields, *, encoding = "packed", keep_fields = false, log_bytes = None,
        start_from_zero = false, history = None, history_bytes = None,
    ))]
    #[allow(clippy::too_many_arguments)]
    fn table(
        &self,
        name: &str,
        fields: &Bound<'_, PyAny>,
        encoding: &str,
        keep_fields: bool,
        log_bytes: Option<usize>,
        start_from_zero: bool,
        history: Option<f64>,
        history_bytes: Option<usize>,
    ) -> PyResult<Py<TableWriter>> {
        let encoding = match encoding {
            "packed" => Encoding::Packed,
            "classic" => Encoding::Classic,
            _ => {
                return Err(invalid(format!("{encoding:?} is no encoding; use packed or classic")));
            }
        };
        let py = fields.py();
        let fields = specs(fields)?;
        let history = History::new(history, history_bytes)?;
        let writing = self.open(py, |node| {
            let table = history.apply(node.table(name).fields(fields).encoding(encoding));
            let table = log_bytes.into_iter().fold(table, hivesync::TableBuilder::log_bytes);
            let table = if start_from_zero { table.start_from_zero() } else { table };
            if keep_fields { table.keep_fields() } else { table }.create().map(Writing::new)
        })?;
        self.origin.handle(py, Slot::new(writing), TableWriter)
    }

    #[pyo3(signature = (table, *, history = None, history_bytes = None))]
    fn watch(
        &self,
        py: Python<'_>,
        table: &str,
        history: Option<f64>,
        history_bytes: Option<usize>,
    ) -> PyResult<Py<TableReader>> {
        let history = History::new(history, history_bytes)?;
        let reading = self.open(py, |node| Reading::open(node, table, None, history))?;
        self.origin.source(py, Slot::shared(reading), TableReader)
    }

    #[pyo3(signature = (table, of, *, log_bytes = None, history = None, history_bytes = None))]
    fn writer(
        &self,
        table: &str,
        of: &Bound<'_, PyAny>,
        log_bytes: Option<usize>,
        history: Option<f64>,
        history_bytes: Option<usize>,
    ) -> PyResult<Py<TypedWriter>> {
        let history = History::new(history, history_bytes)?;
        let declared = Declared::of("value", of)?;
        let writer = self.open(of.py(), |node| {
            let table =
                log_bytes.into_iter().fold(node.table(table), hivesync::TableBuilder::log_bytes);
            history.apply(table).create_dynamic(declared.data_type())
        })?;
        self.origin.handle(of.py(), Slot::new(writer), TypedWriter)
    }

    #[pyo3(signature = (table, of, *, history = None, history_bytes = None))]
    fn reader(
        &self,
        table: &str,
        of: &Bound<'_, PyAny>,
        history: Option<f64>,
        history_bytes: Option<usize>,
    ) -> PyResult<Py<TableReader>> {
        let history = History::new(history, history_bytes)?;
        let declared = Declared::optional(Some(of))?;
        let reading = self.open(of.py(), |node| Reading::open(node, table, declared, history))?;
        self.origin.source(of.py(), Slot::shared(reading), TableReader)
    }

    #[pyo3(signature = (to, payload, timeout = Some(0.0), *, urgent = false, time_to_live = None))]
    fn send(
        &self,
        to: &str,
        payload: &Bound<'_, PyAny>,
        timeout: Option<f64>,
        urgent: bool,
        time_to_live: Option<f64>,
    ) -> PyResult<Delivered> {
        let py = payload.py();
        let node = &self.origin.node;
        let bytes = bytes_of(payload)?;
        let bytes = bytes.as_bytes();
        // Waiting for room uses the time to live up too.
        let lifetime = time_to_live.map(|it| duration(Some(it))).transpose()?;
        let lifetime = lifetime.map(|it| (it, Instant::now()));
        let options = |turn| {
            let mut options = SendOptions::default().timeout(turn);
            options.urgent = urgent;
            options.time_to_live =
                lifetime.map(|(time, since)| time.saturating_sub(since.elapsed()));
            options
        };
        let offer = |node: &mut hivesync::Node, turn| node.send_if_room(to, bytes, options(turn));
        let offered = match timeout {
            Some(0.0) => None,
            _ => node.wait_unless_late(py, timeout, offer)?,
        };
        let delivered = match offered {
            Some(delivered) => delivered,
            None => node.quickly(py, |node| node.send_with(to, bytes, options(Duration::ZERO)))?,
        };
        Ok(Delivered { unread: delivered.unread, pending: delivered.pending })
    }

    #[pyo3(signature = (to, payload, timeout = Some(10.0), *, time_to_live = None))]
    fn send_durable(
        &self,
        to: String,
        payload: &Bound<'_, PyAny>,
        timeout: Option<f64>,
        time_to_live: Option<f64>,
    ) -> PyResult<String> {
        let py = payload.py();
        let bytes = bytes_of(payload)?.as_bytes().to_vec();
        let (timeout, time_to_live) = (duration(timeout)?, time_to_live.map(span).transpose()?);
        let node = Slot::new(self.open(py, |node| Ok(node.clone()))?);
        let id =
            node.on_thread(py, move |node| node.send_durable(&to, &bytes, time_to_live, timeout))?;
        Ok(id.to_string())
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn send_durable_async<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_thread(this, "send_durable", args, kwargs)
    }

    #[pyo3(signature = (timeout = None))]
    fn flush(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
        self.origin.node.wait(py, timeout, |node, turn| node.flush(turn))
    }

    fn inbox(&self, py: Python<'_>) -> PyResult<Py<Inbox>> {
        let parked = self.parked_inbox.lock().take().filter(|slot| !slot.is_closed());
        let slot = match parked {
            Some(slot) => slot,
            None => Receiving::slot(self.open(py, hivesync::Node::inbox)?),
        };
        self.origin.source(py, slot, |slot| Inbox(slot, self.parked_inbox.clone()))
    }

    #[pyo3(signature = (topic, of = None, *, schema = None))]
    fn publisher(
        &self,
        py: Python<'_>,
        topic: &str,
        of: Option<&Bound<'_, PyAny>>,
        schema: Option<SchemaArgument>,
    ) -> PyResult<Py<PyAny>> {
        let publisher = match (Declared::optional(of)?, schema) {
            (Some(_), Some(_)) => return Err(invalid("give a type or a schema, and not both")),
            (Some(declared), None) => {
                let publisher =
                    self.open(py, |node| node.dynamic_publisher(topic, declared.data_type()))?;
                return Ok(self
                    .origin
                    .handle(py, Slot::new(publisher), TypedPublisher)?
                    .into_any());
            }
            (None, Some(schema)) => {
                self.open(py, |node| node.publisher_with_schema(topic, schema.parse()?))
            }
            (None, None) => self.open(py, |node| node.publisher(topic)),
        };
        Ok(self.origin.handle(py, Slot::new(publisher?), Publisher)?.into_any())
    }

    #[pyo3(signature = (topic, of = None))]
    fn subscribe(
        &self,
        py: Python<'_>,
        topic: &str,
        of: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Py<Subscriber>> {
        let declared = Declared::optional(of)?;
        let subscribing = self.open(py, |node| {
            let subscriber = node.subscribe(topic)?;
            let decoding = Decoding::new(topic, declared, &subscriber.publishers())?;
            Ok(Subscribing { subscriber, decoding })
        })?;
        self.origin.source(py, Slot::new(subscribing), Subscriber)
    }

    #[pyo3(signature = (topic, max_bytes, of = None, *, service = None, schema = None))]
    fn bulk_publisher(
        &self,
        py: Python<'_>,
        topic: &str,
        max_bytes: usize,
        of: Option<&Bound<'_, PyAny>>,
        service: Option<&str>,
        schema: Option<SchemaArgument>,
    ) -> PyResult<Py<PyAny>> {
        let Some(declared) = Declared::optional(of)? else {
            let publisher = self.open(py, |node| {
                let schema = schema.map(SchemaArgument::parse).transpose()?;
                schema
                    .into_iter()
                    .fold(bulk(node, topic, service), hivesync::BulkTopic::schema)
                    .publisher(max_bytes)
            })?;
            return Ok(self
                .origin
                .handle(py, Slot::new(publisher), BulkPublisher::new)?
                .into_any());
        };
        if schema.is_some() {
            return Err(invalid("give a type or a schema, and not both"));
        }
        let data_type = declared.data_type();
        let publisher = self
            .open(py, |node| bulk(node, topic, service).dynamic_publisher(data_type, max_bytes))?;
        let class = |slot| TypedBulkPublisher::new(slot, data_type);
        Ok(self.origin.handle(py, Slot::new(publisher), class)?.into_any())
    }

    #[pyo3(signature = (topic, of = None, *, depth = 2, service = None))]
    fn bulk_subscriber(
        &self,
        py: Python<'_>,
        topic: &str,
        of: Option<&Bound<'_, PyAny>>,
        depth: usize,
        service: Option<&str>,
    ) -> PyResult<Py<BulkSubscriber>> {
        let declared = Declared::optional(of)?;
        let subscribing = self.open(py, |node| {
            let subscriber = bulk(node, topic, service).depth(depth).subscribe()?;
            let decoding = Decoding::new(topic, declared, &subscriber.publishers())?;
            Ok(Subscribing { subscriber, decoding })
        })?;
        self.origin.source(py, Slot::new(subscribing), BulkSubscriber)
    }

    #[pyo3(signature = (
        name, default, of = None, *, min = None, max = None, unit = None, description = None,
        persist = false, validate = None,
    ))]
    #[allow(clippy::too_many_arguments)]
    fn param<'py>(
        &self,
        name: &str,
        default: &Bound<'py, PyAny>,
        of: Option<Bound<'py, PyAny>>,
        min: Option<Bound<'py, PyAny>>,
        max: Option<Bound<'py, PyAny>>,
        unit: Option<String>,
        description: Option<String>,
        persist: bool,
        validate: Option<Py<PyAny>>,
    ) -> PyResult<Py<Param>> {
        let py = default.py();
        let infer = || py.import("hivesync._types")?.getattr("annotation_of")?.call1((default,));
        let declared = Declared::of(name, &of.map_or_else(infer, Ok)?)?;
        let default = to_datum(default)?;
        let builder =
            self.open(py, |node| Ok(node.dynamic_param(declared.spec.clone(), default)))?;
        let options = params::Options { min, max, unit, description, persist, validate };
        let builder = options.apply(builder, &declared)?;
        let slot = Slot::new(Owned(Some(self.open(py, |_| builder.declare())?)));
        crate::log::flush(py);
        self.origin.handles.keep(slot.clone());
        self.origin.handle(py, slot, |slot| Param { slot, declared })
    }

    fn params(&self, py: Python<'_>, node: &str) -> PyResult<Py<Params>> {
        self.origin.source(py, Slot::shared(self.open(py, |it| it.params(node))?), Params)
    }

    #[pyo3(signature = (peer = None))]
    fn directory(&self, py: Python<'_>, peer: Option<&str>) -> PyResult<Py<Directory>> {
        let directory = self.open(py, |node| match peer {
            Some(peer) => node.peer_directory(peer),
            None => node.directory(),
        })?;
        self.origin.source(py, Slot::shared(directory), Directory)
    }

    #[pyo3(signature = (name, kind = None, timeout = Some(10.0)))]
    fn describe<'py>(
        &self,
        py: Python<'py>,
        name: String,
        kind: Option<&str>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let kinds = discovery::kinds(kind)?;
        let timeout = duration(timeout)?;
        let node = Slot::new(self.open(py, |node| Ok(node.clone()))?);
        let (entry, description) =
            node.on_thread(py, move |node| discovery::find(node, &name, &kinds, timeout))?;
        discovery::description_to_python(py, &entry, &description)
    }

    #[pyo3(signature = (capability = None))]
    fn members(&self, py: Python<'_>, capability: Option<&str>) -> PyResult<Vec<Member>> {
        let members = self.open(py, |node| match capability {
            Some(capability) => node.presence()?.find(capability),
            None => node.presence()?.members(),
        })?;
        let members = members.into_iter().map(|it| Member {
            name: it.name,
            key: it.key.to_string(),
            capabilities: it.capabilities,
            takes_requests: it.takes_requests,
        });
        Ok(members.collect())
    }

    fn exchange(&self, py: Python<'_>) -> PyResult<Py<Exchange>> {
        let sorter = Sorter::new(self.open(py, hivesync::Node::exchange)?);
        self.origin.source(py, Slot::shared(sorter), Exchange)
    }

    #[pyo3(signature = (*, key = None, stores = None, copies = 1, token = None))]
    fn events(
        &self,
        py: Python<'_>,
        key: Option<&SecretKey>,
        stores: Option<&Bound<'_, PyAny>>,
        copies: usize,
        token: Option<TokenArgument>,
    ) -> PyResult<Py<Events>> {
        use hivesync::policy::events::Events as Client;
        let stores = stores.map(|stores| names(Some(stores))).transpose()?;
        let events = self.open(py, |node| {
            let events = node.events().copies(copies);
            let events = key.into_iter().map(|key| key.0.clone()).fold(events, Client::key);
            let events = stores.into_iter().try_fold(events, Client::stores)?;
            token.into_iter().try_fold(events, |events, token| events.token(token.parse()?))
        })?;
        let (origin, author) = (self.origin.clone(), events.author());
        self.origin.handle(py, Slot::new(events), |slot| Events { slot, origin, author })
    }

    fn replicator(&self, py: Python<'_>) -> PyResult<Py<TableReplicator>> {
        let replicator = self.open(py, hivesync::policy::hello::TableReplicator::new)?;
        self.origin.handle(py, Slot::new(replicator), TableReplicator)
    }

    fn waiter(&self, py: Python<'_>) -> PyResult<Py<Waiter>> {
        self.origin.waiter(py)
    }

    fn __repr__(&self) -> String {
        format!("<Node {:?}>", self.name)
    }
}
