//! A membership of a hive, from which every other handle comes.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hivesync_codec::data::{Data, DataType, Datum, Schema};
use hivesync_shm::hive::{LaneKind, Mailbox, Member, Profile, WaitStrategy};

use crate::advert::Advert;
use crate::clock::{self, ClockOffset, ClockState, SimulatedClock, Timer};
use crate::dynamic::{Description, Directory, Entry, FrameReader, MirrorWriter};
use crate::limits::{MAX_LANE_BYTES, MAX_RING_BYTES};
use crate::membership::{Core, Start};
use crate::membership_proof::prove_membership;
use crate::message::{MIN_LANE_BYTES, Routes};
use crate::message_filter::MessageFilter;
use crate::name::{NameKind, is_internal_node};
use crate::{
    Address, Delivered, Error, Hive, Inbox, Key, Publisher, Result, SecretKey, SendOptions, Sender,
};
use crate::{Subscriber, TableBuilder, TableReader, WaitMode, Waiter};
use crate::{TypedPublisher, TypedReader, TypedSubscriber, TypedWriter};

/// How a node joins. [`Node::builder`] makes one.
#[derive(Debug, Clone)]
#[must_use]
pub struct NodeBuilder {
    name: String,
    hive: Option<Hive>,
    key: Option<SecretKey>,
    wait_mode: WaitMode,
    liveness_interval: Duration,
    lane_bytes: usize,
    topic_bytes: usize,
    advert: Advert,
    message_filter: Option<MessageFilter>,
    captures: bool,
    #[cfg(feature = "persist")]
    state_directory: Option<std::path::PathBuf>,
}

impl NodeBuilder {
    /// Joins this hive, in place of [`Hive::from_env`].
    pub fn hive(self, hive: &Hive) -> Self {
        Self { hive: Some(hive.clone()), ..self }
    }

    /// Gives the node this key, in place of a new random one.
    pub fn key(self, key: SecretKey) -> Self {
        Self { key: Some(key), ..self }
    }

    /// How the node's handles wait.
    pub fn wait_mode(self, wait_mode: WaitMode) -> Self {
        Self { wait_mode, ..self }
    }

    /// How often a sleeping thread wakes to look for a dead peer: 50 ms by default, 1 ms at least.
    pub fn liveness_interval(self, liveness_interval: Duration) -> Self {
        Self { liveness_interval, ..self }
    }

    /// The size of each lane, which is the queue from this node to one receiver. The default and
    /// the least is 132 KiB. A message takes its length plus 8 bytes, rounded up to a multiple of
    /// 64.
    pub fn lane_bytes(self, bytes: usize) -> Self {
        Self { lane_bytes: bytes.max(MIN_LANE_BYTES), ..self }
    }

    /// The size of each of this node's publishers' rings: 256 KiB by default, 137 KiB at least.
    /// A subscriber that falls further behind misses samples.
    pub fn topic_bytes(self, topic_bytes: usize) -> Self {
        Self { topic_bytes, ..self }
    }

    /// Says what the node can do, so that others [find](crate::policy::presence::Presence) it.
    pub fn capabilities(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.advert.capabilities.extend(names.into_iter().map(Into::into));
        self
    }

    /// Lets the node make and take requests and streams, through its [exchange](Node::exchange).
    #[cfg(feature = "requests")]
    pub fn requests(mut self) -> Self {
        self.advert.takes_requests = true;
        self
    }

    /// Drops the messages, requests and streams that `message_filter` does not allow. `ls` counts
    /// them.
    pub fn message_filter(self, message_filter: MessageFilter) -> Self {
        Self { message_filter: Some(message_filter), ..self }
    }

    /// Publishes a [copy](crate::CapturedMessage) of each message and request that the node reads, and of
    /// each answer that it gives, on the topic `hivesync/captured/NAME`. A recording can then have them,
    /// and so can anyone else who may read that topic. `HIVESYNC_CAPTURE=1` does the same.
    pub fn capture(self) -> Self {
        Self { captures: true, ..self }
    }

    /// Where the node keeps what must outlive a reboot. The default is `HIVESYNC_STATE`, or else
    /// `hivesync` in `XDG_STATE_HOME`, which is usually `~/.local/state`.
    #[cfg(feature = "persist")]
    pub fn state_directory(self, directory: impl Into<std::path::PathBuf>) -> Self {
        Self { state_directory: Some(directory.into()), ..self }
    }

    /// The earlier name of [`NodeBuilder::message_filter`].
    #[deprecated(note = "renamed to `message_filter`")]
    pub fn screen(self, screen: MessageFilter) -> Self {
        self.message_filter(screen)
    }

