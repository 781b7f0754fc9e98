//! Settings for QUIC that `serve` refuses before it opens any socket.

use crate::run;
use crate::serving::keyed_hive;

#[cfg(not(feature = "quic"))]
#[test]
fn a_build_without_quic_says_how_to_get_it() {
    let (hive, key) = keyed_hive();
    for flags in [
        "--listen quic://127.0.0.1:0",
        &format!("--connect rover={key}@quic://127.0.0.1:1"),
        "--quic-relay https://127.0.0.1:1",
        "--quic-relay-listen 127.0.0.1:0",
        "--quic-dht 127.0.0.1:1",
    ] {
        run(&hive, &format!("serve {flags}")).fails(2, &["no QUIC", "--features quic"]);
    }
}

#[cfg(feature = "quic")]
#[test]
fn settings_for_quic_that_cannot_work_say_why() {
    let (hive, key) = keyed_hive();
    let write = |name: &str, text: &str| std::fs::write(hive.scratch().join(name), text).unwrap();
    write("relay.toml", "[quic]\nrelay = [\n'http://127.0.0.1:1']");
    write("empty.pem", "");
    let relay = "--quic-relay-listen 127.0.0.1:0";
    for (flags, problem) in [
        ("--listen quic", "no address to listen on"),
        ("--listen quic://127.0.0.1:1 --listen quic://127.0.0.2:1", "one IPv4 and one IPv6"),
        (&format!("--connect rover={key}@quic"), "a QUIC relay or a DHT"),
        ("--config relay.toml", "line 3: bad relay URL"),
        ("--quic-relay https://127.0.0.1:1 --quic-relay-ca empty.pem", "it has none"),
        ("--quic-dht 127.0.0.1", "give HOST:PORT"),
        ("--quic-dht-port 0", "the DHT's port is 0"),
        ("--quic-relay-open", "give --quic-relay-listen"),
        (&format!("{relay} --quic-relay-cert empty.pem"), "both"),
        (
            &format!("{relay} --quic-relay-cert none.pem --quic-relay-cert-key empty.pem"),
            "none.pem",
        ),
    ] {
        run(&hive, &format!("serve {flags}")).fails(2, &[problem]);
    }
}
