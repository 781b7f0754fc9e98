//! The keying material that greetings are bound to, and how a session hands some on to the next.
//!
//! TLS exports nothing until its handshake is done. So each link also exports material for the
//! next one, with which the listener can greet in its answer to the first packet.

use std::collections::HashMap;
use std::sync::Mutex;

use hivesync::Key;
use iroh::endpoint::Connection;

use super::keys::key_of;
use super::mailbox::lock;
use crate::limits::MAX_PEERS;
use crate::transport::quic::News;

/// The first byte of the control stream: the greetings are bound to this session, or to the one
/// whose name follows. The listener answers the latter with one of these too.
pub(super) const FRESH: u8 = 0;
pub(super) const RESUMED: u8 = 1;

pub(super) type Name = [u8; 16];

/// What a session leaves for the next.
pub(super) struct Legacy {
    pub name: Name,
    pub binding: [u8; 32],
}

fn export<const N: usize>(connection: &Connection, purpose: &str) -> Result<[u8; N], News> {
    let mut material = [0; N];
    connection
        .export_keying_material(&mut material, b"EXPORTER-hivesync", purpose.as_bytes())
        .map_err(|_| News::Failed("TLS has exported no keying material".into()))?;
    Ok(material)
}

pub(super) fn binding(connection: &Connection) -> Result<[u8; 32], News> {
    export(connection, "this link")
}

/// One for each peer, and each is used once.
#[derive(Default)]
pub(super) struct Legacies(Mutex<HashMap<Key, Legacy>>);

impl Legacies {
    pub fn keep(&self, connection: &Connection) -> Result<(), News> {
        let name = export(connection, "name")?;
        let binding = export(connection, "next link")?;
        let mut all = lock(&self.0);
        // Only former peers can have filled it.
        if all.len() > MAX_PEERS {
            all.clear();
        }
        all.insert(key_of(connection.remote_id()), Legacy { name, binding });
        Ok(())
    }

    pub fn name(&self, key: Key) -> Option<Name> {
        Some(lock(&self.0).get(&key)?.name)
    }

    pub fn take(&self, key: Key, name: &Name) -> Option<[u8; 32]> {
        let mut all = lock(&self.0);
        all.get(&key).filter(|legacy| legacy.name == *name)?;
        Some(all.remove(&key)?.binding)
    }
}