    /// Joins the hive, and creates it if this node is the first.
    pub fn join(self) -> Result<Node> {
        NameKind::Node.check(&self.name)?;
        Error::check_size("a lane", self.lane_bytes, MAX_LANE_BYTES)?;
        Error::check_size("a topic's ring", self.topic_bytes, MAX_RING_BYTES)?;
        let hive = self.hive.map_or_else(Hive::from_env, Ok)?;
        let secret = self.key.map_or_else(SecretKey::generate, Ok)?;
        let key = secret.public();
        let advert = self.advert.to_text()?;
        let profile = Profile { name: &self.name, key: key.as_bytes(), advert: &advert };
        let member = Member::join(&hive.0, profile, |hive| prove_membership(&secret, hive))?;
        let mailbox = |lane_kind, is_open: bool| {
            Mutex::new(is_open.then(|| Mailbox::new(&member, lane_kind)))
        };
        let core = Core {
            mailboxes: [
                mailbox(LaneKind::Messages, true),
                mailbox(LaneKind::Requests, self.advert.takes_requests),
            ],
            wait_strategy: WaitStrategy::new(&member, self.wait_mode, self.liveness_interval),
            member,
            message_filter: self.message_filter,
            captures: self.captures && !is_internal_node(&self.name),
            #[cfg(any(feature = "relay", feature = "requests"))]
            secret,
            helpers: (hive, self.wait_mode, self.liveness_interval),
            param_server: Mutex::default(),
            durable_ids: Mutex::default(),
            #[cfg(feature = "requests")]
            outbox_client: Mutex::default(),
            #[cfg(feature = "persist")]
            state_directory: self.state_directory,
            name: self.name,
            key,
            lane_bytes: self.lane_bytes,
            topic_bytes: self.topic_bytes,
        };
        Ok(Node { core: Arc::new(core), routes: RefCell::default() })
    }
}

/// A member of a hive, with a name and a key that no other live node has.
///
/// The node lives until it, its clones and every handle made from them are dropped, or the process
/// dies. Give each thread a clone: they are the same node, and share no lock.
#[derive(Debug)]
pub struct Node {
    pub(crate) core: Arc<Core>,
    routes: RefCell<Routes>,
}

impl Clone for Node {
    fn clone(&self) -> Self {
        Self { core: self.core.clone(), routes: RefCell::default() }
    }
}

impl Node {
    /// Joins the hive of [`Hive::from_env`] with a new random key.
    pub fn join(name: &str) -> Result<Self> {
        Self::builder(name).join()
    }

    /// Starts to describe a node.
    pub fn builder(name: &str) -> NodeBuilder {
        NodeBuilder {
            name: name.into(),
            hive: None,
            key: None,
            wait_mode: WaitMode::default(),
            liveness_interval: Duration::from_millis(50),
            lane_bytes: MIN_LANE_BYTES,
            topic_bytes: 256 << 10,
            advert: Advert::default(),
            message_filter: None,
            captures: std::env::var_os("HIVESYNC_CAPTURE").is_some_and(|it| it == "1"),
            #[cfg(feature = "persist")]
            state_directory: None,
        }
    }

    /// The node's name.
    pub fn name(&self) -> &str {
        &self.core.name
    }

    /// The node's public key, which is also its address.
    pub fn key(&self) -> Key {
        self.core.key
    }

    /// The time on the [hive's clock](crate::clock), in nanoseconds. It is [`now_ns`](crate::now_ns)
    /// unless a simulator or a replay drives that clock.
    #[inline]
    pub fn now(&self) -> i64 {
        clock::now(self.core.member.hive())
    }

    /// The same, and whether the clock is simulated.
    pub fn clock(&self) -> ClockState {
        ClockState::of(self.core.member.hive())
    }

