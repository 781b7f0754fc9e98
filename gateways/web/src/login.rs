//! A client's first message, and the places that clients hold.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use serde::Deserialize;

use crate::access::{Access, Challenge, random_text};
use crate::failure::{Code, Result};
use crate::json::Base64;
use crate::limits::MAX_CLIENTS;
use crate::rights::Rights;

#[derive(Debug, Deserialize)]
pub struct Hello {
    secret: Option<String>,
    token: Option<String>,
    proof: Option<Base64>,
    /// The name that it wants for its node.
    name: Option<String>,
    /// The session that it had before its connection broke.
    replaces: Option<String>,
}

/// The live sessions by their ids, each with the flag that ends it.
#[derive(Debug, Clone, Default)]
pub struct Sessions(Arc<Mutex<HashMap<String, Arc<AtomicBool>>>>);

/// A client that has logged in. It holds one of the gateway's places until it is dropped.
#[derive(Debug)]
pub struct Client {
    pub id: String,
    pub rights: Rights,
    pub name: Option<String>,
    /// The random token, if the client has shown a ticket for it.
    pub redeemed: Option<String>,
    is_replaced: Arc<AtomicBool>,
    sessions: Sessions,
}

impl Sessions {
    pub fn log_in(&self, hello: Hello, access: &Access, challenge: &Challenge) -> Result<Client> {
        let redeemed = hello.secret.as_deref().and_then(|shown| access.redeem(shown));
        let rights = match (redeemed.or(hello.secret.as_deref()), hello.token.zip(hello.proof)) {
            (_, Some((token, proof))) => access.check_token(&token, &proof.0, challenge)?,
            (Some(secret), None) => access.check_secret(secret)?,
            (None, None) => return Err(access.wrong_credentials()),
        };
        if let Some(name) = &hello.name {
            rights.check_node(name, "join")?;
        }

        let mut sessions = self.0.lock();
        // The gateway may not have noticed yet that the old connection is dead.
        if let Some(old) = hello.replaces.and_then(|id| sessions.get(&id)) {
            old.store(true, Relaxed);
        }
        if sessions.len() >= MAX_CLIENTS {
            let problem = format!("the gateway has its limit of {MAX_CLIENTS} clients; close one");
            return Err(Code::Busy.because(problem));
        }
        let id = random_text();
        Ok(Client {
            is_replaced: sessions.entry(id.clone()).or_default().clone(),
            id,
            rights,
            name: hello.name,
            redeemed: redeemed.map(Into::into),
            sessions: self.clone(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }
}

impl Client {
    pub fn is_replaced(&self) -> bool {
        self.is_replaced.load(Relaxed)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.sessions.0.lock().remove(&self.id);
    }
}
