//! Camera frames and point clouds, with no copy.
//!
//! iceoryx2 carries the frames. A control block in the hive adds what iceoryx2 lacks: a wait queue
//! that works with other sources, counts that reveal losses, and a way for the bridge to see
//! subscribers.

mod mirror;
mod publisher;
mod subscriber;
mod trailer;
mod typed;

use std::fmt::Write;
use std::sync::Arc;

use hivesync_codec::data::{Data, DataType, Datum, Schema};
use hivesync_shm::bulk::{DEFAULT_FRAMES, MAX_DEPTH, Service};
use hivesync_shm::hive::{ControlBlock, FileName};

pub use mirror::BulkMirror;
pub use publisher::{BulkPublisher, Loan};
pub use subscriber::{BulkSubscriber, Frame};
pub use typed::{TypedBulkPublisher, TypedBulkSubscriber, TypedFrame};

use crate::membership::Core;
use crate::name::NameKind;
use crate::{Error, Result};

/// Describes a bulk topic. [`Node::bulk`](crate::Node::bulk) makes one.
///
/// ```
/// # use std::time::Duration;
/// # let hive = hivesync_testkit::TestHive::new();
/// # let (driver, detector) = (hive.join("driver"), hive.join("detector"));
/// let mut frames = detector.bulk("camera/front").subscribe()?;
///
/// let mut camera = driver.bulk("camera/front").publisher(1920 * 1080 * 3)?;
/// let mut image = camera.loan(1920 * 1080 * 3)?;
/// image.fill(7); // written where the subscribers will read it
/// image.publish()?;
///
/// assert_eq!(frames.recv(Duration::from_secs(60))?[0], 7);
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct BulkTopic {
    core: Arc<Core>,
    topic: String,
    service: Option<String>,
    schema: Option<Schema>,
    depth: usize,
    frames: usize,
}

impl BulkTopic {
    pub(crate) fn new(core: &Arc<Core>, topic: &str) -> Self {
        Self {
            core: core.clone(),
            topic: topic.into(),
            service: None,
            schema: None,
            depth: 2,
            frames: DEFAULT_FRAMES,
        }
    }

    /// Uses the iceoryx2 service of this name, such as an existing program's. Give it at both ends.
    pub fn service(self, name: &str) -> Self {
        Self { service: Some(name.into()), ..self }
    }

    /// Says what a publisher's frames are, in any encoding. Each then also carries its source time,
    /// its sequence number and its publisher.
    pub fn schema(self, schema: Schema) -> Self {
        Self { schema: Some(schema), ..self }
    }

    /// How many frames of each publisher may wait for the subscriber before the oldest is dropped.
    /// It is from 1, which keeps only the newest, to 4. The default is 2.
    pub fn depth(self, depth: usize) -> Self {
        Self { depth, ..self }
    }

    /// How many frames a publisher's pool starts with: 6 by default, or as many as there is room
    /// for. A pool that runs out doubles in size, which delays that one loan. A process that calls
    /// `mlockall` allocates every frame of the pools that it uses.
    pub fn frames(self, frames: usize) -> Self {
        Self { frames, ..self }
    }

    /// The name of the topic's iceoryx2 service, which is `hivesync/HIVE/TOPIC` by default. HIVE is
    /// the hive's name, or a hash of its path if it has none. These are taken from where the hive
    /// was created, so they are the same in a container that has it mounted elsewhere.
    pub fn service_name(&self) -> String {
        if let Some(name) = &self.service {
            return name.clone();
        }
        let origin = self.core.member.hive().origin();
        let hive = match NameKind::Hive.check(&origin.name) {
            Ok(()) => origin.name,
            Err(_) => format!("@{:016x}", origin.path_hash),
        };
        // iceoryx2 takes only ASCII.
        format!("hivesync/{hive}/{}", self.topic).bytes().fold(String::new(), |mut name, byte| {
            let _ = if byte.is_ascii() {
                name.write_char(byte.into())
            } else {
                write!(name, "%{byte:02X}")
            };
            name
        })
    }

    fn open(&self) -> Result<(ControlBlock, Service)> {
        let control = ControlBlock::open(&self.core.member, FileName::Bulk(self.topic.clone()))?;
        let service = Service::open(&control, &self.service_name())?;
        Ok((control, service))
    }

    /// Opens it for publishing frames of up to `max_bytes`.
    pub fn publisher(self, max_bytes: usize) -> Result<BulkPublisher> {
        NameKind::Topic.check(&self.topic)?;
        Error::check_size("a bulk topic's frame", max_bytes, crate::limits::MAX_FRAME_BYTES)?;
        BulkPublisher::open(&self, max_bytes)
    }

    /// Opens it for publishing values of the struct `T`, whose `data` has up to `max_bytes`.
    ///
    /// ```
    /// # use std::time::Duration;
    /// use hivesync::data::Image;
    ///
    /// # let hive = hivesync_testkit::TestHive::new();
    /// # let (driver, detector) = (hive.join("driver"), hive.join("detector"));
    /// let mut images = detector.bulk("camera/front").typed_subscriber::<Image>()?;
    ///
    /// let image = Image::new(640, 480, "rgb8").expect("the encoding is known");
    /// let mut camera = driver.bulk("camera/front").typed_publisher::<Image>(image.data_len())?;
    /// let mut pixels = camera.loan(&image, image.data_len())?;
    /// pixels.fill(7);
    /// pixels.publish()?;
    ///
    /// let image = images.recv(Duration::from_secs(60))?;
    /// assert_eq!((image.width, image.data()[0]), (640, 7));
    /// # Ok::<(), hivesync::Error>(())
    /// ```
    pub fn typed_publisher<T: Data>(self, max_bytes: usize) -> Result<TypedBulkPublisher<T>> {
        TypedBulkPublisher::open(self, &T::data_type(), max_bytes)
    }

    /// As [`BulkTopic::typed_publisher`], for a struct that is known only at run time.
    pub fn dynamic_publisher(
        self,
        data_type: &DataType,
        max_bytes: usize,
    ) -> Result<TypedBulkPublisher<Datum>> {
        TypedBulkPublisher::open(self, data_type, max_bytes)
    }

    /// Subscribes to the frames as the struct `T`. It fails if a local publisher has another type.
    pub fn typed_subscriber<T: Data>(self) -> Result<TypedBulkSubscriber<T>> {
        TypedBulkSubscriber::open(self, &T::data_type())
    }

    /// As [`BulkTopic::typed_subscriber`], for a struct that is known only at run time.
    pub fn dynamic_subscriber(self, data_type: &DataType) -> Result<TypedBulkSubscriber<Datum>> {
        TypedBulkSubscriber::open(self, data_type)
    }

    /// Subscribes to the frames from now on. The topic need not exist yet, and may be a peer's.
    pub fn subscribe(self) -> Result<BulkSubscriber> {
        if !(1..=MAX_DEPTH).contains(&self.depth) {
            return Err(Error::Misuse("a bulk subscriber's depth is from 1 to 4"));
        }
        BulkSubscriber::open(&self, NameKind::Topic.check_anywhere(&self.topic)?)
    }
}
