//! An ARP relay over WebSocket. The rules are the engine's relay policy; this gives it sockets,
//! and a way to and from the hive.

mod config;
mod hive_side;
mod listener;
mod sockets;
mod upgrade;
pub(crate) mod websocket;

pub use config::RelayConfig;
pub(crate) use sockets::RelaySockets;
