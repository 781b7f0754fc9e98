//! What ROS 2 does on top of DDS. No other module of this crate knows the DDS library.
//!
//! A *message* here is always whole CDR, with its four bytes of header.

mod endpoints;
mod graph;
mod guid;
mod node_info;
mod pacing;
mod participant;
mod qos;
mod service;

use anyhow::Result;
use hivesync::data::{Data, Plan, cdr};

pub use self::endpoints::{Arrival, MATCHING_TIME, Reader, Writer};
pub use self::graph::{Endpoint, Graph, Topic};
pub use self::guid::Guid;
pub use self::node_info::NodeAnnouncer;
pub use self::participant::Participant;
pub use self::qos::Qos;
pub use self::service::{Caller, Client, Server, Service};

fn plan_of<T: Data>() -> Result<Plan> {
    let data_type = T::data_type();
    Ok(Plan::between("", &data_type, &data_type)?)
}

pub fn encode<T: Data>(value: &T) -> Result<Vec<u8>> {
    Ok(cdr::to_vec(value, &plan_of::<T>()?)?)
}

pub fn decode<T: Data>(message: &[u8]) -> Result<T> {
    let mut value = T::empty();
    cdr::from_bytes(message, &mut value, &plan_of::<T>()?)?;
    Ok(value)
}
