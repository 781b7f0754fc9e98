//! Rules laid over tables and messages. Each is a state machine that is given the time, under a
//! handle that gives it the hive, so each works alike within a hive and across a bridge.
//!
//! | Policy | For | A node chooses it with | Feature |
//! |---|---|---|---|
//! | [`presence`] | Who is there, and what they can do | `capabilities` | |
//! | | Requests, streams, beliefs and goals | `requests` | `requests` |
//! | [`relay`] | Contacts and rate limits | `screen` | |
//! | | Admission, relaying and sealing | | `relay` |
//! | `hello` | Copies of big tables that rarely change | `requests` | `requests` |
//! | `events` | What must be attributable, and must survive | | `events`, `store` |
//! | [`tokens`] | What a trusted root has allowed a key | | |

#[cfg(feature = "events")]
pub mod events;
#[cfg(feature = "requests")]
pub mod hello;
pub mod presence;
pub mod relay;
pub mod tokens;
