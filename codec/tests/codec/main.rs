//! The codec through its public interface.

mod arp;
mod classic;
mod deltas;
mod general;
mod leap;
mod lifecycle;
mod link;
mod mutation;
mod packed;
mod repair;
mod stf;
mod support;
mod trajectory;
