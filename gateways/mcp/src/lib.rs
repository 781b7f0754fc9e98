//! Offers a hive to a language-model agent, as tools of the Model Context Protocol (MCP).
//! `docs/agents.md` is its manual.

#![forbid(unsafe_code)]

mod access;
mod answer;
mod input;
mod permissions;
mod server;
mod tools;

pub use access::Access;
pub use permissions::Permissions;
pub use server::serve_stdio;
