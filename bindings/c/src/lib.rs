//! The C interface. Doc comments here become the header's, which also has the terms that make every
//! function safe to call: pointers are null or valid, and a handle is used by one thread at a time.

#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]

mod bulk;
mod clock;
mod discovery;
mod events;
mod fields;
#[cfg(test)]
mod header;
mod history;
mod layout;
mod messages;
mod node;
mod params;
mod pointers;
mod presence;
mod reader;
mod requests;
mod schema;
mod simulated_clock;
mod stamp;
mod status;
mod topics;
mod typed_range;
mod typed_tables;
mod typed_topics;
mod types;
mod waiter;
mod writer;
