//! What a carrier must do.

use std::net::SocketAddr;

use hivesync::Key;

use super::sockets::Sockets;
use crate::driver::Completion;
use crate::hub::Hub;
use crate::transport::Path;
use crate::{Carrier, Peer, Result, Url};

/// Has sockets on the bridge's event loop. Each carrier does, and so does the relay.
pub(crate) trait SocketUser {
    /// Something has happened on one of its sockets. The driver is busy reporting that, so whatever
    /// needs the driver waits for [`SocketUser::poll`], which follows.
    fn on_completion(&mut self, socket: u64, completion: Completion<'_>, hub: &mut Hub, now: u64);

    /// Does what has been put off. Returns whether it has told the hub anything, in which case the
    /// hub may have new actions.
    fn poll(&mut self, sockets: &mut Sockets, hub: &mut Hub, now: u64) -> bool;

    /// When it must be polled even if no socket has news.
    fn poll_at(&self, _now: u64) -> u64 {
        u64::MAX
    }

    /// One of its listening sockets has got its port.
    fn on_listening(&mut self, _address: &Url, _hub: &Hub) -> Result<()> {
        Ok(())
    }

    /// The bridge is stopping.
    fn stop(&mut self, _sockets: &mut Sockets, _hub: &Hub) {}
}

/// Carries out a hub's actions on its own paths, and tells the hub what comes on them.
pub(crate) trait PacketCarrier: SocketUser {
    fn kind(&self) -> Carrier;

    /// Begins to open a path. A later poll or completion tells the hub how that has gone.
    fn dial(&mut self, path: Path, key: Key, url: Url, attempt: usize);

    fn send(&mut self, path: Path, bytes: &[u8], sockets: &mut Sockets);

    /// Sends a datagram that the system must not cut into fragments. Only UDP is asked to.
    fn send_unfragmented(&mut self, _path: Path, _bytes: &[u8], _sockets: &mut Sockets) {}

    /// Sends a dialled path's datagrams to another address. Only UDP is asked to.
    fn redirect(&mut self, _path: Path, _to: SocketAddr) {}

    /// Closes a path, or gives up dialling it.
    fn close(&mut self, path: Path, sockets: &mut Sockets);

    /// Gives the peers to a carrier that has to look for them.
    fn set_peers(&mut self, _peers: &[Peer]) {}
}
