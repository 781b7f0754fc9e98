//! The codec through its public interface.

mod arp;
mod classic;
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
