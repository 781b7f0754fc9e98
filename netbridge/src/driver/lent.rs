//! What the io_uring driver lends to the kernel for each socket and datagram.

use socket2::{SockAddr, Socket};

use super::Role;
use super::datagram::{Control, Ends, empty_header};

pub(super) struct Entry {
    pub socket: Socket,
    pub role: Role,
    pub queued: Vec<u8>,
    /// The bytes of the one send in flight, and how many of them were already sent.
    pub sending: Vec<u8>,
    pub sent: usize,
    pub is_sending: bool,
    /// Whether its accept, poll or receive is in flight.
    pub is_watched: bool,
    pub is_closed: bool,
}

impl Entry {
    /// Sends what can go at once, unless that would overtake anything.
    #[inline]
    pub fn send_now(&mut self) {
        if self.role == Role::Stream && self.sent == self.sending.len() {
            let sent = super::send_now(&self.socket, &self.queued).unwrap_or(0);
            super::consume(&mut self.queued, sent);
        }
    }
}

pub(super) struct Datagram {
    pub bytes: Vec<u8>,
    /// The id of its socket.
    pub socket: u64,
    pub ends: Ends,
    /// `to` and `control` hold the two ends as the kernel takes them.
    to: SockAddr,
    control: Control,
    vector: libc::iovec,
    pub header: libc::msghdr,
}

impl Datagram {
    /// Boxed, since its header will point to its other fields.
    pub fn empty(socket: u64, ends: Ends) -> Box<Self> {
        Box::new(Self {
            bytes: Vec::new(),
            socket,
            ends,
            to: ends.remote.into(),
            control: Control::default(),
            vector: libc::iovec { iov_base: std::ptr::null_mut(), iov_len: 0 },
            header: empty_header(),
        })
    }

    /// Copies what is to be sent, and points the header at it.
    #[inline]
    pub fn fill(&mut self, socket: u64, ends: Ends, bytes: &[u8]) {
        bytes.clone_into(&mut self.bytes);
        self.socket = socket;
        self.ends = ends;
        self.to = ends.remote.into();
        self.control = Control::from_address(ends.local);
        self.header.msg_control = self.control.bytes().as_ptr().cast_mut().cast();
        self.header.msg_controllen = self.control.bytes().len() as _;
        self.vector =
            libc::iovec { iov_base: self.bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
        self.header.msg_iov = &raw mut self.vector;
        self.header.msg_iovlen = 1;
        self.header.msg_name = self.to.as_ptr().cast_mut().cast();
        self.header.msg_namelen = self.to.len();
    }
}
