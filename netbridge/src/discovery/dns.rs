//! Asks a recursive DNS server one question at a time. It blocks.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

use resolv_conf::ScopedIp;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, ResourceRecord, TYPE};

const SYSTEM_CONFIG: &str = "/etc/resolv.conf";
const PORT: u16 = 53;
/// How long a server has for each attempt, which leaves room for a satellite link.
const TIMEOUT: Duration = Duration::from_secs(3);
const ATTEMPTS: usize = 2;
/// A query without EDNS gets at most 512 bytes in a datagram, but some servers send more.
const MAX_DATAGRAM_BYTES: usize = 4096;

/// The servers in the text of a `resolv.conf`. With none, its manual says to ask this host.
fn servers_in(config: &[u8]) -> Vec<SocketAddr> {
    let (config, _unknown_lines) = resolv_conf::Config::parse_with_errors(config);
    let address = |server: &ScopedIp| match server {
        ScopedIp::V6(ip, Some(zone)) => {
            (format!("{ip}%{zone}"), PORT).to_socket_addrs().ok()?.next()
        }
        _ => Some(SocketAddr::new(server.into(), PORT)),
    };
    config.get_nameservers_or_local().iter().filter_map(address).collect()
}

fn time_left(deadline: Instant) -> io::Result<Option<Duration>> {
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() { Err(ErrorKind::TimedOut.into()) } else { Ok(Some(left)) }
}

/// None unless `bytes` is the reply to `query`.
fn reply_to<'a>(query: &Packet<'_>, bytes: &'a [u8]) -> Option<Packet<'a>> {
    let reply = Packet::parse(bytes).ok()?;
    let ([asked], [echoed]) = (&query.questions[..], &reply.questions[..]) else { return None };
    let is_reply = reply.id() == query.id()
        && reply.has_flags(PacketFlag::RESPONSE)
        && echoed.qtype == asked.qtype
        && echoed.qname.to_string().eq_ignore_ascii_case(&asked.qname.to_string());
    is_reply.then_some(reply)
}

/// None if the reply did not fit a datagram.
fn over_udp(server: SocketAddr, query: &Packet<'_>, bytes: &[u8]) -> io::Result<Option<Vec<u8>>> {
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    // Each query has a new port, which a forger has to guess along with its id.
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(server)?;
    socket.send(bytes)?;
    let deadline = Instant::now() + TIMEOUT;
    let mut buffer = [0; MAX_DATAGRAM_BYTES];
    loop {
        socket.set_read_timeout(time_left(deadline)?)?;
        let datagram = match socket.recv(&mut buffer) {
            Ok(len) => &buffer[..len],
            Err(cause) if cause.kind() == ErrorKind::Interrupted => continue,
            Err(cause) => return Err(cause),
        };
        // One that was cut short may not parse, so only its header is read.
        if simple_dns::header_buffer::id(datagram) == Ok(query.id())
            && simple_dns::header_buffer::has_flags(datagram, PacketFlag::TRUNCATION) == Ok(true)
        {
            return Ok(None);
        }
        if reply_to(query, datagram).is_some() {
            return Ok(Some(datagram.into()));
        }
    }
}

/// Unlike `read_exact`, this gives a server that trickles no more time than one that is silent.
fn read_until(stream: &mut TcpStream, mut buffer: &mut [u8], deadline: Instant) -> io::Result<()> {
    while !buffer.is_empty() {
        stream.set_read_timeout(time_left(deadline)?)?;
        match stream.read(buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(len) => buffer = &mut buffer[len..],
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(())
}

fn over_tcp(server: SocketAddr, query: &[u8]) -> io::Result<Vec<u8>> {
    let mut stream = TcpStream::connect_timeout(&server, TIMEOUT)?;
    stream.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat())?;
    let deadline = Instant::now() + TIMEOUT;
    let mut length = [0; 2];
    read_until(&mut stream, &mut length, deadline)?;
    let mut reply = vec![0; u16::from_be_bytes(length).into()];
    read_until(&mut stream, &mut reply, deadline)?;
    Ok(reply)
}

fn ask_server(
    server: SocketAddr,
    name: &Name<'_>,
    kind: TYPE,
) -> io::Result<Vec<ResourceRecord<'static>>> {
    let mut query = Packet::new_query(getrandom::u32().map_err(io::Error::other)? as u16);
    query.set_flags(PacketFlag::RECURSION_DESIRED);
    query.questions.push(Question::new(name.clone(), kind.into(), CLASS::IN.into(), false));
    let bytes = query.build_bytes_vec().map_err(io::Error::other)?;
    let reply = match over_udp(server, &query, &bytes)? {
        Some(reply) => reply,
        None => over_tcp(server, &bytes)?,
    };
    let reply = reply_to(&query, &reply).ok_or_else(|| io::Error::other("its reply is damaged"))?;
    if !matches!(reply.rcode(), RCODE::NoError | RCODE::NameError) {
        return Err(io::Error::other(format!("it answers {:?}", reply.rcode())));
    }
    // The server has followed any alias, so the records may have another name.
    let wanted = reply.answers.into_iter().filter(|record| record.rdata.type_code() == kind);
    Ok(wanted.map(ResourceRecord::into_owned).collect())
}

