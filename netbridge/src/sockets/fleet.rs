//! Zenoh's threads wake the bridge through a socket, so that no driver needs to know of them.

use hivesync::Key;
use socket2::{Domain, Socket, Type};

use super::Sockets;
use crate::driver::Role;
use crate::fleet::Wires;
use crate::{Result, ZenohConfig};

pub(crate) struct Fleet {
    pub wires: Wires,
    pub(super) doorbell: u64,
}

impl Sockets {
    pub fn join_fleet(&mut self, config: ZenohConfig, key: Key) -> Result<&mut Wires> {
        let (ours, theirs) = Socket::pair(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        let doorbell = self.add(ours, Role::Stream, 0)?;
        let wires = Wires::start(config, key, theirs)?;
        Ok(&mut self.fleet.insert(Fleet { wires, doorbell }).wires)
    }
}
