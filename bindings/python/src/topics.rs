//! Topics.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;
use std::sync::Arc;

use hivesync::PublisherInfo;
use hivesync::data::Datum;
use hivesync::dynamic::SampleDecoder;
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::datum::{from_datum, to_datum};
use crate::declared::Declared;
use crate::errors::{invalid, raise};
use crate::handle::Handle;
use crate::payload::bytes_of;
use crate::record::{self, Reduced};
use crate::slot::Slot;
use crate::source::{Readable, Source, delegate};

/// Publishes to a topic. It never waits for a subscriber.
#[pyclass(module = "hivesync", frozen, extends = Handle)]
#[derive(Debug)]
pub struct Publisher(pub Arc<Slot<hivesync::Publisher>>);

#[pymethods]
impl Publisher {
    #[pyo3(signature = (payload, time_ns = None))]
    fn publish(&self, payload: &Bound<'_, PyAny>, time_ns: Option<i64>) -> PyResult<()> {
        let bytes = bytes_of(payload)?;
        let bytes = bytes.as_bytes();
        self.0.quickly(payload.py(), |publisher| match time_ns {
            Some(time_ns) => publisher.publish_at(bytes, time_ns),
            None => publisher.publish(bytes),
        })
    }

    #[getter]
    fn subscribers(&self, py: Python<'_>) -> PyResult<usize> {
        self.0.quickly(py, |publisher| Ok(publisher.subscribers()))
    }
}

/// Publishes the values of a dataclass.
#[pyclass(module = "hivesync", frozen, generic, extends = Handle)]
#[derive(Debug)]
pub struct TypedPublisher(pub Arc<Slot<hivesync::TypedPublisher<Datum>>>);

#[pymethods]
impl TypedPublisher {
    #[pyo3(signature = (value, time_ns = None))]
    fn publish(&self, value: &Bound<'_, PyAny>, time_ns: Option<i64>) -> PyResult<()> {
        let datum = to_datum(value)?;
        self.0.quickly(value.py(), |publisher| publisher.publish_any(&datum, time_ns))
    }

    #[getter]
    fn subscribers(&self, py: Python<'_>) -> PyResult<usize> {
        self.0.quickly(py, |publisher| Ok(publisher.subscribers()))
    }
}

/// What a subscriber shares with its samples or frames, which are decoded when their value is asked for.
#[derive(Debug)]
pub struct Decoding {
    decoder: Mutex<SampleDecoder>,
    declared: Option<Arc<Declared>>,
}

impl Decoding {
    /// It fails if one of the live `publishers` does not have the declared type.
    pub fn new(
        topic: &str,
        declared: Option<Arc<Declared>>,
        publishers: &[PublisherInfo],
    ) -> hivesync::Result<Arc<Self>> {
        let decoder = match &declared {
            Some(declared) => SampleDecoder::with_type(topic, declared.data_type())?,
            None => SampleDecoder::new(topic),
        };
        if declared.is_some() {
            decoder.check(publishers)?;
        }
        Ok(Arc::new(Self { decoder: decoder.into(), declared }))
    }

    fn decode(&self, publisher: Option<&PublisherInfo>, bytes: &[u8]) -> hivesync::Result<Datum> {
        let mut datum = Datum::default();
        self.decoder.lock().decode(publisher, bytes, &mut datum).map(|()| datum)
    }

    /// A frame's value with its `data` empty, and where that lies in the frame.
    pub fn decode_frame(&self, frame: &hivesync::Frame) -> hivesync::Result<(Datum, Range<usize>)> {
        let mut datum = Datum::default();
        let data = self.decoder.lock().decode_without_data(frame.publisher(), frame, &mut datum)?;
        Ok((datum, data))
    }

    pub fn is_typed(&self) -> bool {
        self.declared.is_some()
    }

    /// The subscriber's own class, if it has declared one.
    pub fn build<'py>(&self, plain: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        match &self.declared {
            Some(declared) => declared.build_from_plain(plain),
            None => Ok(plain),
        }
    }
}