pub(super) struct Client {
    /// The one that has last answered is first.
    servers: Vec<SocketAddr>,
}

impl Client {
    /// With no `servers` it takes the system's. They are read each time, since DHCP changes them.
    pub fn new(servers: Vec<SocketAddr>) -> Result<Self, String> {
        if !servers.is_empty() {
            return Ok(Self { servers });
        }
        match std::fs::read(SYSTEM_CONFIG) {
            Ok(config) => Ok(Self { servers: servers_in(&config) }),
            Err(cause) => Err(format!("cannot read {SYSTEM_CONFIG}: {cause}; name a DNS server")),
        }
    }

    /// The records of one kind that `name` has. There are none if the name does not exist.
    pub fn ask(
        &mut self,
        name: &Name<'_>,
        kind: TYPE,
    ) -> Result<Vec<ResourceRecord<'static>>, String> {
        let mut problem = "there is no DNS server to ask".into();
        for _ in 0..ATTEMPTS * self.servers.len() {
            let server = self.servers[0];
            let cause = match ask_server(server, name, kind) {
                Ok(records) => return Ok(records),
                Err(cause)
                    if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) =>
                {
                    "it has not answered in time".into()
                }
                Err(cause) => cause.to_string(),
            };
            problem =
                format!("the DNS server {server} has failed: {cause}; check it, or name another");
            self.servers.rotate_left(1);
        }
        Err(problem)
    }
}

#[cfg(test)]
mod tests {
    use simple_dns::rdata::{A, RData};

    use super::*;

    #[test]
    fn the_systems_servers_are_read_and_none_means_this_host() {
        let config = b"what is this\nnameserver 10.0.0.1\nnameserver fe80::1%1\nsearch lan\n";
        let servers = Vec::from_iter(servers_in(config).iter().map(ToString::to_string));
        assert_eq!(servers, ["10.0.0.1:53", "[fe80::1%1]:53"]);
        assert!(servers_in(b"").iter().all(|server| server.ip().is_loopback()));
    }

    #[test]
    fn what_is_not_the_reply_to_the_question_is_passed_over() {
        let server = UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut client = Client::new(vec![server.local_addr().unwrap()]).unwrap();
        let asking =
            std::thread::spawn(move || client.ask(&Name::new_unchecked("a.test"), TYPE::A));
        let mut buffer = [0; 512];
        let (len, from) = server.recv_from(&mut buffer).unwrap();
        let query = Packet::parse(&buffer[..len]).unwrap();
        let reply = |id, name, address| {
            let mut reply = query.clone().into_reply();
            reply.set_id(id);
            reply.questions[0].qname = Name::new_unchecked(name);
            let data = RData::A(A { address });
            reply.answers.push(ResourceRecord::new(Name::new_unchecked(name), CLASS::IN, 9, data));
            reply.build_bytes_vec().unwrap()
        };
        let (id, good) = (query.id(), reply(query.id(), "A.TEST", 3));
        let cut = (0..good.len()).map(|len| good[..len].to_vec());
        for datagram in
            cut.chain([reply(id ^ 1, "a.test", 1), reply(id, "b.test", 2), good.clone()])
        {
            server.send_to(&datagram, from).unwrap();
        }
        assert_eq!(asking.join().unwrap().unwrap()[0].rdata, RData::A(A { address: 3 }));
    }
}
