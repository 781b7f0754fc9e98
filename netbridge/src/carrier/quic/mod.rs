//! QUIC as a carrier, on iroh. It runs on a thread of its own, which is the only one with tokio.
//!
//! | File | Job |
//! |---|---|
//! | `calls`, `mailbox` | The bridge's side, and how news reaches it |
//! | `runner`, `endpoint` | The thread, and iroh's endpoint on it |
//! | `dial`, `answer`, `resumption` | A connection until its keys are known |
//! | `names`, `places` | Looking hosts up, and bounding the callers |
//! | `link`, `streams`, `gauge` | A connection from then on, and how much waits in it |
//! | `controller` | How fast QUIC may send |
//! | `relay`, `relay_ports`, `home`, `tls` | A relay, a bridge's use of one, and the trust between them |
//! | `dht` | Publishing and finding addresses |

mod answer;
mod calls;
mod config;
mod context;
mod controller;
mod dht;
mod dial;
mod endpoint;
mod gauge;
mod home;
mod keys;
mod link;
mod mailbox;
mod names;
mod places;
mod problems;
mod relay;
mod relay_ports;
mod resumption;
mod runner;
mod streams;
mod threads;
mod tls;

pub(super) use calls::QuicCarrier;
pub use config::{QuicConfig, QuicRelayUrl};
pub use relay::{QuicRelay, QuicRelayConfig};