/// A topic's sample, and how many were lost before it.
#[pyclass(module = "hivesync", frozen, generic, eq)]
#[derive(Debug)]
pub struct Sample {
    #[pyo3(get)]
    payload: Vec<u8>,
    #[pyo3(get)]
    missed: u64,
    #[pyo3(get)]
    time_ns: Option<i64>,
    #[pyo3(get)]
    sequence: Option<u64>,
    #[pyo3(get)]
    publisher: Option<String>,
    /// None for a sample that Python code has made.
    origin: Option<(Arc<Decoding>, Option<PublisherInfo>)>,
    /// Set for a typed subscriber, whose `recv` must fail if the sample does not match.
    decoded: Option<Datum>,
}

/// As in the first release, whose samples had only these.
impl PartialEq for Sample {
    fn eq(&self, other: &Self) -> bool {
        (&self.payload, self.missed) == (&other.payload, other.missed)
    }
}

impl Sample {
    const FIELDS: &[&str] = &["payload", "missed", "time_ns", "sequence", "publisher"];

    fn copy(sample: hivesync::Sample<'_>, decoding: &Arc<Decoding>) -> hivesync::Result<Self> {
        let decoded = decoding.is_typed().then(|| decoding.decode(sample.publisher(), &sample));
        Ok(Self {
            payload: sample.to_vec(),
            missed: sample.missed(),
            time_ns: Some(sample.time_ns()),
            sequence: Some(sample.sequence()),
            publisher: sample.publisher().map(|publisher| publisher.node().into()),
            origin: Some((decoding.clone(), sample.publisher().cloned())),
            decoded: decoded.transpose()?,
        })
    }
}

#[pymethods]
impl Sample {
    #[new]
    #[pyo3(signature = (payload, missed = 0, *, time_ns = None, sequence = None, publisher = None))]
    fn new(
        payload: &[u8],
        missed: u64,
        time_ns: Option<i64>,
        sequence: Option<u64>,
        publisher: Option<String>,
    ) -> Self {
        Self {
            payload: payload.into(),
            missed,
            time_ns,
            sequence,
            publisher,
            origin: None,
            decoded: None,
        }
    }

    #[getter]
    fn value<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let Some((decoding, publisher)) = &self.origin else {
            return Err(invalid("a copy of a sample has no schema; copy its value"));
        };
        let plain = match &self.decoded {
            Some(datum) => from_datum(py, datum),
            None => {
                from_datum(py, &decoding.decode(publisher.as_ref(), &self.payload).map_err(raise)?)
            }
        };
        decoding.build(plain?)
    }

    fn __hash__(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::new().hash_one((&self.payload, self.missed))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        record::reduce(this, Self::FIELDS)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        record::repr(this, Self::FIELDS)
    }
}

/// A subscriber of a plain or a bulk topic, and how it decodes.
#[derive(Debug)]
pub struct Subscribing<S> {
    pub subscriber: S,
    pub decoding: Arc<Decoding>,
}

impl<S: hivesync::Source + std::fmt::Debug + 'static> Readable for Subscribing<S> {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        &mut self.subscriber
    }
}

/// Receives a topic's samples.
#[pyclass(module = "hivesync", frozen, extends = Source)]
#[derive(Debug)]
pub struct Subscriber(pub Arc<Slot<Subscribing<hivesync::Subscriber>>>);

#[pymethods]
impl Subscriber {
    #[pyo3(signature = (timeout = None))]
    fn recv(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Sample> {
        self.0.wait(py, timeout, |it, turn| Sample::copy(it.subscriber.recv(turn)?, &it.decoding))
    }

    fn try_recv(&self, py: Python<'_>) -> PyResult<Option<Sample>> {
        self.0.quickly(py, |it| {
            it.subscriber.try_recv()?.map(|sample| Sample::copy(sample, &it.decoding)).transpose()
        })
    }

    #[pyo3(signature = (timeout = None))]
    fn recv_async<'py>(
        this: &Bound<'py, Self>,
        timeout: Option<f64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        delegate(this.py(), "read", (this, timeout))
    }
}
