//! Decodes typed samples, each by the schema of its own publisher.

use std::ops::Range;
use std::sync::Arc;

use hivesync_codec::data::cdr::{CdrReader, Scratch};
use hivesync_codec::data::{DataType, Decode, FieldSpec, Plan};

use super::publisher_info::{PublisherInfo, RecentPublishers};
use crate::{Error, FormatError, Result};

type Planned = std::result::Result<Plan, FormatError>;

/// Decodes the samples or frames of one topic, for programs that learn its type at run time.
///
/// ```
/// # use std::time::Duration;
/// use hivesync::data::{Datum, Point};
///
/// # let hive = hivesync_testkit::TestHive::new();
/// # let node = hive.join("viewer");
/// let mut subscriber = node.subscribe("goal")?;
/// let mut decoder = hivesync::dynamic::SampleDecoder::new("goal");
/// # node.typed_publisher::<Point>("goal")?.publish(&Point { x: 1.5, y: 0.0, z: 0.0 })?;
/// let sample = subscriber.recv(Duration::from_secs(60))?;
/// let mut value = Datum::default();
/// decoder.decode(sample.publisher(), &sample, &mut value)?;
/// assert_eq!(value.to_string(), "{x:1.5,y:0,z:0}");
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct SampleDecoder {
    topic: Arc<str>,
    declared: Option<DataType>,
    plans: RecentPublishers<Planned>,
    scratch: Scratch,
}

fn no_schema() -> FormatError {
    let problem = "its publisher has given no schema, or an older bridge has carried it; \
                   subscribe to its bytes, or give the publisher a type";
    FormatError::BadSchema(problem.into())
}

impl SampleDecoder {
    /// A decoder that gives each sample the type that its publisher has declared.
    pub fn new(topic: &str) -> Self {
        let plans = RecentPublishers::default();
        Self { topic: topic.into(), declared: None, plans, scratch: Scratch::default() }
    }

    /// A decoder that gives each sample this type, whose fields must match by name.
    pub fn with_type(topic: &str, declared: &DataType) -> Result<Self> {
        FieldSpec::of("sample", declared.clone()).check()?;
        Ok(Self { declared: Some(declared.clone()), ..Self::new(topic) })
    }

    #[cold]
    fn plan_for(&self, publisher: &PublisherInfo) -> Planned {
        let stored = publisher.schema().ok_or_else(no_schema)?.data_type()?.into();
        Plan::between("", self.declared.as_ref().unwrap_or(&stored), &stored)
    }

    /// Fails if one of these publishers has another type.
    pub fn check(&self, publishers: &[PublisherInfo]) -> Result<()> {
        let checked = publishers.iter().try_for_each(|it| self.plan_for(it).map(drop));
        checked.map_err(|cause| Error::about(&self.topic, cause))
    }

    #[inline]
    fn read(
        &mut self,
        publisher: Option<&PublisherInfo>,
        bytes: &[u8],
        value: &mut impl Decode,
        leaves_data: bool,
    ) -> std::result::Result<Range<usize>, FormatError> {
        let publisher = publisher.ok_or_else(no_schema)?;
        let is_wanted = |known: &PublisherInfo, _: &Planned| known.id() == publisher.id();
        if self.plans.find(is_wanted).is_none() {
            self.plans.add(publisher.clone(), self.plan_for(publisher));
        }
        let (_, planned) = self.plans.find(is_wanted).ok_or_else(no_schema)?;
        let plan = planned.as_ref().map_err(Clone::clone)?;
        let mut reader = CdrReader::new(bytes, &mut self.scratch)?;
        if leaves_data {
            reader = reader.leaving_bulk_data();
        }
        value.decode(&mut reader, plan).map(|()| reader.bulk_data())
    }

    /// Reads the bytes of a sample or a frame into `value`.
    #[inline]
    pub fn decode(
        &mut self,
        publisher: Option<&PublisherInfo>,
        bytes: &[u8],
        value: &mut impl Decode,
    ) -> Result<()> {
        let read = self.read(publisher, bytes, value, false);
        read.map(drop).map_err(|cause| Error::about(&self.topic, cause))
    }

    /// As [`SampleDecoder::decode`], but a member `data` that is bytes, such as an image's pixels, is
    /// not copied. It is read as empty, and this returns where it lies in `bytes`.
    #[inline]
    pub fn decode_without_data(
        &mut self,
        publisher: Option<&PublisherInfo>,
        bytes: &[u8],
        value: &mut impl Decode,
    ) -> Result<Range<usize>> {
        self.read(publisher, bytes, value, true).map_err(|cause| Error::about(&self.topic, cause))
    }
}
