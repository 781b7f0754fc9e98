//! The codec through its public interface.

mod arp;
mod classic;
mod lifecycle;
mod mutation;
mod packed;
mod support;