    /// Waits until this much time has passed on the hive's clock.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        if duration.is_zero() { Ok(()) } else { self.timer(duration)?.wait().map(drop) }
    }

    /// Starts a timer, whose first cycle is due one period from now.
    pub fn timer(&self, period: Duration) -> Result<Timer> {
        Timer::start(&self.core, period)
    }

    /// Takes over the hive's clock, unless another node has it, and sets it to this time.
    pub fn simulate_clock(&self, time_ns: i64) -> Result<SimulatedClock> {
        SimulatedClock::start(&self.core, time_ns)
    }

    /// How the clock of the peer of this name relates to this host's. None until a link to it has
    /// measured that, and while the link is down. It reads a file, so keep it out of a fast loop.
    pub fn clock_offset(&self, peer: &str) -> Result<Option<ClockOffset>> {
        NameKind::Hive.check(peer)?;
        crate::survey::links::clock_offset(self.core.member.hive(), peer)
    }

    /// Starts to describe a table that this node will write.
    pub fn table(&self, name: &str) -> TableBuilder {
        TableBuilder::new(self.core.member.clone(), name)
    }

    /// Opens a table for reading. It need not exist yet. `rover:arm/joints` is the table
    /// `arm/joints` of the peer `rover`, which a bridge mirrors for as long as it is read.
    pub fn watch(&self, table: &str) -> Result<TableReader> {
        TableReader::open(&self.core, table, Start::Newest)
    }

    /// As [`Node::watch`], for a recorder that has just learnt of a new table: `next` starts at the
    /// table's first tick if its log still has that, and otherwise counts what it has missed.
    pub fn watch_from_start(&self, table: &str) -> Result<TableReader> {
        TableReader::open(&self.core, table, Start::First)
    }

    /// Becomes the writer of a table that has the fields of the struct `T`. The [`data`](crate::data)
    /// module has an example, and [`TableBuilder::create_typed`] takes options.
    pub fn writer<T: Data>(&self, table: &str) -> Result<TypedWriter<T>> {
        self.table(table).create_typed()
    }

    /// As [`Node::watch`], to read the table as the struct `T`. If the table is there, and a field has
    /// another type or unit, this fails. Otherwise the first read checks that.
    pub fn reader<T: Data>(&self, table: &str) -> Result<TypedReader<T>> {
        TypedReader::new(self.watch(table)?, &T::data_type())
    }

    /// As [`Node::reader`], for a struct that is known only at run time.
    pub fn dynamic_reader(&self, table: &str, of: &DataType) -> Result<TypedReader<Datum>> {
        TypedReader::new(self.watch(table)?, of)
    }

    /// Sends a message to a node, by name or key, without waiting for room. `rover:arm` is the node
    /// `arm` of the peer `rover`; a key is looked for here, and then at every peer.
    ///
    /// Messages sent through one `Node` value arrive in order. Each clone and each [`Sender`] has
    /// its own queues, so there is no order between them.
    pub fn send<'a>(&self, to: impl Into<Address<'a>>, payload: &[u8]) -> Result<Delivered> {
        self.send_with(to, payload, SendOptions::default())
    }

    /// As [`Node::send`], but waits for room.
    pub fn send_timeout<'a>(
        &self,
        to: impl Into<Address<'a>>,
        payload: &[u8],
        timeout: Duration,
    ) -> Result<Delivered> {
        self.send_with(to, payload, SendOptions::default().timeout(timeout))
    }

    /// As [`Node::send`], for a message that is urgent, has a time to live, or waits for room.
    #[inline]
    pub fn send_with<'a>(
        &self,
        to: impl Into<Address<'a>>,
        payload: &[u8],
        options: SendOptions,
    ) -> Result<Delivered> {
        let mut routes = self.routes.borrow_mut();
        routes.sender(&self.core, to.into(), options)?.send_timeout(payload, options.timeout)
    }

    /// As [`Node::send_with`], for callers that wait in several short steps, such as language
    /// bindings. If there is no room in time it fails with [`Error::TimedOut`], and `ls` counts no
    /// failed send.
    pub fn send_if_room(
        &self,
        to: &str,
        payload: &[u8],
        options: SendOptions,
    ) -> Result<Delivered> {
        let mut routes = self.routes.borrow_mut();
        routes.sender(&self.core, to.into(), options)?.send_if_room(payload, options.timeout)
    }

    /// [Flushes](Sender::flush) what this `Node` value has sent to other hives.
    pub fn flush(&self, timeout: Duration) -> Result<()> {
        self.routes.borrow_mut().flush(timeout)
    }

    /// A handle for sending to one node, which need not be online yet. It skips the look-up of
    /// [`Node::send`], and can write in place.
    pub fn sender<'a>(&self, to: impl Into<Address<'a>>) -> Result<Sender> {
        Sender::new(&self.core, to.into())
    }

    /// Opens the node's inbox, which also holds the messages that came before this call. Only one
    /// can be open at a time.
    pub fn inbox(&self) -> Result<Inbox> {
        let busy = "this node's inbox is open already; drop that one first";
        Inbox::open(&self.core, LaneKind::Messages)?.ok_or(Error::Misuse(busy))
    }

    /// The payload of a message that was [sealed](Sender::send_sealed) for this node by its sender.
    #[cfg(feature = "relay")]
    pub fn unseal(&self, message: &crate::Message<'_>) -> Result<Vec<u8>> {
        self.core.secret.unseal(&message.sender(), message)
    }

    /// Opens a topic for publishing.
    pub fn publisher(&self, topic: &str) -> Result<Publisher> {
        Publisher::open_untyped(&self.core, topic)
    }

    /// As [`Node::publisher`], for samples in an encoding of your own, such as Protocol Buffers.
    /// Subscribers, recordings and other hives are given the schema with them.
    pub fn publisher_with_schema(&self, topic: &str, schema: Schema) -> Result<Publisher> {
        Publisher::open(&self.core, topic, Some(schema))
    }

    /// Opens a topic for publishing values of the struct `T`.
    pub fn typed_publisher<T: Data>(&self, topic: &str) -> Result<TypedPublisher<T>> {
        TypedPublisher::open(&self.core, topic, &T::data_type())
    }

    /// As [`Node::typed_publisher`], for a struct that is known only at run time.
    pub fn dynamic_publisher(&self, topic: &str, of: &DataType) -> Result<TypedPublisher<Datum>> {
        TypedPublisher::open(&self.core, topic, of)
    }

    /// As [`Node::subscribe`], for values of the struct `T`. It fails if a local publisher has another
    /// type.
    pub fn typed_subscriber<T: Data>(&self, topic: &str) -> Result<TypedSubscriber<T>> {
        TypedSubscriber::open(&self.core, topic, &T::data_type())
    }

    /// As [`Node::typed_subscriber`], for a struct that is known only at run time.
    pub fn dynamic_subscriber(&self, topic: &str, of: &DataType) -> Result<TypedSubscriber<Datum>> {
        TypedSubscriber::open(&self.core, topic, of)
    }

    /// Subscribes to what is published on a topic from now on. The topic need not exist yet. A
    /// peer's topic, such as `rover:log`, starts once the subscription has reached that peer.
    pub fn subscribe(&self, topic: &str) -> Result<Subscriber> {
        Subscriber::open(&self.core, topic)
    }

    /// As [`Node::subscribe`], for a recorder that has just learnt of a new topic: it starts at each
    /// publisher's first sample if the ring still has that, and otherwise counts what it has missed.
    pub fn subscribe_from_start(&self, topic: &str) -> Result<Subscriber> {
        Subscriber::open_at(&self.core, topic, Start::First)
    }

    /// Starts to describe a bulk topic, whose frames are never copied. A bulk topic and a plain
    /// topic of the same name are separate.
    #[cfg(feature = "bulk")]
    pub fn bulk(&self, topic: &str) -> crate::BulkTopic {
        crate::BulkTopic::new(&self.core, topic)
    }

    /// Lists the hive's nodes, tables, topics and parameters, and reports when they come and go.
    pub fn directory(&self) -> Result<Directory> {
        Directory::open(&self.core)
    }

    /// The same for what a peer exports to this hive. Only names cross the link.
    pub fn peer_directory(&self, peer: &str) -> Result<Directory> {
        Directory::open_peer(&self.core, peer)
    }

    /// Follows what is live, stale, dead or losing data among the things that a peer exports.
    pub fn peer_health(&self, peer: &str) -> Result<crate::dynamic::PeerHealth> {
        crate::dynamic::PeerHealth::open(&self.core, peer)
    }

    /// Finds out the type of a table, topic or parameter, without reading any data. The time-out is
    /// for a peer's.
    pub fn describe(&self, entry: &Entry, timeout: Duration) -> Result<Description> {
        crate::dynamic::describe(&self.core, entry, timeout)
    }

    /// Follows a table as encoded frames, in order to forward it. It need not exist yet.
    pub fn frame_reader(&self, table: &str) -> Result<FrameReader> {
        FrameReader::open(&self.core, table)
    }

    /// Writes a table from the frames that a [`FrameReader`] has given, wherever that was.
    pub fn mirror_writer(&self, table: &str) -> Result<MirrorWriter> {
        MirrorWriter::open(&self.core, table)
    }

    /// A way to wait on several tables, topics and the inbox at once.
    pub fn waiter(&self) -> Result<Waiter> {
        Waiter::new(&self.core)
    }

    /// A waiter for tokio. Call it within a runtime that has I/O enabled.
    #[cfg(feature = "tokio")]
    pub fn async_waiter(&self) -> Result<crate::AsyncWaiter> {
        crate::AsyncWaiter::new(self.waiter()?)
    }
}
