//! `agent`, through its local API.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::time::Duration;
use std::{fs, thread};

use hivesync_testkit::{PATIENCE, Process, TestHive, eventually};
use serde_json::{Value as Json, json};

use crate::arp_client::{Client, key};
use crate::relay::relay;
use crate::serving::await_notice;
use crate::{command, run, start};

struct Api(BufReader<UnixStream>);

impl Api {
    fn open(url: &str, hive: &TestHive) -> Self {
        let socket = match url.strip_prefix("tcp://") {
            Some(address) => {
                std::os::fd::OwnedFd::from(TcpStream::connect(address).unwrap()).into()
            }
            None => UnixStream::connect(hive.scratch().join(&url["unix://".len()..])).unwrap(),
        };
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(socket))
    }

    fn next(&mut self) -> Json {
        serde_json::from_str(&self.0.by_ref().lines().next().unwrap().unwrap()).unwrap()
    }

    fn ask(&mut self, command: impl std::fmt::Display) -> Json {
        self.0.get_mut().write_all(format!("{command}\n").as_bytes()).unwrap();
        self.next()
    }

    fn await_relays(&mut self, count: usize) {
        eventually("it is connected", || {
            let status = self.ask(json!({"cmd": "status"}));
            status["relays"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|it| it["status"] == "connected")
                .count()
                == count
        });
    }
}

/// An agent that has the key of this number, and its API's URL.
fn agent(hive: &TestHive, number: u16, flags: &str) -> (Process, String) {
    let _ = key(number).save(hive.scratch().join(format!("{number}.key")));
    let mut command = command(hive, &format!("agent --key {number}.key {flags}"));
    let mut agent = Process::spawn(
        command.env("SSL_CERT_FILE", "roots.pem").env("HIVESYNC_WEBHOOK_TOKEN", "t0ken"),
    );
    let url = await_notice(&mut agent, "listening on ");
    (agent, url)
}

fn send(to: impl ToString, payload: &str) -> Json {
    json!({"cmd": "send", "to": to.to_string(), "payload": payload})
}

#[test]
fn two_agents_talk_sealed_and_only_contacts_get_through() {
    let hive = TestHive::new();
    let (_server, address) = relay(&hive, "--arp-difficulty 8");
    let (_first, first) =
        agent(&hive, 1, &format!("--relay ws://{address} --listen tcp://127.0.0.1:0"));
    let flags = format!("--relay ws://{address} --listen unix://api.sock --contacts contacts.toml");
    let (mut process, second) = agent(&hive, 2, &flags);
    let [mut alice, mut bob] = [&first, &second].map(|url| Api::open(url, &hive));
    [&mut alice, &mut bob].into_iter().for_each(|api| api.await_relays(1));
    let [alice_key, bob_key] = [1, 2].map(|number| key(number).public().to_string());
    assert_eq!(
        bob.ask(json!({"cmd": "identity"})),
        json!({"identity": bob_key, "connected": true})
    );
    assert_eq!(
        fs::metadata(hive.scratch().join("api.sock")).unwrap().permissions().mode() & 0o777,
        0o600
    );

    assert_eq!(alice.ask(send(&bob_key, "ZHJvcA==")), json!({"status": "sent", "error": null}));
    await_notice(&mut process, "not among the contacts");
    let contact = json!({"name": "Alice \"A\"\n", "pubkey": alice_key, "notes": "friend"});
    let mut add = contact.clone();
    add["cmd"] = "contact_add".into();
    assert_eq!(
        (bob.ask(&add)["status"].as_str(), bob.ask(&add)["error"].is_string()),
        (Some("added"), true)
    );
    alice.ask(send(&bob_key, "aGk="));
    eventually("it waits in the inbox", || {
        bob.ask(json!({"cmd": "status"}))["messages_received"] == 1
    });
    let message = bob.ask(json!({"cmd": "recv"}));
    assert_eq!(
        (message["from"].as_str(), message["payload"].as_str()),
        (Some(&*alice_key), Some("aGk="))
    );
    assert!(message["received_at"].as_str().unwrap().ends_with('Z'));
    assert_eq!(
        alice.ask(send(key(9).public(), "")),
        json!({"status": "error", "error": "the recipient is offline"})
    );
    for bad in [
        json!({"cmd": "recv", "timeout_ms": 1}),
        json!({"cmd": "fly"}),
        send("nobody", ""),
        send(&bob_key, "!"),
        send(&bob_key, &"A".repeat(2 << 20)),
    ] {
        assert!(alice.ask(bad)["error"].is_string());
    }

    process.kill();
    let (_second, url) = agent(&hive, 2, &flags);
    let mut bob = Api::open(&url, &hive);
    assert_eq!(
        bob.ask(json!({"cmd": "contact_list"})),
        json!({"contacts": [contact], "filter_mode": "contacts_only"})
    );
    assert_eq!(bob.ask(json!({"cmd": "contact_lookup", "pubkey": alice_key})), contact);
    assert_eq!(
        bob.ask(json!({"cmd": "contact_remove", "name": contact["name"]}))["status"],
        "removed"
    );
    assert_eq!(
        bob.ask(json!({"cmd": "filter_mode", "mode": "accept_all"})),
        json!({"filter_mode": "accept_all"})
    );
    assert!(bob.ask("POST / HTTP/1.1")["error"].is_string() && bob.0.read(&mut [0]).unwrap() == 0);
}

