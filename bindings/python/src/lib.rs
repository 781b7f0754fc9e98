//! `hivesync._native`. The stubs beside the package document it.

mod bulk;
mod clock;
mod crdt;
mod datum;
mod declared;
mod discovery;
mod errors;
mod events;
mod fields;
mod filter;
mod handle;
mod history;
mod key;
mod log;
mod member;
mod messages;
mod node;
mod params;
mod payload;
mod reader;
mod record;
mod replicator;
mod requests;
mod slot;
mod source;
mod tick;
mod ticks;
mod timer;
mod token;
mod topics;
mod values;
mod writer;

use pyo3::prelude::*;

#[pyfunction]
fn now_ns() -> u64 {
    hivesync::now_ns()
}

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_init]
    fn start(module: &Bound<'_, PyModule>) -> PyResult<()> {
        super::values::load_numpy(module.py())?;
        super::log::start(module)
    }

    #[pymodule_export]
    use super::{
        bulk::{BulkPublisher, BulkSubscriber, Frame, Loan, TypedBulkPublisher},
        clock::SimulatedClock,
        crdt::{GCounter, LwwRegister, OrSet, PnCounter},
        declared::Type,
        discovery::Directory,
        events::{Event, Events, Marker, Receipt, Subscription},
        fields::Field,
        filter::Filter,
        handle::Handle,
        key::SecretKey,
        member::Member,
        messages::{Delivered, Inbox, Message},
        node::Node,
        now_ns,
        params::{Param, Params},
        reader::TableReader,
        replicator::TableReplicator,
        requests::{Exchange, Request},
        source::{Source, Waiter},
        tick::Tick,
        ticks::Ticks,
        timer::Timer,
        token::Token,
        topics::{Publisher, Sample, Subscriber, TypedPublisher},
        writer::{TableWriter, TypedWriter},
    };

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
