//! Sends and receives datagrams with both of their addresses, as ip(7) and ipv6(7) describe.

#![allow(unsafe_code)]

use std::io::{self, IoSlice};
use std::mem::offset_of;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::ptr;

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo};
use socket2::{MsgHdr, SockAddr, SockAddrStorage, Socket};

const HEADER_BYTES: usize = size_of::<cmsghdr>();
/// Room for the one control message that is asked for, with its padding.
pub(super) const CONTROL_BYTES: usize =
    (HEADER_BYTES + size_of::<in6_pktinfo>()).next_multiple_of(size_of::<usize>());

/// A datagram's addresses.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ends {
    pub remote: SocketAddr,
    /// This host's, of the same family. None leaves it to the system.
    pub local: Option<IpAddr>,
}

/// A control message's bytes, aligned as its header is.
#[derive(Debug)]
#[repr(C, align(8))]
pub(super) struct Control {
    bytes: [u8; CONTROL_BYTES],
    len: usize,
}

impl Default for Control {
    fn default() -> Self {
        Self { bytes: [0; CONTROL_BYTES], len: 0 }
    }
}

impl Control {
    /// Makes a datagram leave from `local`. The interface is left to the routes.
    pub fn from_address(local: Option<IpAddr>) -> Self {
        let mut control = Self::default();
        let mut put = |at: usize, bytes: &[u8]| {
            control.bytes[at..at + bytes.len()].copy_from_slice(bytes);
        };
        let (level, kind, body_bytes) = match local {
            None => return control,
            Some(IpAddr::V4(local)) => {
                put(HEADER_BYTES + offset_of!(in_pktinfo, ipi_spec_dst), &local.octets());
                (libc::IPPROTO_IP, libc::IP_PKTINFO, size_of::<in_pktinfo>())
            }
            Some(IpAddr::V6(local)) => {
                put(HEADER_BYTES + offset_of!(in6_pktinfo, ipi6_addr), &local.octets());
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, size_of::<in6_pktinfo>())
            }
        };
        // The kernel's header starts with its length as a `size_t`, whatever the C library says.
        put(0, &(HEADER_BYTES + body_bytes).to_ne_bytes());
        put(offset_of!(cmsghdr, cmsg_level), &level.to_ne_bytes());
        put(offset_of!(cmsghdr, cmsg_type), &kind.to_ne_bytes());
        control.len = HEADER_BYTES + body_bytes;
        control
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

pub(super) fn empty_header() -> libc::msghdr {
    // SAFETY: it is plain data, for which all zeros are valid.
    unsafe { std::mem::zeroed() }
}

pub(super) fn address(name: &[u8]) -> Option<SocketAddr> {
    let mut storage = SockAddrStorage::zeroed();
    let len = name.len().min(storage.size_of() as usize);
    // SAFETY: the storage has room for `len` bytes, and the kernel wrote them as an address.
    unsafe {
        let start = ptr::from_mut(storage.view_as::<libc::sockaddr_storage>());
        ptr::copy_nonoverlapping(name.as_ptr(), start.cast(), len);
        SockAddr::new(storage, len as u32).as_socket()
    }
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// The address that a datagram came to, from its control message.
#[inline]
pub(super) fn local_address(control: &[u8]) -> Option<IpAddr> {
    let level = c_int::from_ne_bytes(field(control, offset_of!(cmsghdr, cmsg_level))?);
    let kind = c_int::from_ne_bytes(field(control, offset_of!(cmsghdr, cmsg_type))?);
    let body = control.get(HEADER_BYTES..)?;
    match (level, kind) {
        (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
            field::<4>(body, offset_of!(in_pktinfo, ipi_spec_dst)).map(IpAddr::from)
        }
        (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
            field::<16>(body, offset_of!(in6_pktinfo, ipi6_addr)).map(IpAddr::from)
        }
        _ => None,
    }
}

fn set_option(socket: &Socket, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let len = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the kernel reads `len` bytes at the address, which is that of `value`.
    match unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), len)
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Makes a socket that is bound to `address` say which local address each datagram came to. An IPv6
/// socket gives an IPv4 address in its mapped form, and takes it back in that form.
pub(crate) fn report_local_address(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    match address {
        SocketAddr::V4(_) => set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1),
        SocketAddr::V6(_) => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1),
    }
}

/// Whether a failure to send may mean that the host has lost the local address.
pub(super) fn may_have_lost_address(errno: c_int) -> bool {
    matches!(errno, libc::EINVAL | libc::ENETUNREACH | libc::EADDRNOTAVAIL)
}

/// What cannot go at once is dropped. If the host has lost the local address, it goes from another.
pub(super) fn send(socket: &Socket, Ends { remote, local }: Ends, bytes: &[u8]) {
    let control = Control::from_address(local);
    let to = SockAddr::from(remote);
    let buffers = [IoSlice::new(bytes)];
    let message = MsgHdr::new().with_addr(&to).with_buffers(&buffers).with_control(control.bytes());
    if let Err(cause) = socket.sendmsg(&message, libc::MSG_DONTWAIT)
        && local.is_some()
        && cause.raw_os_error().is_some_and(may_have_lost_address)
    {
        send(socket, Ends { remote, local: None }, bytes);
    }
}

/// Like [`send`], but a datagram that is too long is dropped and not cut into fragments. Other
/// datagrams may still be cut, which keeps a link alive whose path has just become narrower.
pub(super) fn send_unfragmented(socket: &Socket, ends: Ends, bytes: &[u8]) {
    let (level, name, never, usual) = match ends.remote.ip().to_canonical() {
        IpAddr::V4(_) => (
            libc::IPPROTO_IP,
            libc::IP_MTU_DISCOVER,
            libc::IP_PMTUDISC_PROBE,
            libc::IP_PMTUDISC_WANT,
        ),
        IpAddr::V6(_) => (
            libc::IPPROTO_IPV6,
            libc::IPV6_MTU_DISCOVER,
            libc::IPV6_PMTUDISC_PROBE,
            libc::IPV6_PMTUDISC_WANT,
        ),
    };
    if set_option(socket, level, name, never).is_ok() {
        send(socket, ends, bytes);
        // It cannot fail where the same call has just worked.
        let _ = set_option(socket, level, name, usual);
    }
}

/// Takes a datagram from a socket that does not block, and returns its length and its addresses.
pub(super) fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<(usize, Option<Ends>)> {
    let mut name = [0; size_of::<libc::sockaddr_in6>()];
    let mut control = Control::default();
    let mut vector = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    let mut header = empty_header();
    header.msg_name = name.as_mut_ptr().cast();
    header.msg_namelen = name.len() as _;
    header.msg_iov = &raw mut vector;
    header.msg_iovlen = 1;
    header.msg_control = control.bytes.as_mut_ptr().cast();
    header.msg_controllen = CONTROL_BYTES as _;
    // SAFETY: each pointer in the header is to as many writable bytes as the header says.
    let len = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, 0) };
    let len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;
    let remote = address(&name[..name.len().min(header.msg_namelen as usize)]);
    // Without a control message the bytes are still zero, which is no kind that is looked for.
    Ok((len, remote.map(|remote| Ends { remote, local: local_address(&control.bytes) })))
}
