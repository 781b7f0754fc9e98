//! The sockets that take calls, and those that have yet to get their ports.

use std::io;
use std::net::SocketAddr;

use super::{RELAY, Sockets, choose, new_socket, resolve};
use crate::driver::Role;
use crate::hub::Hub;
use crate::listen::{AddressState, BACKLOG, bind, when_port_is_free};
use crate::{Carrier, Config, Error, Event, Result, SECOND, Url};

const RETRY_INTERVAL: u64 = SECOND;

/// An address to listen at.
#[derive(Debug)]
pub(super) struct Listener {
    url: Url,
    address: SocketAddr,
    /// Whether to leave IPv4 to another listener at this port.
    is_only_v6: bool,
    #[cfg(feature = "relay")]
    relay: Option<crate::RelayConfig>,
}

fn failure(url: &Url, cause: io::Error) -> Error {
    Error::Listen { url: url.to_string(), cause }
}

impl Listener {
    fn at(url: &Url) -> Result<Self> {
        let address = resolve(url).and_then(|addresses| choose(&addresses, 0));
        Ok(Self {
            url: url.clone(),
            address: address.map_err(|cause| failure(url, cause))?,
            is_only_v6: false,
            #[cfg(feature = "relay")]
            relay: None,
        })
    }

    fn all_of(config: &Config) -> Result<Vec<Self>> {
        let mut all = config.listen.iter().map(Self::at).collect::<Result<Vec<_>>>()?;
        let port_of = |it: &Self| (it.url.carrier(), it.address.port());
        let ipv4_ports: Vec<_> =
            all.iter().filter(|it| it.address.is_ipv4()).map(port_of).collect();
        for listener in &mut all {
            listener.is_only_v6 =
                listener.address.port() != 0 && ipv4_ports.contains(&port_of(listener));
        }
        #[cfg(feature = "relay")]
        if let Some(relay) = &config.relay {
            all.push(Self { relay: Some(relay.clone()), ..Self::at(&relay.url)? });
        }
        Ok(all)
    }

    fn is_relay(&self) -> bool {
        #[cfg(feature = "relay")]
        return self.relay.is_some();
        #[cfg(not(feature = "relay"))]
        false
    }
}

impl Sockets {
    /// Begins to listen at each of the configuration's addresses.
    pub fn listen(&mut self, config: &Config, hub: &mut Hub) -> Result<()> {
        for listener in Listener::all_of(config)? {
            match when_port_is_free(|| self.open(&listener)) {
                Ok(bound) => self.serve(listener, bound, hub)?,
                Err(cause) if config.retries_listening => {
                    let reason = failure(&listener.url, cause).to_string();
                    let address = listener.url.clone();
                    hub.shared.events.push(Event::NotListening { address, reason });
                    self.unbound.push(listener);
                }
                Err(cause) => return Err(failure(&listener.url, cause)),
            }
        }
        Ok(())
    }

    /// Tries those again that have had no port, if it is time to.
    #[cold]
    pub(super) fn retry_listening(&mut self, hub: &mut Hub, now: u64) {
        if now < self.rebind_at {
            return;
        }
        self.rebind_at = now + RETRY_INTERVAL;
        for listener in std::mem::take(&mut self.unbound) {
            let Ok(bound) = self.open(&listener) else {
                self.unbound.push(listener);
                continue;
            };
            let address = bound.0.clone();
            let event = match self.serve(listener, bound, hub) {
                Ok(()) => Event::Listening { address },
                Err(error) => Event::NotListening { address, reason: error.to_string() },
            };
            hub.shared.events.push(event);
        }
    }

    /// Returns the address that it has got.
    fn open(&mut self, listener: &Listener) -> io::Result<(Url, AddressState)> {
        let (address, carrier) = (listener.address, listener.url.carrier());
        let is_tcp = carrier == Carrier::Tcp;
        let socket = new_socket(carrier, address)?;
        if address.is_ipv6() {
            socket.set_only_v6(listener.is_only_v6)?;
        }
        // So that a restart need not wait for old connections. On UDP it would let two share a port.
        socket.set_reuse_address(is_tcp)?;
        if listener.is_relay() {
            // Or the kernel would hold megabytes for each client that does not read.
            socket.set_send_buffer_size(64 << 10)?;
        }
        let state = bind(&socket, address)?;
        if is_tcp {
            socket.listen(BACKLOG)?;
        }
        let bound = socket.local_addr()?.as_socket().unwrap_or(address);
        let role = if is_tcp { Role::Listener } else { Role::Datagrams };
        self.add(socket, role, if listener.is_relay() { RELAY } else { 0 })?;
        Ok((Url::new(carrier, bound), state))
    }

    /// Puts a listener that has got its port to use.
    fn serve(
        &mut self,
        listener: Listener,
        bound: (Url, AddressState),
        hub: &mut Hub,
    ) -> Result<()> {
        let (address, state) = bound;
        if state == AddressState::Awaited {
            hub.shared.events.push(Event::AddressAwaited { address: listener.url });
        }
        #[cfg(feature = "relay")]
        if let Some(relay) = listener.relay {
            return self.start_relay(relay, address, hub);
        }
        self.addresses.push(address);
        Ok(())
    }
}
