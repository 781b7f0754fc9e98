//! A WebSocket client of ARP, made from the two protocols' documents. It shares no code with the
//! relay but the signature.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::SystemTime;

use hivesync::SecretKey;
use hivesync_testkit::PATIENCE;
use sha2::{Digest, Sha256};

pub const ARP: &str = "Sec-WebSocket-Protocol: chat, arp.v2\r\n";

pub struct Client {
    pub socket: BufReader<TcpStream>,
    pub headers: String,
    pub key: [u8; 32],
}

pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

pub fn key(number: u16) -> SecretKey {
    SecretKey::from_seed(&number.to_le_bytes().repeat(16).try_into().unwrap())
}

impl Client {
    pub fn connect(address: &str, more_headers: &str) -> Self {
        let mut socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).and(socket.set_nodelay(true)).unwrap();
        let upgrade =
            "Upgrade: websocket\r\nConnection: keep-alive, Upgrade\r\nSec-WebSocket-Version: 13";
        let request = format!(
            "GET /any/path HTTP/1.1\r\nHost: x\r\n{upgrade}\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n{more_headers}\r\n"
        );
        socket.write_all(request.as_bytes()).unwrap();
        let (mut socket, mut headers) = (BufReader::with_capacity(512, socket), String::new());
        while socket.read_line(&mut headers).unwrap() > 2 {}
        // The answer that RFC 6455 gives for its example key.
        assert!(
            headers.starts_with("HTTP/1.1 101") && headers.contains("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="),
            "{headers}"
        );
        Self { socket, headers, key: [0; 32] }
    }

    pub fn admitted(address: &str, number: u16) -> Self {
        let mut client = Self::connect(address, ARP);
        let response = client.response(number, now());
        client.send(&response);
        assert_eq!(client.recv(), [0xC2]);
        client
    }

    /// Reads the challenge, and makes the answer to it.
    pub fn response(&mut self, number: u16, timestamp: u64) -> Vec<u8> {
        let (frame, time) = (self.recv(), timestamp.to_be_bytes());
        assert_eq!((frame[0], frame.len()), (0xC0, 66));
        self.key = *key(number).public().as_bytes();
        let is_solved = |nonce: &[u8; 8]| {
            let hash = Sha256::digest([&frame[1..33], &self.key, &time, nonce].concat());
            u128::from_be_bytes(hash[..16].try_into().unwrap()).leading_zeros() >= frame[65].into()
        };
        let nonce = (0..u64::MAX).map(u64::to_le_bytes).find(is_solved).unwrap();
        let signature = key(number).sign(&[&frame[1..33], &time].concat());
        [&[0xC1], &self.key[..], &time, &signature, &nonce[..if frame[65] > 0 { 8 } else { 0 }]]
            .concat()
    }

    pub fn send_frame(&mut self, first: u8, payload: &[u8]) {
        let (mask, mut bytes) = ([3, 1, 4, 1], vec![first]);
        match payload.len() {
            len @ ..126 => bytes.push(0x80 | len as u8),
            len @ ..65_536 => bytes.extend([0xFE].into_iter().chain((len as u16).to_be_bytes())),
            len => bytes.extend([0xFF].into_iter().chain((len as u64).to_be_bytes())),
        }
        bytes.extend(
            mask.into_iter()
                .chain(payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask)),
        );
        self.socket.get_mut().write_all(&bytes).unwrap();
    }

    pub fn send(&mut self, frame: &[u8]) {
        self.send_frame(0x82, frame);
    }

    fn take(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.socket.read_exact(&mut bytes).unwrap();
        bytes
    }

    pub fn recv_frame(&mut self) -> (u8, Vec<u8>) {
        let head = self.take(2);
        let len = match head[1] {
            126 => self.take(2),
            127 => self.take(8),
            len => vec![len],
        };
        (head[0], self.take(len.iter().fold(0, |len, &byte| len << 8 | usize::from(byte))))
    }

    #[track_caller]
    pub fn recv(&mut self) -> Vec<u8> {
        let (first, frame) = self.recv_frame();
        assert_eq!(first, 0x82, "{frame:?}");
        frame
    }

    /// Returns the close code.
    #[track_caller]
    pub fn expect_close(mut self) -> u16 {
        let (first, code) = self.recv_frame();
        assert!(
            first == 0x88 && !matches!(self.socket.read(&mut [0]), Ok(1)),
            "{first:x} {code:?}"
        );
        u16::from_be_bytes([code[0], code[1]])
    }

    /// Returns the STATUS code.
    #[track_caller]
    pub fn route(&mut self, to: &[u8; 32], payload: &[u8]) -> u8 {
        self.send(&[&[1], &to[..], payload].concat());
        let status = self.recv();
        assert_eq!((status[0], &status[1..33], status.len()), (3, &to[..], 34));
        status[33]
    }

    #[track_caller]
    pub fn expect_message(&mut self, from: &[u8; 32], payload: &[u8]) {
        assert!(self.recv() == [&[2], &from[..], payload].concat());
    }
}