#[test]
fn a_message_from_two_relays_comes_once_and_a_dead_relay_is_passed_over_and_rejoined() {
    let hives = [TestHive::new(), TestHive::new()];
    let [(mut server, first), (_server, second)] = hives.each_ref().map(|hive| relay(hive, ""));
    let flags = format!(
        "--relay ws://{first} --relay ws://{second} --listen tcp://127.0.0.1:0 --accept-all"
    );
    let (_agent, url) = agent(&hives[0], 1, &flags);
    let [mut api, mut subscriber] = [(); 2].map(|()| Api::open(&url, &hives[0]));
    api.await_relays(2);
    writeln!(subscriber.0.get_mut(), "{}", json!({"cmd": "subscribe"})).unwrap();
    let (to, mut clients) =
        (key(1).public(), [&first, &second].map(|address| Client::admitted(address, 2)));
    let [once, last] = [b"once", b"last"].map(|text| key(2).seal(&to, text).unwrap());
    for (client, message) in [(0, &once), (1, &once), (1, &b"not sealed".to_vec()), (1, &last)] {
        assert_eq!(clients[client].route(to.as_bytes(), message), 0);
    }
    assert_eq!(
        [subscriber.next(), subscriber.next()].map(|it| it["payload"].clone()),
        ["b25jZQ==", "bGFzdA=="]
    );

    server.kill();
    api.await_relays(1);
    assert_eq!(api.ask(send(key(2).public(), "aGk="))["status"], "sent");
    assert_eq!(key(2).unseal(&to, &clients[1].recv()[33..]).unwrap(), b"hi");
    let _again = start(&hives[0], &format!("serve --arp-listen {first}"));
    api.await_relays(2);
    assert_eq!(api.ask(json!({"cmd": "status"}))["messages_received"], 2);
}

/// Ends TLS for the relay at `target`, one connection after another. Returns its port.
#[allow(deprecated, reason = "the builder takes the only provider that is compiled in")]
fn tls_proxy(hive: &TestHive, target: String, connections: usize) -> u16 {
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(hive.scratch().join("roots.pem"), made.cert.pem()).unwrap();
    let secret = rustls::pki_types::PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
    let config = rustls::ServerConfig::builder()
        .with_no_client_auth()
        .with_single_cert(vec![made.cert.der().clone()], secret.into());
    let (config, listener) =
        (std::sync::Arc::new(config.unwrap()), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = listener.local_addr().unwrap().port();
    let pass = |from: &mut dyn Read, to: &mut dyn Write| {
        let mut bytes = [0; 4096];
        match from.read(&mut bytes) {
            Ok(len) => len > 0 && to.write_all(&bytes[..len]).is_ok(),
            Err(cause) => cause.kind() == io::ErrorKind::WouldBlock,
        }
    };
    thread::spawn(move || {
        for near in listener.incoming().take(connections).map(Result::unwrap) {
            let mut far = TcpStream::connect(&target).unwrap();
            [&near, &far]
                .iter()
                .for_each(|it| it.set_read_timeout(Some(Duration::from_millis(1))).unwrap());
            let mut near = rustls::StreamOwned::new(
                rustls::ServerConnection::new(config.clone()).unwrap(),
                near,
            );
            while pass(&mut near, &mut far) && pass(&mut far, &mut near) {}
        }
    });
    port
}

#[test]
fn wss_checks_the_certificate_and_a_stuck_webhook_gets_only_a_hundred_requests() {
    let hive = TestHive::new();
    let (_server, address) = relay(&hive, "");
    let port = tls_proxy(&hive, address.clone(), 1);
    let (mut misnamed, _) =
        agent(&hive, 1, &format!("--relay wss://127.0.0.1:{port} --listen tcp://127.0.0.1:0"));
    assert!(await_notice(&mut misnamed, "not connected to").contains("certificate"));
    drop(misnamed);

    let (port, hook) =
        (tls_proxy(&hive, address.clone(), 1), TcpListener::bind("127.0.0.1:0").unwrap());
    let webhook = format!("--webhook http://{}/hook", hook.local_addr().unwrap());
    let (_agent, url) = agent(
        &hive,
        1,
        &format!(
            "--relay wss://localhost:{port} --listen tcp://127.0.0.1:0 --accept-all --plaintext {webhook}"
        ),
    );
    let (mut api, mut client) = (Api::open(&url, &hive), Client::admitted(&address, 2));
    api.await_relays(1);
    (0..110).for_each(|_| assert_eq!(client.route(key(1).public().as_bytes(), b"hi"), 0));
    eventually("all have come", || {
        api.ask(json!({"cmd": "status"}))["dropped"]["webhook"].as_u64() >= Some(10)
    });
    let mut request = Vec::new();
    BufReader::new(hook.accept().unwrap().0).read_until(b'}', &mut request).unwrap();
    let request = String::from_utf8(request).unwrap();
    assert!(
        ["POST /hook", "Bearer t0ken", "\"payload\":\"aGk=\""]
            .iter()
            .all(|part| request.contains(part)),
        "{request}"
    );
}

#[test]
fn bad_settings_name_their_cause() {
    let hive = TestHive::new();
    run(&hive, "agent --relay http://127.0.0.1:1 --listen unix://a").fails(2, &["wss://"]);
    run(&hive, "agent --relay ws://127.0.0.1:1 --listen tcp://0.0.0.0:1").fails(2, &["loopback"]);
    fs::write(hive.scratch().join("c.toml"), "[[contacts]]\nname = 'a'\npubkey = 'short'").unwrap();
    run(&hive, "agent --relay ws://127.0.0.1:1 --listen unix://a --contacts c.toml")
        .fails(1, &["line 3", "is not a key"]);
    assert!(!hive.scratch().join("a").exists());
}
