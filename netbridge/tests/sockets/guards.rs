//! Strangers at a real listener.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hivesync_netbridge::limits::MAX_HANDSHAKES;
use hivesync_netbridge::{Carrier, Error};

use super::*;

fn connect(url: &Url) -> TcpStream {
    let stream = TcpStream::connect((url.host(), url.port())).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

#[track_caller]
fn assert_hung_up_on(mut stream: TcpStream) {
    let read = stream.read(&mut [0; 8]).map_err(|cause| cause.kind());
    assert!(matches!(read, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{read:?}");
}

#[test]
fn nonsense_a_huge_length_and_a_stalled_handshake_are_hung_up_on() {
    for &backend in Backend::ALL {
        for (bytes, reason) in [
            (&b"GET / HTTP/1.1\r\n\r\n"[..], "does not make hivesync's handshake"),
            (&[0xFF, 0xFF], "does not make hivesync's handshake"),
            (&[0, 0], "does not make hivesync's handshake"),
            (&[1, 0, 1, b'H'], "not finished in time"),
            (&[], "not finished in time"),
        ] {
            // A new one for each, since a bridge does not repeat itself.
            let rover = Host::rover(backend, TCP, |it| it.timeout(Duration::from_millis(300)));
            let mut stream = connect(&rover.url());
            stream.write_all(bytes).unwrap();
            assert_hung_up_on(stream);
            rover.await_event(reason);
        }
    }
}

#[test]
fn callers_that_stall_make_way_for_a_peer() {
    for backend in [Backend::IoUring, Backend::Epoll] {
        let rover = Host::rover(backend, TCP, |it| it);
        let first = connect(&rover.url());
        first.set_nonblocking(true).unwrap();
        let mut others = Vec::new();
        // Some are turned away at once, for their rate.
        eventually("the oldest makes way", || {
            others.retain(|it: &TcpStream| it.peek(&mut [0]).is_err());
            others.push(connect(&rover.url()));
            others.last().unwrap().set_nonblocking(true).unwrap();
            first.peek(&mut [0]).is_ok()
        });
        assert!(others.len() >= MAX_HANDSHAKES);
        Host::base(backend, rover.url());
    }
}

#[test]
fn a_tampered_record_ends_its_link_and_is_never_delivered() {
    for &backend in Backend::ALL {
        let (rover, relay) =
            (Host::rover(backend, TCP, |it| it), TcpListener::bind("127.0.0.1:0").unwrap());
        let (url, target, tampers) = (
            Url::new(Carrier::Tcp, relay.local_addr().unwrap()),
            rover.url(),
            &AtomicBool::new(false),
        );
        thread::scope(|scope| {
            scope.spawn(move || {
                let (near, far) = (relay.accept().unwrap().0, connect(&target));
                let (mut back_from, mut back_to) =
                    (far.try_clone().unwrap(), near.try_clone().unwrap());
                scope.spawn(move || {
                    (std::io::copy(&mut back_from, &mut back_to), back_to.shutdown(Shutdown::Both))
                });
                let mut bytes = [0; 4096];
                while let Ok(len @ 1..) = (&near).read(&mut bytes) {
                    bytes[len - 1] ^= u8::from(tampers.load(Relaxed));
                    let _ = (&far).write_all(&bytes[..len]);
                }
            });
            let (mut inbox, base) =
                (rover.hive.join("arm").inbox().unwrap(), Host::base(backend, url));
            let mut sender = base.hive.join("planner").sender("rover:arm").unwrap();
            base.await_node("rover", "arm");
            sender.send(b"sound").and_then(|_| sender.flush(PATIENCE)).unwrap();
            tampers.store(true, Relaxed);
            let outcome = sender.send(b"spoilt").and_then(|_| sender.flush(PATIENCE));
            assert!(matches!(outcome, Err(hivesync::Error::Offline { .. })));
            rover.await_event("a packet was damaged or forged");
            assert!(inbox.try_recv().unwrap().is_some() && inbox.try_recv().unwrap().is_none());
        });
    }
}

#[test]
fn a_port_or_a_peers_name_that_is_taken_is_named() {
    everywhere(|backend, url| {
        let rover = Host::rover(backend, url, |it| it);
        let second = || config("second", &rover.hive, backend);
        let refusal = Bridge::start(second().listen(rover.url())).unwrap_err();
        assert!(
            matches!(refusal, Error::Listen { .. })
                && refusal.to_string().contains("choose another")
        );
        let refusal = Bridge::start(second().peers([peer("base")])).unwrap_err().to_string();
        assert!(refusal.contains("the peer name \"base\" is taken by node \"bridge."), "{refusal}");
    });
}
