//! The C interface. Doc comments here become the header's, which also has the terms that make every
//! function safe to call: pointers are null or valid, and a handle is used by one thread at a time.

#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]

mod fields;
#[cfg(test)]
mod header;
mod messages;
mod node;
mod pointers;
mod reader;
mod requests;
mod status;
mod topics;
mod waiter;
mod writer;
