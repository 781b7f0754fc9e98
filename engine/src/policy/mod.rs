//! Features that are built on tables and messages. Each is a state machine that is given the time,
//! with a handle that connects it to the hive. So each works the same within a hive and across a
//! bridge.
//!
//! | Policy | For | A node chooses it with | Feature |
//! |---|---|---|---|
//! | [`presence`] | Who is there, and what they can do | `capabilities` | |
//! | `requests` | Requests, streams, beliefs and goals | `requests` | `requests` |
//! | [`relay`] | Contacts and rate limits | `message_filter` | |
//! | | Admission, relaying and sealing | | `relay` |
//! | `hello` | Copies of big tables that rarely change | `requests` | `requests` |
//! | `outbox` | Messages that wait on disk for their receiver | | `requests` |
//! | `events` | What must be attributable, and must survive | | `events`, `store` |
//! | `codebook` | Short references to sentences that hives have agreed on | | `events` |
//! | [`tokens`] | What a trusted root has allowed a key | | |

#[cfg(feature = "events")]
pub mod codebook;
#[cfg(feature = "events")]
pub mod events;
#[cfg(feature = "requests")]
pub mod hello;
#[cfg(feature = "requests")]
pub mod outbox;
pub mod presence;
pub mod relay;
#[cfg(feature = "requests")]
pub mod requests;
pub mod tokens;
